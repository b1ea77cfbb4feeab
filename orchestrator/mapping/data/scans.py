"""The readings by scan and transmitter, in decibels. A scan is all that was read at one position."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.sparse import csc_array
from scipy.spatial import KDTree

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.positions import DistinctPositions, evenly, nearest
from orchestrator.mapping.data.readings import Listing, Readings
from orchestrator.mapping.data.rows import coded, storey
from orchestrator.mapping.data.scale import Scale

MIN_POSITIONS = 3
MAX_FLOORS = 200
MAX_LAYERS = 50_000
# Fewer positions with repeats do not tell how much a receiver scatters.
MIN_REPEATED = 10
# Fewer readings do not tell how weak a signal a receiver hears.
MIN_FOR_FLOOR = 50
# A transmitter that a scan does not list is taken to be further behind the strongest than this share of those
# that are listed. Phones list only the few best cells.
WINDOW_QUANTILE = 0.75
_MAX_PROBES = 1000


@dataclass(frozen=True)
class Scans:
    """Scans are ordered by floor and position, and transmitters by id, whatever the order of the readings.

    ``counts`` has a row for each scan and a column for each transmitter. Each of its entries has the mean
    ``levels`` of so many readings, and their ``errors`` if they are estimates. ``misses`` has the same shape,
    and the floor under which a named transmitter was reported. A ``silent`` scan reported that it heard
    nothing. ``bounds`` is the receiver's floor in each scan, and ``weakest_db`` its usual one on each floor.
    ``mapped`` marks the layers, by transmitter and floor, and ``left_out`` counts those with too few
    readings. ``repeat_variance`` is the usual scatter of repeats at one position, and ``range`` that of all
    readings in their own unit. Unless they ``heard_any``, the floors stand in for levels, so that there is a
    map. ``is_radio`` says that levels are decibels of power, which fall with the log of distance.
    """

    ids: list[str]
    labels: list[str]
    floors: list[str]
    xy_m: Floats
    floor: Indices
    counts: csc_array
    levels: Floats
    errors: Floats
    misses: csc_array
    silent: Mask
    bounds: Floats
    mapped: Mask
    left_out: int
    listing: Listing
    scale: Scale
    weakest_db: Floats
    repeat_variance: float
    range: tuple[float, float]
    heard_any: bool
    is_radio: bool

    @classmethod
    def of(cls, readings: Readings, frame: Frame) -> Self:
        """From ``mappable`` readings.

        A transmitter with too few readings for a layer has no effect, unless it shows where a scan was made.
        """
        scans = cls._of_all(readings, frame)
        listed = np.asarray(scans.mapped.any(axis=1))
        whole_scans = scans.listing == "scan" and (readings.listing is not None or listed.sum() > 1)
        if whole_scans or not scans.left_out or not listed.any():
            return scans
        kept = listed[coded(readings.transmitters)[1]] | (
            readings.below_floor & (readings.transmitters == "")
        )
        rest = cls._of_all(replace(readings.take(kept), listing=scans.listing), frame)
        return replace(rest, left_out=scans.left_out)

    @classmethod
    def _of_all(cls, readings: Readings, frame: Frame) -> Self:
        ids, transmitter = coded(readings.transmitters)
        floors, floor = _floors(readings)
        samples = readings.samples(frame)
        places = DistinctPositions.of(samples.xy_m)
        keys, scan = np.unique(floor * len(places) + places.of_reading, return_inverse=True)
        xy_m, floor, heard = places.xy_m[keys % len(places)], keys // len(places), ~readings.below_floor
        heard |= not heard.any()
        scale = Scale.fitted(samples.xy_m, samples.values, readings.unit)
        levels, shape, pair = (
            scale.forward(samples.values),
            (len(keys), len(ids)),
            transmitter * len(keys) + scan,
        )

        def table(among: Mask) -> tuple[csc_array, Indices, Indices]:
            """The counts; and those rows, in an order that fixes the last bit of a sum, with their
            entries."""
            order = np.flatnonzero(among)[np.lexsort((levels[among], pair[among]))]
            pairs, entry, counts = np.unique(pair[order], return_inverse=True, return_counts=True)
            starts = np.searchsorted(pairs // len(keys), np.arange(len(ids) + 1))
            return csc_array((counts, pairs % len(keys), starts), shape), order, entry

        unnamed = transmitter == (0 if ids[0] == "" else -1)
        (counts, order, entry), (misses, missed, miss) = table(heard), table(~heard & ~unnamed)
        misses.data = np.bincount(miss, levels[missed], misses.nnz) / misses.data
        means = np.bincount(entry, levels[order], counts.nnz) / counts.data
        errors = np.bincount(
            entry, (scale.forward(samples.values + readings.errors) - levels)[order], counts.nnz
        )
        scatter = np.bincount(entry, (levels[order] - means[entry]) ** 2, counts.nnz)[counts.data > 1]
        scatter = scatter / (counts.data[counts.data > 1] - 1)

        rows, columns = counts.indices, np.repeat(np.arange(len(ids)), np.diff(counts.indptr))
        positions = np.zeros((len(ids), len(floors)), np.int32)
        np.add.at(positions, (columns, floor[rows]), 1)
        listing = readings.listing or _listing(
            xy_m, floor, rows, columns, positions.sum(axis=1) >= MIN_POSITIONS
        )
        # A floor with only a scan or two still gets a map of what they heard.
        mapped = positions >= np.clip(positions.max(axis=0), 1, MIN_POSITIONS)
        if listing == "scan" and len(ids) > 1:
            # Without those that lead a scan, a sparse survey would lose most of its strongest signal.
            leads, sparsity = _leaders(floor, rows, columns, means, positions.shape)
            mapped |= leads & ((sparsity > 0.5) | (positions.sum(axis=1) >= MIN_POSITIONS)[:, None])
        if mapped.sum() > MAX_LAYERS:
            raise InputError(
                f"{mapped.sum():,} layers are past the limit of {MAX_LAYERS:,}: map fewer at once"
            )
        weakest = np.array(
            [_receiver_floor(levels, heard, floor[scan] == number) for number in range(len(floors))]
        )
        bounds = np.full(len(keys), -np.inf)
        np.maximum.at(bounds, scan[~heard & unnamed], levels[~heard & unnamed])
        return cls(
            ids,
            _labels(readings, transmitter, len(ids)),
            floors,
            xy_m,
            floor,
            counts,
            means,
            errors / counts.data,
            misses,
            np.isfinite(bounds),
            np.where(np.isfinite(bounds), bounds, weakest[floor]),
            mapped,
            int(((positions > 0) & ~mapped).sum()),
            listing,
            scale,
            weakest,
            float(np.median(scatter)) if len(scatter) >= MIN_REPEATED else 0.0,
            (float(samples.values.min()), float(samples.values.max())),
            not readings.below_floor.all(),
            scale.is_decibel and (readings.unit.is_decibel or readings.unit.is_power),
        )

    def entries(self, transmitter: int) -> slice:
        """Where a transmitter lies in ``levels``, and in the indices and data of ``counts``."""
        return slice(*self.counts.indptr[transmitter : transmitter + 2])

    def missed_by(self, transmitter: int) -> tuple[Indices, Floats]:
        """The scans that say that they did not hear the transmitter, and the level that it was under in
        each."""
        bounds = np.where(self.silent | (self.listing != "partial"), self.bounds, np.nan)
        bounds = np.maximum(bounds, self.strongest_db - self.window_db)
        own = self.counts.indices[self.entries(transmitter)]
        if self.ids[transmitter] or len(self.ids) > 1:
            bounds[own] = np.nan
        else:
            bounds[~self.silent] = np.nan
        reported = slice(*self.misses.indptr[transmitter : transmitter + 2])
        bounds[self.misses.indices[reported]] = self.misses.data[reported]
        rows = np.flatnonzero(~np.isnan(bounds))
        return rows, bounds[rows]

    def is_group(self, transmitter: int) -> bool:
        """Whether it is alone on its floors, as that of a plain survey is. It may then be several sources."""
        return bool((self._layers_by_floor[self.mapped[transmitter]] == 1).all())

    @cached_property
    def _layers_by_floor(self) -> Indices:
        return np.asarray(self.mapped.sum(axis=0))

    def transmitters(self) -> Indices:
        """The transmitter of each entry of ``levels``."""
        return np.repeat(np.arange(len(self.ids)), np.diff(self.counts.indptr))

    @cached_property
    def listed(self) -> Indices:
        """The transmitters that have a layer."""
        return np.flatnonzero(self.mapped.any(axis=1))

    @cached_property
    def is_censored(self) -> bool:
        """Whether any scan says that a transmitter was not heard."""
        unlisted = self.listing != "partial" and self.counts.nnz < np.prod(self.counts.shape)
        return bool(self.silent.any() or self.misses.nnz or unlisted)

    @cached_property
    def mean_db(self) -> float:
        """Of the readings of the transmitters that have a layer."""
        return float(self.levels[np.isin(self.transmitters(), self.listed)].mean())

    @cached_property
    def strongest_db(self) -> Floats:
        """Each scan's strongest level, or the floor."""
        levels = np.full(len(self.xy_m), -np.inf)
        np.maximum.at(levels, self.counts.indices, self.levels)
        return np.where(np.isfinite(levels), levels, self.bounds)

    @cached_property
    def window_db(self) -> float:
        """How far under its strongest transmitter a scan still lists others. In a serving log that is 0."""
        behind = self.strongest_db[self.counts.indices] - self.levels
        return (
            float(np.round(np.quantile(behind[behind > 0], WINDOW_QUANTILE), 6))
            if self.listing == "scan" and behind.any()
            else 0.0
        )

    @cached_property
    def diversity(self) -> float:
        """The probability that two scans have different strongest transmitters. A partial list gives 0."""
        if self.listing == "partial":
            return 0.0
        rows, transmitters = self.counts.indices, self.transmitters()
        wins = np.bincount(transmitters[self.levels == self.strongest_db[rows]])
        return float(1 - ((wins / wins.sum()) ** 2).sum())

    @cached_property
    def on_floors(self) -> list["Ground"]:
        starts = np.searchsorted(self.floor, np.arange(len(self.floors) + 1))
        return [Ground.of(self.xy_m, slice(*ends)) for ends in pairwise(starts)]

    @cached_property
    def spacing_m(self) -> Floats:
        """The scans that are spaced s or more cover their floor at a resolution of s."""
        return np.concatenate([each.spacing_m for each in self.on_floors])

    @cached_property
    def gap_m(self) -> float:
        """The usual distance between scans."""
        return float(f"{np.median([each.gap_m for each in self.on_floors]):.6g}") or self.side_m

    @cached_property
    def side_m(self) -> float:
        """About the side of the surveyed ground.

        It is rounded, so that a shift of the origin changes no bit.
        """
        return float(f"{DistinctPositions.of(self.xy_m).reach_m():.6g}")

    def plane(self, xy_m: Floats) -> Floats:
        """Positions as the model takes them: from the first scan, in units of ``side_m``."""
        return np.asarray(np.round((xy_m - self.xy_m[0]) / self.side_m, 8))


@dataclass(frozen=True)
class Ground:
    """The scans of one floor, which are these ``rows`` of all.

    ``gap_m`` is the usual distance to the second neighbour. ``widest_m`` is that of the sparser scans to
    their fourth: held-out readings have tested no wider gap.
    """

    rows: slice
    tree: KDTree
    spacing_m: Floats
    gap_m: float
    widest_m: float

    @classmethod
    def of(cls, xy_m: Floats, rows: slice) -> Self:
        positions, tree = DistinctPositions.of(xy_m[rows]), KDTree(xy_m[rows])
        gaps_m = nearest(tree, tree.data[evenly(tree.n, _MAX_PROBES)], 5)[0]
        gap_m, widest_m = np.median(gaps_m[:, :3][:, -1]), np.quantile(gaps_m[:, -1], 0.9)
        return cls(rows, tree, positions.spacing_m[positions.of_reading], float(gap_m), float(widest_m))


def _receiver_floor(levels: Floats, heard: Mask, here: Mask) -> float:
    """The usual one that was reported, or else nearly the weakest reading.

    Floors may have other receivers.
    """
    if not heard.all():
        return float(np.median(levels[~heard & (here | heard[here].all())]))
    return float(np.quantile(levels[here | (here.sum() < MIN_FOR_FLOOR)], 0.005, method="lower"))


def _floors(readings: Readings) -> tuple[list[str], Indices]:
    names, codes = coded(readings.floors)
    if len(names) > MAX_FLOORS:
        raise InputError(f"{len(names):,} floors are past the limit of {MAX_FLOORS}: are they really floors?")
    numbers = [storey(name) for name in names]
    order = sorted(range(len(names)), key=lambda index: (numbers[index] is None, numbers[index] or 0.0))
    return [names[index] for index in order], np.argsort(order)[codes]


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
    """The layers that are about the strongest in some scan, and each floor's share of scans whose
    strongest transmitter is the strongest in no other."""
    order = np.lexsort((-levels, rows))
    _, first, scan = np.unique(rows[order], return_index=True, return_inverse=True)
    top, close = order[first], order[levels[order] >= levels[order[first]][scan] - 3.0]
    wins, leads = np.zeros(shape, np.int32), np.zeros(shape, bool)
    np.add.at(wins, (columns[top], floor[rows[top]]), 1)
    leads[columns[close], floor[rows[close]]] = True
    return leads, (wins == 1).sum(axis=0) / np.maximum(wins.sum(axis=0), 1)


def _listing(xy_m: Floats, floor: Indices, rows: Indices, columns: Indices, frequent: Mask) -> Listing:
    """Positions with one transmitter each are of the serving one only if neighbours mostly agree on it."""
    if frequent.sum() == 1:
        return "scan"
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
