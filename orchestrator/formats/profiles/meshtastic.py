"""What a Meshtastic range test needs beyond its columns."""

import re
from dataclasses import replace

import numpy as np

from orchestrator.formats.profiles.profile import Columns
from orchestrator.formats.tables.delimited import SHORT_ROWS
from orchestrator.formats.tables.numbers import read_numbers
from orchestrator.formats.tables.table import Table
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.layout import without_fix

# About 50 m, which is more than a GPS receiver at rest wanders.
_MOVING_DEGREES = 0.0005


def mend_early_newline(table: Table) -> Table:
    """Some firmware ends a line before its ``rx rssi``, which then starts the next."""
    late = np.array([re.fullmatch(r"-\d{1,3}|0", cell) is not None for cell in table.column(0).tolist()])
    if not late.any() or table.header[0].lower() != "time":
        return table
    index = [*Columns(table).matching("rxrssi"), len(table.header) - 1][0]
    cells, rows, header = table.cells.copy(), np.flatnonzero(late), table.header.copy()
    cells[rows, :-1] = table.cells[rows, 1:]
    cells[rows, index], header[index] = "", "rx rssi"
    rows = rows[rows > 0]
    cells[rows - 1, index] = table.cells[rows, 0]
    table.notes.append(
        "each row's rx rssi was taken from the start of the next line, where the firmware put it"
    )
    warnings = [each for each in table.warnings if not each.startswith(SHORT_ROWS)]
    mended = replace(table, header=header, cells=cells, warnings=warnings)
    return mended.take(cells[:, 1] != "")


def moving_end(columns: Columns) -> dict[str, str]:
    """A reading belongs where the moving radio was, whether that sent or received."""
    senders = columns("from")
    names, counts = np.unique(senders, return_counts=True)
    sent = _spread(_positions(columns, "sender")[senders == names[counts.argmax()]])
    received = _spread(_positions(columns, "rx"))
    end = "sender" if sent > received else "rx"
    if min(sent, received) > max(_MOVING_DEGREES, max(sent, received) / 5):
        columns.table.warnings.append(
            "both the sender and the receiver move, so the readings are of no fixed transmitter"
        )
    columns.table.notes.append(
        f"the positions are the {'sender' if sent > received else 'receiver'}'s, which moves"
    )
    return {"lat": f"{end}lat", "lon": f"{end}long?"}


def _positions(columns: Columns, end: str) -> Floats:
    kinds = list(zip(columns.matching(f"{end}long? {end}lat"), ("lon", "lat"), strict=False))
    return np.column_stack([column.values for column in read_numbers(columns.table, kinds, None)])


def _spread(lon_lat: Floats) -> float:
    known = lon_lat[np.isfinite(lon_lat).all(axis=1) & ~without_fix(lon_lat)]
    return float(np.ptp(np.quantile(known, [0.05, 0.95], axis=0), axis=0).max()) if len(known) else -1.0
