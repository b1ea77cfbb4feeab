"""What a Meshtastic range test needs beyond its columns."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.profiles.profile import Columns
from orchestrator.formats.tables.columns import POSITION_ROLES
from orchestrator.formats.tables.delimited import SHORT_ROWS
from orchestrator.formats.tables.numbers import read_numbers
from orchestrator.formats.tables.roles import Roles
from orchestrator.formats.tables.table import Table
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.layout import without_fix

# About 50 m, which is more than a GPS receiver at rest wanders.
_MOVING_DEGREES = 0.0005
# About a metre.
_SAME_DEGREES = 1e-5
# The radios report the SNR as a signed byte of quarters of a dB.
_MAX_SNR_DB = 32
_MIN_OWN_PACKETS = 3
_MAX_SENDERS = 100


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


def own_packets(columns: Columns) -> Mask:
    """The app logs what its own node sends too, with an SNR of exactly 0 and at no distance."""
    silent = _numbers(columns, _snr_column(columns)) == 0
    sent, received = _positions(columns, "sender"), _positions(columns, "rx")
    here = (np.abs(sent - received) < _SAME_DEGREES).all(axis=1) & ~without_fix(received)
    _, sender, counts = np.unique(columns("from"), return_inverse=True, return_counts=True)
    # A node's position is sent rarely, so it may lag behind the phone's. No real link is always at 0 dB.
    always = (np.bincount(sender, silent) == counts) & (counts >= _MIN_OWN_PACKETS)
    return np.asarray(silent & (here | always[sender]) & columns.among("rxrssi", "", "0"))


def choose_columns(columns: Columns, roles: Roles) -> dict[str, str]:
    """The positions of the end that moves, and the SNR wherever the firmware put it."""
    table, snr = columns.table, _snr_column(columns)
    if snr != "rxsnr" and "value" not in roles.given:
        table.warnings.append(
            "'rx snr' and 'rx elevation' seem swapped, so the SNR was read from 'rx elevation'"
        )
    chosen = {"value": f"rxrssi else {snr}", "snr": snr}
    if roles.given.isdisjoint(POSITION_ROLES):
        end = _moving_end(columns)
        chosen |= {"lat": f"{end}lat", "lon": f"{end}long?"}
    return chosen


def fixed_end(columns: Columns, used: Mapping[str, int]) -> Floats:
    """The end whose positions are not those of the readings."""
    return _positions(columns, "rx" if used.get("lat") in columns.matching("senderlat") else "sender")


def _snr_column(columns: Columns) -> str:
    """An SNR comes in quarters of a dB and stays within its range. An elevation comes in whole metres."""
    named, other = (
        values[np.isfinite(values)]
        for values in (_numbers(columns, "rxsnr"), _numbers(columns, "rxelevation"))
    )
    if not len(named) or not other.any() or np.abs(other).max() > _MAX_SNR_DB or (named % 1).any():
        return "rxsnr"
    return "rxelevation" if (other % 1).any() or np.median(np.abs(named)) > _MAX_SNR_DB else "rxsnr"


def _moving_end(columns: Columns) -> str:
    """A reading belongs where the moving radio was, whether that sent or received."""
    table, others = columns.table, ~own_packets(columns)
    senders, positions = columns("from")[others], _positions(columns, "sender")[others]
    names, counts = np.unique(senders, return_counts=True)
    spreads = [_spread(positions[senders == name]) for name in names[np.argsort(-counts)[:_MAX_SENDERS]]]
    received = _spread(_positions(columns, "rx"))
    sent = max(spreads if received < 0 else spreads[:1], default=-1.0)
    if received < 0 and sent < _MOVING_DEGREES:
        raise InputError(
            f"{table.path}: the receiver has no GPS fix in any row, and no sender moves, so the readings "
            "have no positions: give the receiving node a GPS, or the phone's position"
        )
    if min(sent, received) > max(_MOVING_DEGREES, max(sent, received) / 5):
        table.warnings.append(
            "both the sender and the receiver move, so the readings are of no fixed transmitter"
        )
    if max(sent, received) < _MOVING_DEGREES / 5:
        table.warnings.append("neither the sender nor the receiver moves, so all readings are of one place")
    else:
        table.notes.append(
            f"the positions are the {'sender' if sent > received else 'receiver'}'s, which moves"
        )
    return "sender" if sent > received else "rx"


def _numbers(columns: Columns, pattern: str) -> Floats:
    found = read_numbers(columns.table, [(at, "small") for at in columns.matching(pattern)[:1]], None)
    return found[0].values if found else np.full(len(columns.table), np.nan)


def _positions(columns: Columns, end: str) -> Floats:
    return columns.lon_lat(f"{end}long?", f"{end}lat")


def _spread(lon_lat: Floats) -> float:
    known = lon_lat[np.isfinite(lon_lat).all(axis=1) & ~without_fix(lon_lat)]
    return float(np.ptp(np.quantile(known, [0.05, 0.95], axis=0), axis=0).max()) if len(known) else -1.0
