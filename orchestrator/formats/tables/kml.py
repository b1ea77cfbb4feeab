"""KML and KMZ: points and tracks, with their extended data and descriptions as columns."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

from orchestrator.errors import InputError
from orchestrator.formats.tables.columns import is_signal, names_a_position
from orchestrator.formats.tables.markup import described, name_of, read_points_of, root_of, with_levels
from orchestrator.formats.tables.source import Source
from orchestrator.formats.tables.table import MAX_FILE_MB, Table


def is_kmz(content: bytes) -> bool:
    """A zip file lists its members' names at its end."""
    return content.startswith(b"PK\x03\x04") and bool(
        re.search(rb"(?is)PK\x01\x02.{42}[^\x00]{0,500}?\.kml", content[-1_000_000:])
    )


def read_kmz(source: Source) -> Table:
    limit = MAX_FILE_MB * 1_000_000
    try:
        archive = zipfile.ZipFile(io.BytesIO(source.content))
        members = [name for name in archive.namelist() if name.lower().endswith(".kml")]
        with archive.open(min(members, key=lambda name: name.strip("/").count("/"))) as member:
            content = member.read(limit + 1)
    except Exception as error:  # zipfile passes on whatever its decompressors raise.
        raise InputError(f"{source.path} is a damaged KMZ file ({type(error).__name__})") from None
    if len(content) > limit:
        raise InputError(f"{source.path} unpacks to more than the limit of {MAX_FILE_MB} MB")
    inner = replace(source, content=content)
    if root_of(inner.text) != "kml":
        raise InputError(f"{source.path} is a damaged KMZ file: it holds no plain KML")
    if len(members) > 1:
        source.warnings.append(f"only the main one of its {len(members):,} KML files was read")
    return read_kml(inner)


def read_kml(source: Source) -> Table:
    return read_points_of(source, ("Placemark",), lambda placemark: _rows(placemark, source.is_survey))


def _rows(placemark: Element, is_survey: bool) -> Iterator[dict[str, str]]:
    """Lines and polygons are drawings, and give no row."""
    row: dict[str, str] = {}
    title = description = ""
    for element in placemark.iter():
        name, text = name_of(element), (element.text or "").strip()
        if name == "name":
            row["id"] = title = text
        elif name == "description":
            row, description = described(text) | row, text
        elif name == "Data":
            row[element.get("name", "")] = "".join(_texts(element, "value"))
        elif name == "SimpleData":
            row[element.get("name", "")] = text
        elif name == "TimeStamp":
            row["time"] = "".join(_texts(element, "when"))
    if not any(map(is_signal, row)):
        row = described(title) | row
    row = {name: text for name, text in row.items() if not names_a_position(name)}
    for element in placemark.iter():
        if name_of(element) == "Point":
            position = _position("".join(_texts(element, "coordinates")).split(","))
            yield from (
                position | each for each in (with_levels(row, (title, description)) if is_survey else [row])
            )
        elif name_of(element) == "Track":
            yield from (row | point for point in _track(element))


def _track(track: Element) -> Iterator[dict[str, str]]:
    columns = {"time": _texts(track, "when")}
    for element in track.iter():
        if name_of(element) == "SimpleArrayData":
            columns[element.get("name", "")] = _texts(element, "value")
    coordinates = _texts(track, "coord")
    columns = {name: texts for name, texts in columns.items() if len(texts) == len(coordinates)}
    for at, text in enumerate(coordinates):
        yield _position(text.split()) | {name: texts[at] for name, texts in columns.items()}


def _position(coordinates: list[str]) -> dict[str, str]:
    return dict(zip(("lon", "lat", "ele"), coordinates, strict=False))


def _texts(parent: Element, name: str) -> list[str]:
    return [(child.text or "").strip() for child in parent if name_of(child) == name]
