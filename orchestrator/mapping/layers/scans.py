"""The readings by scan and transmitter, in decibels. A scan is all that was read at one position."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csc_array
from scipy.spatial import KDTree

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.positions import DistinctPositions, nearest
from orchestrator.mapping.data.readings import Listing, Readings
from orchestrator.mapping.layers.building import Building
from orchestrator.mapping.layers.rows import coded, storey
from orchestrator.mapping.layers.scale import LevelScale

MIN_POSITIONS = 3
MAX_FLOORS = 200
MAX_LAYERS = 50_000


@dataclass(frozen=True)
class Scans:
    """Scans are ordered by floor and position, and transmitters by id, whatever the order of the readings.

    ``counts`` has a row for each scan and a column for each transmitter, and ``levels`` the mean level of
    each of its entries. ``misses`` marks where a transmitter was reported as below the floor, and ``silent``
    the scans that heard nothing. ``mapped`` has a row for each transmitter and a column for each floor.
    ``weakest_db`` is the receiver's floor.
    ``sparsity`` is each floor's share of scans whose strongest transmitter is the strongest in no other.
    """

    ids: list[str]
    labels: list[str]
    floors: list[str]
    building: Building
    xy_m: Floats
    floor: Indices
    counts: csc_array
    levels: Floats
    misses: csc_array
    silent: Mask
    mapped: Mask
    left_out: int
    listing: Listing
    sparsity: Floats
    scale: LevelScale
    weakest_db: float

    @classmethod
    def of(cls, readings: Readings, frame: Frame) -> Self:
        """From ``mappable`` readings."""
        ids, transmitter = coded(readings.transmitters)
        floors, floor, apart = _floors(readings)
        places = DistinctPositions.of(frame.to_metres(readings.positions))
        keys, scan = np.unique(floor * len(places) + places.of_reading, return_inverse=True)
        xy_m, floor = places.xy_m[keys % len(places)], keys // len(places)
        heard, known = ~readings.below_floor, np.isfinite(readings.values)
        scale = LevelScale.of(readings)
        levels = scale.to_db(np.where(known, readings.values, 0.0))

        shape = len(keys), len(ids)
        pair = transmitter * len(keys) + scan
        order = np.flatnonzero(heard)[np.lexsort((levels[heard], pair[heard]))]
        pairs, entry, repeats = np.unique(pair[order], return_inverse=True, return_counts=True)
        columns, rows = np.divmod(pairs, len(keys))
        counts = csc_array((repeats, rows, np.searchsorted(columns, np.arange(len(ids) + 1))), shape)
        unnamed = readings.transmitters == ""
        missed = np.divmod(np.setdiff1d(pair[~heard & ~unnamed], pairs), len(keys))
        silent = np.bincount(scan[~heard & unnamed], minlength=len(keys)) > 0
        silent[rows] = False

        positions = np.zeros((len(ids), len(floors)), np.int32)
        np.add.at(positions, (columns, floor[rows]), 1)
        means = np.bincount(entry, levels[order], len(pairs)) / repeats
        listing = readings.listing or _listing(xy_m, floor, rows, columns)
        leads, sparsity = _leaders(floor, rows, columns, means, positions.shape)
        sparsity *= listing == "scan"
        # A floor with only a scan or two still gets a map of what they heard.
        mapped = positions >= np.clip(positions.max(axis=0), 1, MIN_POSITIONS)
        if listing == "scan":
            # Without those that lead a scan, a sparse survey would lose most of its strongest signal.
            mapped |= leads & ((sparsity > 0.5) | (positions.sum(axis=1) >= MIN_POSITIONS)[:, None])
        if mapped.sum() > MAX_LAYERS:
            raise InputError(
                f"{mapped.sum():,} layers are past the limit of {MAX_LAYERS:,}: map fewer at once"
            )
        given = levels[known & ~heard]
        return cls(
            ids,
            _labels(readings, transmitter, len(ids)),
            floors,
            Building.of(xy_m, floor, apart),
            xy_m,
            floor,
            counts,
            means,
            csc_array((np.ones(len(missed[0])), missed[::-1]), shape),
            silent,
            mapped,
            int(((positions > 0) & ~mapped).sum()),
            listing,
            sparsity,
            scale,
            float(np.median(given) if len(given) else np.quantile(levels[heard], 0.005, method="lower")),
        )

    def entries(self, transmitter: int) -> slice:
        """Where a transmitter lies in ``levels``, and in the indices and data of ``counts``."""
        return slice(*self.counts.indptr[transmitter : transmitter + 2])

    def transmitters(self) -> Indices:
        """The transmitter of each entry of ``levels``."""
        return np.repeat(np.arange(len(self.ids)), np.diff(self.counts.indptr))

    @cached_property
    def strongest_db(self) -> Floats:
        """Each scan's strongest level, or the floor."""
        levels = np.full(len(self.xy_m), -np.inf)
        np.maximum.at(levels, self.counts.indices, self.levels)
        return np.where(np.isfinite(levels), levels, self.weakest_db)

    @cached_property
    def diversity(self) -> float:
        """The probability that two scans have different strongest transmitters. A partial list gives 0."""
        if self.listing == "partial" or not len(self.levels):
            return 0.0
        rows, transmitters = self.counts.indices, self.transmitters()
        leading = np.flatnonzero(self.levels == self.strongest_db[rows])
        wins = np.bincount(transmitters[leading[np.unique(rows[leading], return_index=True)[1]]])
        return float(1 - ((wins / wins.sum()) ** 2).sum())

    @cached_property
    def heard_nothing(self) -> Mask:
        """In a partial list, a scan that names only misses may have heard others."""
        listed = np.bincount(self.counts.indices, minlength=len(self.xy_m)) > 0
        return self.silent if self.listing == "partial" else np.asarray(~listed)

    @cached_property
    def gaps_m(self) -> Floats:
        """By floor: how far the sparser scans are from their fourth neighbour. Nothing wider was tested."""
        floors = (self.xy_m[self.floor == floor] for floor in range(len(self.floors)))
        return np.array([np.quantile(nearest(KDTree(xy_m), xy_m, 5)[0][:, -1], 0.9) for xy_m in floors])

    @cached_property
    def side_m(self) -> float:
        """About the side of the surveyed ground."""
        return DistinctPositions.of(self.xy_m).reach_m()


def _floors(readings: Readings) -> tuple[list[str], Indices, Floats]:
    names, codes = coded(readings.floors)
    if len(names) > MAX_FLOORS:
        raise InputError(f"{len(names):,} floors are past the limit of {MAX_FLOORS}: are they really floors?")
    numbers = [storey(name) for name in names]
    order = sorted(range(len(names)), key=lambda index: (numbers[index] is None, numbers[index] or 0.0))
    rank = np.arange(len(names), dtype=float)
    apart = np.abs(rank[:, None] - rank)
    if None in numbers:
        apart = np.minimum(apart, 1.0)
    return [names[index] for index in order], np.argsort(order)[codes], apart


def _labels(readings: Readings, transmitter: Indices, count: int) -> list[str]:
    """Each transmitter's most frequent label. A hidden network has none in most of its rows."""
    names, label = coded(readings.labels)
    pairs, counts = np.unique(transmitter * len(names) + label, return_counts=True)
    labels = [""] * count
    for pair in pairs[np.argsort(counts, kind="stable")].tolist():
        labels[pair // len(names)] = names[pair % len(names)] or labels[pair // len(names)]
    return labels


def _leaders(
    floor: Indices, rows: Indices, columns: Indices, levels: Floats, shape: tuple[int, ...]
) -> tuple[Mask, Floats]:
    """The layers that are about the strongest in some scan, and each floor's ``sparsity``."""
    order = np.lexsort((-levels, rows))
    _, first, scan = np.unique(rows[order], return_index=True, return_inverse=True)
    top, close = order[first], order[levels[order] >= levels[order[first]][scan] - 3.0]
    wins, leads = np.zeros(shape, np.int32), np.zeros(shape, bool)
    np.add.at(wins, (columns[top], floor[rows[top]]), 1)
    leads[columns[close], floor[rows[close]]] = True
    return leads, (wins == 1).sum(axis=0) / np.maximum(wins.sum(axis=0), 1)


def _listing(xy_m: Floats, floor: Indices, rows: Indices, columns: Indices) -> Listing:
    """Positions with one transmitter each are of the serving one only if neighbours mostly agree on it."""
    heard = np.bincount(rows, minlength=len(xy_m))
    several = (heard > 1).sum() / max((heard > 0).sum(), 1)
    if len(np.unique(columns)) < 2 or several > 0.2:
        return "scan"
    agree = []
    for each in np.unique(floor[rows]):
        at = floor[rows] == each
        others = nearest(KDTree(xy_m[rows[at]]), xy_m[rows[at]], 2)[1][:, -1]
        agree.append(columns[at] == columns[at][others])
    by_luck = ((np.bincount(columns) / len(columns)) ** 2).sum()
    if np.concatenate(agree).mean() <= by_luck + 0.4 * (1 - by_luck) and several < 0.1:
        return "partial"
    return "serving" if several < 0.03 else "scan"
