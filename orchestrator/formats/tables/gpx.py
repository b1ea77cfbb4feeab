"""GPX: track, route and way points, with their extensions and descriptions as columns."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from orchestrator.formats.tables.columns import names_a_position
from orchestrator.formats.tables.markup import described, name_of, read_points_of, with_levels
from orchestrator.formats.tables.source import Source
from orchestrator.formats.tables.table import Table


def read_gpx(source: Source) -> Table:
    return read_points_of(source, ("trkpt", "rtept", "wpt"), lambda point: _rows(point, source.is_survey))


def _rows(point: Element, is_survey: bool) -> Iterator[dict[str, str]]:
    row: dict[str, str] = {}
    texts = []
    for element in point.iter():
        name, text = name_of(element), (element.text or "").strip()
        if name in ("name", "desc", "cmt"):
            row = described(text) | row | ({"id": text} if name == "name" else {})
            texts.append(text)
        elif text:
            row[name] = text
        if element is not point:
            row |= {f"{name} {key.rpartition('}')[2]}": value for key, value in element.items()}
    position = {"lat": point.get("lat", ""), "lon": point.get("lon", "")}
    for reading in with_levels(row, texts) if is_survey else [row]:
        yield position | {name: text for name, text in reading.items() if not names_a_position(name)}
