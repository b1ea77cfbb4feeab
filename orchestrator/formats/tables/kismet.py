"""Kismet's logs of packets: the SQLite database, and the older gpsxml."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import count, islice
from xml.etree.ElementTree import Element

from orchestrator.errors import InputError
from orchestrator.formats.tables.markup import read_points_of
from orchestrator.formats.tables.source import Source
from orchestrator.formats.tables.table import MAX_ROWS, Row, Table, gather

MAX_VALUE_BYTES = 10_000_000
MAX_DEVICES = 1_000_000
MAX_STEPS = 200_000_000
_STEPS_AT_ONCE = 100_000
_CELL_LENGTH = 200
# The bssid of the points that only trace the logger's way.
_TRACK = "GP:SD:TR:AC:KL:OG"
_PACKETS = ["ts_sec", "phyname", "sourcemac", "frequency", "lat", "lon", "signal"]


def read_gpsxml(source: Source) -> Table:
    return read_points_of(source, ("gps-point",), _packet)


def _packet(point: Element) -> Iterator[dict[str, str]]:
    if point.get("bssid") != _TRACK:
        yield point.attrib


def read_kismet(source: Source) -> Table:
    """The database is a copy in memory. Only plain tables are read, so the file's own SQL never runs."""
    header = [*_PACKETS, "transmac", "device type", "ssid"]
    try:
        with closing(_opened(source.content)) as database:
            if not _has_columns(database, "packets", _PACKETS):
                raise InputError(f"{source.path} is an SQLite database, but no Kismet log: save it as CSV")
            cells, numbers = gather(source.path, header, _rows(database))
    except (sqlite3.Error, UnicodeError, MemoryError) as error:
        cause = (
            f"it takes more than {MAX_STEPS:,} steps" if str(error) == "interrupted" else ascii(error)[:200]
        )
        raise InputError(f"{source.path} is a damaged Kismet log: {cause}") from None
    return Table(source.path, header, cells, numbers, noun="packet")


def _opened(content: bytes) -> sqlite3.Connection:
    database, steps = sqlite3.connect(":memory:"), count(0, _STEPS_AT_ONCE)
    # These two bytes would ask for a write-ahead log, which a database in memory cannot have.
    database.deserialize(content[:18] + b"\x01\x01" + content[20:])
    database.text_factory = lambda data: data.decode(errors="replace")
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_VALUE_BYTES)
    database.set_progress_handler(lambda: next(steps) > MAX_STEPS, _STEPS_AT_ONCE)
    return database


def _has_columns(database: sqlite3.Connection, table: str, names: list[str]) -> bool:
    """A view, a virtual table or a generated column would compute its cells."""
    database.execute("PRAGMA trusted_schema = OFF")
    database.execute("PRAGMA cell_size_check = ON")
    stored = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND rootpage > 0 AND name = ?"
    if not database.execute(stored, (table,)).fetchone():
        return False
    plain = database.execute("SELECT name FROM pragma_table_xinfo(?) WHERE hidden = 0", (table,))
    return {name for (name,) in plain} >= set(names)


def _rows(database: sqlite3.Connection) -> Iterator[Row]:
    devices = _devices(database)
    # Up to version 4, degrees were stored as whole numbers.
    scaled = _has_columns(database, "KISMET", ["db_version"]) and bool(
        database.execute("SELECT 1 FROM KISMET WHERE db_version <= 4").fetchone()
    )
    names = [f"{name} / 100000.0" if scaled and name in ("lat", "lon") else name for name in _PACKETS]
    names.append("transmac" if _has_columns(database, "packets", ["transmac"]) else "''")
    packets = database.execute(f"SELECT {', '.join(names)} FROM packets LIMIT {MAX_ROWS + 1}")
    for number, packet in enumerate(packets, 1):
        cells = ["" if cell is None else str(cell)[:_CELL_LENGTH] for cell in packet]
        yield number, [*cells, *devices.get(cells[2], ("", ""))]


def _devices(database: sqlite3.Connection) -> dict[str, tuple[str, str]]:
    """Each address's type, and an access point's name."""
    if not _has_columns(database, "devices", ["devmac", "type", "device"]):
        return {}
    found = {}
    is_named = "type IN ('Wi-Fi AP', 'Wi-Fi WDS AP', 'Wi-Fi Ad-Hoc')"
    query = f"SELECT devmac, type, CASE WHEN {is_named} THEN device END FROM devices"
    for address, kind, record in islice(database.execute(query), MAX_DEVICES):
        name = ""
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            name = str(json.loads(record)["kismet.device.base.name"])
        found[str(address)] = str(kind)[:_CELL_LENGTH], name[:_CELL_LENGTH]
    return found
