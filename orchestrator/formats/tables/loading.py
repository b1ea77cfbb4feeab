"""Tells a file's format from its content, since names lie, and reads it as a table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.options import ReadOptions
from orchestrator.formats.tables.columns import is_unit, split_name
from orchestrator.formats.tables.delimited import read_delimited
from orchestrator.formats.tables.gpx import read_gpx
from orchestrator.formats.tables.joined_positions import split_position
from orchestrator.formats.tables.kismet import read_gpsxml, read_kismet
from orchestrator.formats.tables.kml import is_kmz, read_kml, read_kmz
from orchestrator.formats.tables.markup import root_of
from orchestrator.formats.tables.nmea import split_sentences
from orchestrator.formats.tables.numbers import read_numbers
from orchestrator.formats.tables.records import looks_like_json, read_records
from orchestrator.formats.tables.roles import header_score
from orchestrator.formats.tables.source import Source
from orchestrator.formats.tables.sweeps import is_sweeps, read_sweeps
from orchestrator.formats.tables.table import MAX_FILE_MB, Table, gather_named
from orchestrator.formats.tables.text import read_bytes
from orchestrator.formats.tables.workbooks import read_workbook
from orchestrator.mapping.data.arrays import Floats

Reader = Callable[[Source], Table]

_TOTAL = re.compile(r"(grand )?totals?|sum|summe|gesamt|average|avg|mean|mittelwert|moyenne", re.IGNORECASE)


def _refused(reason: str) -> Reader:
    def refuse(source: Source) -> NoReturn:
        raise InputError(f"{source.path} {reason}")

    return refuse


# How each format is told, and its reader. The first that fits is taken. Binary formats come first.
_FORMATS: list[tuple[Callable[[Source], bool], Reader]] = [
    (lambda s: is_kmz(s.content), read_kmz),
    (lambda s: s.content.startswith(b"PK\x03\x04"), read_workbook),
    (lambda s: s.content.startswith(b"SQLite format 3\0"), read_kismet),
    (
        lambda s: s.content.startswith(b"\xd0\xcf\x11\xe0"),
        _refused("is an old or encrypted Excel file: save it as xlsx or CSV"),
    ),
    (lambda s: root_of(s.text) == "gpx", read_gpx),
    (lambda s: root_of(s.text) == "kml", read_kml),
    (lambda s: root_of(s.text) == "gps-run", read_gpsxml),
    (
        lambda s: root_of(s.text) == "!DOCTYPE",
        _refused("is XML with its own entities or DTD, which is not read"),
    ),
    (
        lambda s: root_of(s.text) is not None,
        _refused("is XML or HTML, but not GPX, KML or gpsxml: save it as CSV"),
    ),
    (lambda s: is_sweeps(s.text), read_sweeps),
    (lambda s: looks_like_json(s.text), read_records),
    (lambda s: True, read_delimited),
]


def load_table(path: Path, options: ReadOptions, roles: Sequence[str]) -> Table:
    """``roles`` are the columns that the header is known by. The table has at least one row."""
    table = _load(path, options, roles)
    if not len(table):
        skipped = "; ".join(table.describe_skipped())
        raise InputError(
            f"{path} has no usable rows: {skipped}" if skipped else f"{path} has no rows of data"
        )
    return split_position(split_sentences(_drop_totals(_lift_units(table))), options)


def stacked(scans: Sequence[Table]) -> Table:
    """Files of one record each as one table, in which each file is a line."""
    rows = (
        (number, dict(zip(scan.header, row, strict=True)))
        for number, scan in enumerate(scans, 1)
        for row in scan.cells.tolist()
    )
    return Table(
        scans[0].path,
        *gather_named(scans[0].path, rows),
        noun="file",
        warnings=list(dict.fromkeys(each for scan in scans for each in scan.warnings)),
        notes=[
            f"it is one of {len(scans):,} files of one record each, which were read as one log",
            *dict.fromkeys(each for scan in scans for each in scan.notes),
        ],
        origins={name: origin for scan in scans for name, origin in scan.origins.items()},
        line_names=[scan.path.name for scan in scans],
    )


def _load(path: Path, options: ReadOptions, roles: Sequence[str]) -> Table:
    score = header_score(roles, options.columns)
    source = Source(path, read_bytes(path, MAX_FILE_MB), options, score, "value" in roles)
    read = next(reader for fits, reader in _FORMATS if fits(source))
    if options.sheet is not None and read is not read_workbook:
        raise InputError(f"{path} is not an xlsx file, so --sheet does not apply")
    table = read(source)
    table.warnings.extend(source.warnings)
    return table


def _lift_units(table: Table) -> Table:
    """Loggers often put the units in a row of their own. They join the header, as in ``RSSI (dBm)``."""
    units = [cell.strip(" ()[]") for cell in table.cells[0].tolist()]
    pairs = list(zip(table.header, units, strict=True))
    known = any(
        is_unit(unit) and split_name(name).words not in (("unit",), ("units",)) for name, unit in pairs
    )
    bracketed = all(re.fullmatch(r"(\(.*\)|\[.*\]|-)?", cell.strip()) for cell in table.cells[0].tolist())
    if (
        len(table) < 2
        or not (known or (bracketed and any(unit.strip("-") for unit in units)))
        or any(re.match(r"[-+−<.,\s]*\d", unit) for unit in units)
    ):
        return table
    header = [
        f"{name} ({unit})" if re.search(r"[\w%°]", unit) and not split_name(name).unit else name
        for name, unit in pairs
    ]
    return replace(table, header=header, cells=table.cells[1:], lines=table.lines[1:])


def _drop_totals(table: Table) -> Table:
    """A spreadsheet's last rows may hold sums or means, which would pass for a reading or a node."""
    for _ in range(3):
        if len(table) < 3 or not any(_TOTAL.fullmatch(cell.strip(" :")) for cell in table.cells[-1].tolist()):
            break
        columns = read_numbers(
            replace(table, warnings=[]), [(at, "small") for at in range(len(table.header))], None
        )
        if not any(_sums_up(column.values) for column in columns):
            break
        table.warnings.append(f"{table.noun} {table.lines[-1]} sums up the others, and was left out")
        table = replace(table, cells=table.cells[:-1], lines=table.lines[:-1])
    return table


def _sums_up(values: Floats) -> bool:
    """Whether the last value is the sum or mean of the rest, allowing for other such rows between."""
    for end in (-1, -2, -3):
        above = values[:end][np.isfinite(values[:end])]
        if len(above) < 2 or above.min() == above.max():
            continue
        slack = np.ptp(above) / 100
        if min(abs(values[-1] - above.sum()), abs(values[-1] - above.mean())) <= slack:
            return True
    return False
