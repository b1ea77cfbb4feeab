"""GeoJSON, JSON Lines and JSON arrays. Nested keys become dotted column names.

A list of what was heard, such as an uplink's gateways or a scan's networks, gives a row for each item.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from orchestrator.errors import InputError
from orchestrator.formats.options import LOCAL
from orchestrator.formats.tables.columns import MAC_ADDRESS, is_signal, names_a_position, names_a_transmitter
from orchestrator.formats.tables.numbers import unmistakable
from orchestrator.formats.tables.source import Source
from orchestrator.formats.tables.table import Table, check_size, gather_named
from orchestrator.mapping.data.arrays import Texts

MAX_DEPTH = 8
MAX_LIST_ITEMS = 16
MAX_CONTAINERS = 10_000_000

_COMMENT = re.compile(r"(?m)^[ \t]*+(?:#|//).*")
_GATEWAY_LISTS = {"rx_metadata", "rxInfo", "gateways", "hotspots"}
_GEOMETRY = ("geometry east", "geometry north")
_Lists = dict[str, list[Any]]

# Numbers stay as they were written, like the cells of any other table.
_DECODER = json.JSONDecoder(parse_float=unmistakable, parse_int=str, parse_constant=str, strict=False)


def looks_like_json(text: str) -> bool:
    return re.match(r'[\s\x1e]*(\{\s*["}]|\[\s*[{\]])', _COMMENT.sub("", text[:10_000])) is not None


def read_records(source: Source) -> Table:
    path, text, options = source.path, source.text, source.options
    if text.count("{") + text.count("[") > MAX_CONTAINERS:
        raise InputError(f"{path} has more than the limit of {MAX_CONTAINERS:,} JSON objects and arrays")
    text = _COMMENT.sub("", text)
    skipped: dict[str, list[int]] = {}
    crs = None
    records: Iterable[tuple[int, Any]]
    try:
        document = _DECODER.decode(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except json.JSONDecodeError as error:
        check_size(path, text.count("\n"), 1)
        lines = text.split("\n")
        if not any(line[:1] in "{\x1e" and isinstance(_parse(line), dict) for line in lines[:20]):
            raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
        noun, records = "line", ((at, _parse(line)) for at, line in enumerate(lines, 1) if line.strip())
    else:
        noun, items = "record", _items(document)
        if isinstance(document, dict) and isinstance(document.get("features"), list):
            noun, items, crs = "feature", document["features"], _declared_crs(document)
        records = enumerate(items, 1)
    # Whoever names a column such as rxInfo.0.rssi wants the items of lists by their place.
    by_place = any(
        re.search(r"\D\.\d+\.\D", name) for name in (*dict(options.columns).values(), *options.where)
    )
    header, cells, numbers = gather_named(path, _rows(records, skipped, source.is_survey and not by_place))
    if set(_GEOMETRY) <= set(header):
        east, north = map(header.index, _GEOMETRY)
        projected = crs or _is_projected(cells[:, [east, north]], options.crs)
        header[east], header[north] = ("x", "y") if projected else ("lon", "lat")
    return Table(path, header, cells, numbers, noun=noun, crs=crs, skipped=skipped)


def _items(document: Any) -> list[Any]:
    """The records of an array, also of one wrapped as in ``{"readings": [...]}``."""
    if isinstance(document, list):
        return document
    arrays = [
        inner
        for inner in document.values()
        if isinstance(inner, list) and inner and isinstance(inner[0], dict)
    ]
    arrays += [
        list(inner.values())
        for inner in document.values()
        if isinstance(inner, dict)
        and inner
        and all(k.isdigit() and isinstance(v, dict) for k, v in inner.items())
    ]
    if len(arrays) > 1 or _has_position(document):
        arrays = [array for array in arrays if _has_position(array[0])]
    if (
        len(arrays) != 1
        or any(arrays[0] is document.get(name) for name in _GATEWAY_LISTS)
        or any(map(names_a_position, document))
    ):
        return [document]
    return arrays[0]


def _has_position(record: dict[str, Any]) -> bool:
    """Outside its lists, whose items may have positions of their own."""
    flat: dict[str, str] = {}
    _flatten({key: value for key, value in record.items() if not isinstance(value, list)}, "", flat, 0, None)
    return any(map(names_a_position, flat))


def _is_projected(coordinates: Texts, named_crs: str | None) -> bool:
    """GeoJSON is in degrees by its standard, and ``--crs`` may be meant for another file of the command."""
    if named_crs is None:
        return False
    in_thousands = (re.match(r"-?\d{4}", cell) for cell in coordinates.ravel().tolist())
    return named_crs.lower() == LOCAL or any(in_thousands)


def _parse(line: str) -> Any:
    try:
        return _DECODER.decode(line.strip("\x1e\xa0 "))
    except (json.JSONDecodeError, RecursionError):
        return None


def _declared_crs(document: dict[str, Any]) -> str | None:
    """GeoJSON from before RFC 7946 may name a projection, and GIS tools still write it."""
    match document:
        case {"crs": {"properties": {"name": str(name)}}} if not name.endswith(("CRS84", ":4326")):
            return name
    return None


def _rows(
    records: Iterable[tuple[int, Any]], skipped: dict[str, list[int]], row_per_item: bool
) -> Iterator[tuple[int, dict[str, str]]]:
    for number, record in records:
        if not isinstance(record, dict):
            skipped.setdefault("no valid JSON object", []).append(number)
            continue
        flat: dict[str, str] = {}
        lists: _Lists | None = {} if row_per_item else None
        if "geometry" not in record or not record.keys() & {"type", "properties"}:
            _flatten(record, "", flat, 0, lists)
        elif not _flatten_feature(record, flat, lists):
            skipped.setdefault("a geometry that is not a point", []).append(number)
            continue
        for row in _row_per_item(flat, lists) if lists else [flat]:
            yield number, row


def _row_per_item(flat: dict[str, str], lists: _Lists) -> Iterator[dict[str, str]]:
    """Beside a record's own signal, a list of networks is only a remark."""
    gateways = [name for name in lists if name.rpartition(".")[2] in _GATEWAY_LISTS]
    heard = gateways[:1] or ([] if any(map(is_signal, flat)) else list(lists))
    if not heard:
        _flatten(lists, "", flat, 0, None)
        yield flat
    for name in heard:
        for item in lists[name]:
            row = flat.copy()
            _flatten(item, f"{name}.", row, 0, None)
            yield row


def _lists_what_was_heard(name: str, items: list[Any]) -> bool:
    if not items or not all(isinstance(item, dict) for item in items):
        return False
    return name in _GATEWAY_LISTS or (
        any(map(is_signal, items[0])) and any(map(names_a_transmitter, items[0]))
    )


def _flatten_feature(feature: dict[str, Any], flat: dict[str, str], lists: _Lists | None) -> bool:
    match feature.get("geometry"):
        case {"coordinates": [str(east), str(north), *_]}:
            pass
        case {"type": "MultiPoint", "coordinates": [[str(east), str(north), *_]]}:
            pass
        case None:
            east = north = ""
        case _:
            return False
    properties: dict[str, str] = {}
    if isinstance(feature.get("properties"), dict):
        _flatten(feature["properties"], "", properties, 0, lists)
    if isinstance(feature.get("id"), str):
        properties.setdefault("id", feature["id"])
    flat.update(zip(_GEOMETRY, (east, north), strict=True))
    # The geometry is the position, whatever the properties say.
    flat.update({f"property {k}" if names_a_position(k) else k: text for k, text in properties.items()})
    return True


def _flatten(
    record: dict[str, Any], prefix: str, flat: dict[str, str], depth: int, lists: _Lists | None
) -> None:
    """Lists of what was heard are set aside in ``lists``, if that is given."""
    for key, value in record.items():
        if type(value) is str:
            flat[prefix + key] = value
        elif not isinstance(value, dict | list):
            flat[prefix + key] = "" if value is None else str(value).lower()
        elif depth < MAX_DEPTH:
            if isinstance(value, dict) and MAC_ADDRESS.fullmatch(next(iter(value), "")):
                value = [
                    {"bssid": address} | (inner if isinstance(inner, dict) else {"signal": inner})
                    for address, inner in value.items()
                ]
            if isinstance(value, dict):
                _flatten(value, f"{prefix}{key}.", flat, depth + 1, lists)
            elif lists is not None and _lists_what_was_heard(key, value):
                lists[prefix + key] = value
            else:
                items = {str(at): item for at, item in enumerate(value[:MAX_LIST_ITEMS])}
                _flatten(items, f"{prefix}{key}.", flat, depth + 1, None)
