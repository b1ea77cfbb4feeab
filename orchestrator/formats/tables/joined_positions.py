"""A position in one cell, such as ``46.5, 7.5`` or ``POINT (7.5 46.5)``, becomes two columns."""

import re
from dataclasses import replace

import numpy as np

from orchestrator.formats.options import LOCAL, ReadOptions
from orchestrator.formats.tables.columns import NOT_THE_RECEIVER, POSITION_ROLES, split_name
from orchestrator.formats.tables.roles import Roles
from orchestrator.formats.tables.table import Table
from orchestrator.formats.tables.text import quoted
from orchestrator.mapping.data.arrays import TEXT

_NUMBER = r"[-+−]?\d{1,9}(?:\.\d{1,20})?"
_WKT = re.compile(rf"(?i)(?:SRID=(\d{{4,6}});)? ?POINT ?Z?M? ?\( ?({_NUMBER}) +({_NUMBER})[-+.\d ]{{0,60}}\)")
_DEGREES = r"[NSEW]? ?[-+−]?\d[\d.°'\"′″]{0,40} ?[NSEW]?"
_PAIRS = [
    re.compile(rf"(?:geo:|[(\[]) ?({_NUMBER}), ?({_NUMBER})(?:, ?{_NUMBER})? ?[)\]]?"),
    re.compile(rf"({_DEGREES})(?: ?[,;/] ?| +)({_DEGREES})(?:[,; ] ?{_NUMBER})?"),
    re.compile(r"(-?\d{1,3},\d{3,20})(?:[,;] |[ ;])(-?\d{1,3},\d{3,20})"),
]
_NAMES = re.compile(r"pos|loc|coord|koord|gps|gnss|geo|wkt|point|lat|lon|lng|standort|^xy$")


def split_position(table: Table, options: ReadOptions) -> Table:
    """The table itself if it has columns for the two coordinates, or no such cell."""
    roles = Roles(table, POSITION_ROLES, ())
    if any(role in POSITION_ROLES for role, _ in options.columns) or any(
        roles.candidates(east) and roles.candidates(north) for east, north in (("lon", "lat"), ("x", "y"))
    ):
        return table
    for index, name in enumerate(table.header):
        words = split_name(name).words
        sample = [cell for cell in table.cells[:: len(table) // 200 + 1, index].tolist() if cell.strip()]
        known = [cell for cell in sample if _pair(cell)[0]]
        is_wkt = bool(known) and _WKT.fullmatch(known[0].strip()) is not None
        named = is_wkt or _NAMES.search("".join(words))
        if named and 2 * len(known) > len(sample) and NOT_THE_RECEIVER.isdisjoint(words):
            return _split(table, index, known, options.crs)
    return table


def _pair(cell: str) -> tuple[str, str]:
    cell = cell.strip()[:200]
    if match := _WKT.fullmatch(cell):
        return match[2], match[3]
    matches = (pattern.fullmatch(cell) for pattern in _PAIRS)
    return next(((match[1], match[2]) for match in matches if match), ("", ""))


def _split(table: Table, index: int, sample: list[str], crs: str | None) -> Table:
    name, wkt = "".join(split_name(table.header[index]).words), _WKT.fullmatch(sample[0].strip())
    texts = [text for cell in sample for text in _pair(cell)]
    sizes = np.array([int(re.findall(r"\d+", text)[0][:10]) for text in texts]).reshape(-1, 2)
    first, second = np.median(sizes, axis=0)
    declared = f"EPSG:{wkt[1]}" if wkt and wkt[1] else None
    # A survey in metres spans many units, and is not written to a ten-thousandth of one.
    precise = (
        any(re.search(r"[.,]\d{4}|[°NS]", text) for text in texts)
        and np.ptp(np.quantile(sizes, [0.2, 0.8], axis=0), axis=0).max() < 4
    )
    in_degrees = max(first, second) <= 180 and (precise or re.search("lat|gps|gnss", name) is not None)
    if declared or not in_degrees or name == "xy" or (crs or "").lower() == LOCAL:
        names = ["x", "y"]
    elif wkt or first > 90 or re.search("(lon|lng).*lat", name) or re.search("[EW]", texts[0]):
        names = ["lon", "lat"]
    else:
        names = ["lat", "lon"]
        if second <= 90 and "lat" not in name and not re.search("[NS]|geo:", sample[0]):
            table.notes.append(
                f"{quoted(table.header[index])} was read as latitude, then longitude: "
                "if it is the other way round, name the column lon_lat"
            )
    pairs = np.array([_pair(cell) for cell in table.cells[:, index].tolist()], TEXT)
    cells = np.concatenate([table.cells, pairs], axis=1)
    origins = table.origins | dict.fromkeys(names, table.header[index])
    return replace(
        table, header=[*table.header, *names], cells=cells, crs=table.crs or declared, origins=origins
    )
