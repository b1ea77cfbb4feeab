"""Rows that a logger wrote without measuring them there: stale values, stale positions, relayed packets."""

import numpy as np

from orchestrator.formats.profiles.profile import Columns
from orchestrator.formats.tables.numbers import read_numbers
from orchestrator.mapping.data.arrays import Floats, Indices, Mask

MIN_STALE_ROWS = 8
MIN_STALE_DISTANCE_M = 20.0
MIN_FROZEN_FIXES = 4
MIN_JUMP_M = 30.0
MAX_SPEED_RATIO = 3.0
# How often a run as long as a stale one may come about by luck in a file.
_FALSE_ALARMS = 0.01
_MAX_ENTRY_DB = 15.0
# The lowest values that receivers report.
_FLOORS_DBM = (-100, -110, -113, -120, -127, -128, -140, -141, -156)


def relayed(columns: Columns, senders: Indices) -> Mask:
    """Each relay lowers a packet's hop limit by one."""

    def numbers(pattern: str) -> Floats | None:
        found = columns.matching(pattern)
        return read_numbers(columns.table, [(found[0], "small")], None)[0].values if found else None

    marked = columns.among("relayed|viarelay|viamqtt", "true", "1", "yes")
    if (away := numbers("hopsaway")) is not None:
        return marked | (away > 0)
    if (left := numbers("hoplimit")) is None:
        return marked
    highest = np.zeros(senders.max() + 1)
    np.fmax.at(highest, senders, left)
    start = numbers("hopstart")
    return marked | (left < (highest[senders] if start is None else start))


def stale_values(xy_m: Floats, values_db: Floats, tracks: Indices) -> Mask:
    """The repeats of a last value, for longer and further than the rest of the file makes credible.

    ``tracks`` number each receiver's readings of one transmitter, which are in the order of their taking.
    """
    order = np.argsort(tracks, kind="stable")
    xy_m, values, tracks = xy_m[order], values_db[order], tracks[order]
    follows = tracks[1:] == tracks[:-1]
    repeats = follows & (values[1:] == values[:-1])
    steps_m = np.hypot(*np.diff(xy_m, axis=0).T)
    moves = follows & (steps_m > 0)
    run = np.append(0, np.cumsum(~repeats))
    lengths = np.bincount(run[1:], repeats & moves, run[-1] + 1) + 1
    starts, stale = np.flatnonzero(np.append(True, ~repeats)), np.zeros(len(values), bool)
    long = lengths >= MIN_STALE_ROWS
    ordinary = moves & ~long[run[1:]] & np.isfinite(values[1:] - values[:-1])
    if not long.any() or ordinary.sum() < 2 * MIN_STALE_ROWS:
        return stale
    # Phones report more slowly than they log, so a value that has repeated is likely to again.
    again = ordinary[1:] & repeats[:-1]
    probability = max(repeats[ordinary].mean(), repeats[1:][again].sum() / (again.sum() + 4), 0.1)
    usual_m = float(np.median(steps_m[ordinary]))
    ends = np.append(starts[1:], len(values))
    for each in np.flatnonzero(long & (moves.sum() * probability ** (lengths - 1) < _FALSE_ALARMS)).tolist():
        start, end = starts[each], ends[each]
        track = slice(*np.searchsorted(tracks, [tracks[start], tracks[start] + 1]))
        distance_m = float(np.hypot(*np.ptp(xy_m[start:end], axis=0)))
        # A leap to a constant is a code, not a last value.
        leaps = start > track.start and abs(values[start] - values[start - 1]) > _MAX_ENTRY_DB
        if distance_m >= max(MIN_STALE_DISTANCE_M, 3 * usual_m) and not leaps:
            stale[order[start + 1 : end]] = not _is_limit(values[track], values[start])
    return stale


def _is_limit(values: Floats, value: float) -> bool:
    """A signal clipped at the receiver's floor keeps coming back to it. Its ceiling is no last value."""
    at = values == value
    lowest = value <= np.nanmin(values)
    returns = (at[1:] & ~at[:-1]).sum() + at[0]
    return bool((lowest and (returns >= 3 or value in _FLOORS_DBM)) or value >= np.nanmax(values))


def frozen_positions(xy_m: Floats, times_s: Floats, receivers: Indices) -> Mask:
    """The repeats of a position that is then left faster than the receiver ever moves."""
    frozen = np.zeros(len(times_s), bool)
    rows = np.flatnonzero(np.isfinite(times_s))
    if len(rows) < 4 * MIN_FROZEN_FIXES:
        return frozen
    rows = rows[np.lexsort((times_s[rows], receivers[rows]))]
    follows = np.diff(receivers[rows]) == 0
    steps_m, steps_s = np.hypot(*np.diff(xy_m[rows], axis=0).T), np.diff(times_s[rows])
    moves = follows & (steps_m > 0)
    stop = np.append(0, np.cumsum(moves | ~follows))
    stands = np.bincount(stop[1:], follows & ~moves & (steps_s > 0), stop[-1] + 1) + 1 >= MIN_FROZEN_FIXES
    timed = moves & (steps_s > 0)
    under_way = timed & ~stands[stop[:-1]]
    # Where stops are the rule, or receivers take turns, the steps between rows show no speed.
    if under_way.sum() < max(2 * MIN_FROZEN_FIXES, 0.7 * moves.sum()):
        return frozen
    speed = np.quantile(steps_m[under_way] / steps_s[under_way], 0.9)
    jumps = timed & stands[stop[:-1]] & (steps_m > np.maximum(MAX_SPEED_RATIO * speed * steps_s, MIN_JUMP_M))
    first_s = times_s[rows][np.searchsorted(stop, stop)]
    frozen[rows] = np.isin(stop, stop[:-1][jumps]) & (times_s[rows] > first_s)
    return frozen
