"""Each sensor's last readings, and what they say of its level and noise. Levels are in decibels.

A record has a fixed size. It follows a few of the transmitters that the sensor hears, each in a track.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.positions import nearest

Records = NDArray[np.void]

WINDOW = 16
MAX_TRACKS = 4
NEIGHBOURS = 8
# A transmitter gives up its track after so many readings without it.
_UNHEARD = 8
_FLOOR_GAP_M = 1e12
# For Gaussian noise, the mean size of a difference in standard deviations: of all, and without the top two.
_MEAN_DIFFERENCE, _TRIMMED_DIFFERENCE = 1.13, 0.88


@dataclass(frozen=True)
class Heard:
    """One run's readings, at most one for each sensor and transmitter.

    ``transmitters`` are any numbers but 0. ``levels_db`` is NaN below an unknown floor.
    ``coarse`` marks the readings that the device gave in whole or half units.
    """

    rows: Indices
    transmitters: NDArray[np.int64]
    levels_db: Floats
    floored: Mask
    coarse: Mask


def blank_levels(count: int, tracks: int) -> Records:
    """Records of sensors that were never read."""
    fields: list[Any] = [
        # The newest reading comes last. A place without one has the time 0.
        ("times", "f8", WINDOW),
        ("values", "f4", (tracks, WINDOW)),
        ("transmitters", "i8", tracks),
        ("floored", "?", tracks),
        ("fine", "?"),
        # The time from which readings are of the present level, and how many of the newest depart from it.
        ("level_from", "f8"),
        ("departures", "i2"),
        ("departure", "f4"),
        # Of a stepped sensor: the size of the step, and where its tracks would be without it.
        ("step", "f4"),
        ("former", "f4", tracks),
        ("stepped_since", "f8"),
        ("repeats", "i4"),
        ("repeat_chance", "f4"),
        ("has_varied", "?"),
        ("repeats_since", "f8"),
        ("stuck", "?"),
        ("noise", "f4"),
        ("noisy_since", "f8"),
    ]
    records = np.zeros(count, fields)
    records["values"] = records["former"] = records["noise"] = records["departure"] = np.nan
    return records


def append(levels: Records, heard: Heard, time: float) -> Indices:
    """Add a run's readings, and give the sensors that were read."""
    read = np.unique(heard.rows)
    values, transmitters = levels["values"], levels["transmitters"]
    levels["times"][read] = np.column_stack([levels["times"][read, 1:], np.full(len(read), time)])
    values[read] = np.roll(values[read], -1, axis=2)
    values[read, :, -1] = np.nan
    _give_tracks(levels, read, heard)
    entries, tracks = np.nonzero(transmitters[heard.rows] == heard.transmitters[:, None])
    rows, given = heard.rows[entries], heard.levels_db[entries]
    if (unknown := np.isnan(given)).any():
        lowest = np.fmin.reduce(np.concatenate([values[:, :, -2:].ravel(), heard.levels_db]))
        floors = np.where(levels["floored"][rows, tracks], values[rows, tracks, -2], np.nan)
        given = np.where(unknown, np.where(np.isnan(floors), lowest, floors), given)
    values[rows, tracks, -1] = given
    levels["floored"][rows, tracks] = heard.floored[entries]
    levels["fine"][heard.rows[~heard.coarse & ~heard.floored]] = True
    levels["noise"][read] = _noise(values[read])
    return read


def _give_tracks(levels: Records, read: Indices, heard: Heard) -> None:
    """Free tracks go to the strongest of the transmitters that have none."""
    values, transmitters = levels["values"], levels["transmitters"]
    gone = np.isnan(values[read, :, -_UNHEARD - 1 :]).all(axis=2) & (levels["step"][read] == 0)[:, None]
    transmitters[read] = np.where(gone, 0, transmitters[read])
    new = np.flatnonzero((transmitters[heard.rows] != heard.transmitters[:, None]).all(axis=1))
    new = new[np.lexsort((-heard.levels_db[new], heard.rows[new]))]
    rows = heard.rows[new]
    rank, free = np.arange(len(new)) - np.searchsorted(rows, rows), transmitters[rows] == 0
    entries, tracks = np.nonzero(free & (free.cumsum(axis=1) == rank[:, None] + 1))
    transmitters[rows[entries], tracks] = heard.transmitters[new[entries]]
    values[rows[entries], tracks] = np.nan


def _noise(values: Floats) -> Floats:
    """The standard deviation from one reading to the next. One spike or step does not count."""
    sizes = np.sort(np.abs(np.diff(values, axis=2)), axis=2)
    count = np.isfinite(sizes).sum(axis=2)
    trims = count >= 6
    kept = np.arange(WINDOW - 1) < (count - 2 * trims)[..., None]
    return median(mean(sizes, kept) / np.where(trims, _TRIMMED_DIFFERENCE, _MEAN_DIFFERENCE))


def neighbours_of(rows: Indices, xy_m: Floats, floors: Indices) -> Indices:
    """Each one's nearest others on its floor, the nearest first. -1 fills up where there are too few."""
    points = np.column_stack([xy_m, floors * _FLOOR_GAP_M])
    distances, found = nearest(KDTree(points), points[rows], NEIGHBOURS + 1)
    found = np.where((found == rows[:, None]) | (distances >= _FLOOR_GAP_M / 2), -1, found)
    return np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable"), axis=1)[:, :NEIGHBOURS]


def around(column: Floats, neighbours: Indices) -> Floats:
    """The neighbours' median of a figure."""
    return median(np.where(neighbours >= 0, column[neighbours], np.nan))


def mean(values: Floats, where: Mask) -> Floats:
    """Along the last axis, over the numbers that are marked. NaN where there is none."""
    where = where & np.isfinite(values)
    count = where.sum(axis=-1)
    return np.asarray(np.where(where, values, 0.0).sum(axis=-1) / np.where(count, count, np.nan))


def median(values: Floats) -> Floats:
    """Along the last axis, ignoring NaN. numpy's own is slow over short rows, and warns of empty ones."""
    low, high = _middle(values)
    return (low + high) / 2


def shared_by_most(changes: Floats) -> Floats:
    """The change that more than half of the tracks reach: a fault of the sensor shows in all of them."""
    low, high = _middle(changes)
    return np.asarray(np.clip(0.0, low, high))


def _middle(values: Floats) -> tuple[Floats, Floats]:
    ordered, count = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, at, axis=-1) for at in (np.maximum(count - 1, 0) // 2, count // 2)
    )
    return low[..., 0], high[..., 0]


def typical(column: Floats) -> float:
    """The fleet's median of a figure, or 0 if no sensor has it."""
    known = column[np.isfinite(column)]
    return float(np.median(known)) if len(known) else 0.0
