"""All layers of a survey: each one's signal at any point, from the shared parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.positions import evenly, nearest
from orchestrator.mapping.layers.field import Field
from orchestrator.mapping.layers.fitting import MAX_TRANSMITTERS, Calibration, calibrate, fit_shared
from orchestrator.mapping.layers.hearing import Neighbourhood, around_scans, persistence
from orchestrator.mapping.layers.hot_spots import MIN_RISE_DB, MIN_RISE_SIGMAS, HotSpots
from orchestrator.mapping.layers.locating import Location, Locator
from orchestrator.mapping.layers.propagation import Observed, Points, Propagation
from orchestrator.mapping.layers.scans import Scans
from orchestrator.mapping.maps.layers import MIN_HEARD

MAX_SUPPORT = 1500
MAX_LOCATING = 1000
UNHEARD_DB = 3.0
UNHEARD_STD_DB = 8.0
NEVER_HEARD = 0.02
HANDOVER_DB = 3.0
_SAMPLE_ENTRIES = 400_000


@dataclass(frozen=True)
class Signal:
    """One layer at some points, in dB.

    ``level`` is what a scan reads if it hears the transmitter, which it does with probability ``heard``.
    ``value`` is the same, but lowered where the scans around did not list it. ``supported`` marks the points
    where readings of this very layer bear it out, and ``unknown`` those where nothing does either way.
    ``untested`` is that of the points' ``Neighbourhood``.
    """

    value: Floats
    level: Floats
    heard: Floats
    supported: Mask
    unknown: Mask
    untested: Floats


@dataclass
class LayerModel:
    """Transmitters and floors are indices into those of ``scans``. A transmitter is fitted on first use.

    ``core_m`` is as far as a reading can be from the centre of its cell.
    """

    scans: Scans
    fitted: tuple[Propagation, Calibration] | None = None
    core_m: float = 0.0
    _hot_spots: dict[int, HotSpots] = field(default_factory=dict)
    _fields: dict[int, Field] = field(default_factory=dict)
    _locations: dict[int, Location] = field(default_factory=dict)

    @property
    def parameters(self) -> tuple[Propagation, Calibration]:
        """What all layers share."""
        if self.fitted is None:
            sample = self._sample()
            shared = fit_shared(sample, self._locator)
            self.fitted = shared, calibrate(sample, shared, self._locator)
        return self.fitted

    def location_of(self, transmitter: int) -> Location:
        """Where the transmitter stands. That needs none of the shared parameters."""
        if transmitter not in self._locations:
            self._locations[transmitter] = self._locator.locate(
                self._levels(transmitter).merged(MAX_LOCATING)
            )
        return self._locations[transmitter]

    def field_of(self, transmitter: int) -> Field:
        """The transmitter's level on all floors."""
        if transmitter not in self._fields:
            observed = self._observed(transmitter).merged(MAX_SUPPORT)
            self._fields[transmitter] = Field.fit(
                observed, self.parameters[0], self.scans.building, self.location_of(transmitter)
            )
        return self._fields[transmitter]

    def hot_spots_of(self, transmitter: int) -> HotSpots:
        """The readings that the transmitter's field stays far under."""
        if transmitter not in self._hot_spots:
            fitted = self.field_of(transmitter)
            misses, usual = fitted.misses()
            found = fitted.observed.take(misses > np.maximum(MIN_RISE_DB, MIN_RISE_SIGMAS * usual))
            self._hot_spots[transmitter] = HotSpots(found.xy_m, found.floor, found.levels)
        return self._hot_spots[transmitter]

    def signal(
        self, transmitter: int, floor: int, xy_m: Floats, nearby: Neighbourhood, *, everywhere: bool = True
    ) -> Signal:
        """``nearby`` are the scans of this floor around the points.

        Unless it is wanted ``everywhere``, the level is not worked out where scans show that it cannot serve.
        """
        scans, fitted, heard = self.scans, self.field_of(transmitter), nearby.heard(transmitter)
        own = fitted.observed.floor == floor
        # A radio that most scans miss even beside it is no weaker for that.
        usual = float(np.clip(np.quantile(fitted.observed.heard[own], 0.75), 0.3, 1.0)) if own.any() else 1.0
        supported, level = heard >= MIN_HEARD * usual, np.full(len(xy_m), scans.weakest_db)
        rows = np.flatnonzero((heard > 0 if everywhere else supported) | (scans.listing == "serving"))
        if len(rows):
            level[rows] = fitted.level(self._points(xy_m[rows], floor, heard[rows]))
        if scans.listing == "scan":
            # Where scans hear it, it is at least this strong. Past them it goes on falling.
            level += (1 - nearby.untested) ** 4 * np.maximum(self._lowest_db - level, 0.0)
        if scans.listing == "serving":
            ceiling, share = nearby.strongest_db() - HANDOVER_DB, heard / 0.5
        else:
            ceiling, share = np.full(len(xy_m), scans.weakest_db - UNHEARD_DB), heard / (NEVER_HEARD * usual)
        value = level - (1 - np.minimum(share, 1.0)) ** 2 * np.maximum(level - ceiling, 0.0)
        if scans.listing == "partial":
            supported &= self._within_reach(fitted.observed.xy_m[own], xy_m)
        # Scans that missed it are evidence; a log that would not have listed it is none.
        unknown = ~supported & (nearby.silent < 0.5 if scans.listing == "serving" else heard >= 0.5)
        return Signal(value, level, heard, supported, unknown, nearby.untested)

    def std(self, transmitter: int, floor: int, xy_m: Floats, signal: Signal) -> Floats:
        """Of a new reading about the signal's ``value``, in dB."""
        fitted, points = self.field_of(transmitter), self._points(xy_m, floor, signal.heard)
        std = np.hypot(
            self.parameters[1].std(signal.level, fitted.variance(points)), signal.level - signal.value
        )
        # Past the scans the path loss is untested, and may be off by as much as the readings vary.
        std = np.sqrt(std**2 + signal.untested * max(fitted.observed.levels.var(), UNHEARD_STD_DB**2))
        # How far below the floor an unheard signal lies is not known.
        return np.asarray(np.hypot(std, UNHEARD_STD_DB * np.maximum(1 - signal.heard / NEVER_HEARD, 0.0)))

    def _points(self, xy_m: Floats, floor: int, heard: Floats) -> Points:
        return Points(xy_m, np.full(len(xy_m), floor), heard)

    def _within_reach(self, read_m: Floats, xy_m: Floats) -> Mask:
        if not len(read_m):
            return np.zeros(len(xy_m), bool)
        tree = KDTree(read_m)
        gap_m = float(np.quantile(nearest(tree, read_m, 5)[0][:, -1], 0.9))
        reach_m = max(gap_m, 0.05 * self.scans.side_m)
        return np.asarray(np.isfinite(tree.query(xy_m, distance_upper_bound=reach_m)[0]))

    @cached_property
    def persistence(self) -> float:
        """How far misses recur in neighbouring scans, from 0 to 1."""
        return persistence(self._between_scans) if self.scans.listing == "scan" else 0.0

    @cached_property
    def _lowest_db(self) -> float:
        return float(self.scans.levels.min())

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.scans)

    @cached_property
    def _between_scans(self) -> Neighbourhood:
        return around_scans(self.scans)

    def _levels(self, transmitter: int) -> Observed:
        scans, entries = self.scans, self.scans.entries(transmitter)
        rows = scans.counts.indices[entries]
        ones = np.ones(len(rows))
        return Observed(scans.xy_m[rows], scans.floor[rows], ones, scans.levels[entries], ones)

    def _observed(self, transmitter: int) -> Observed:
        rows = self.scans.counts.indices[self.scans.entries(transmitter)]
        return replace(self._levels(transmitter), heard=self._between_scans.heard(transmitter)[rows])

    def _sample(self) -> list[Observed]:
        """Transmitters of every size, each thinned so that the cost of the fit is bounded."""
        sizes = np.diff(self.scans.counts.indptr)
        usable = np.flatnonzero(sizes >= min(8, max(sizes.max(), 3)))
        chosen = usable[np.argsort(sizes[usable], kind="stable")][evenly(len(usable), MAX_TRANSMITTERS)]
        most, rng = min(400, int(np.sqrt(_SAMPLE_ENTRIES / max(len(chosen), 1)))), np.random.default_rng(0)
        return [
            self._observed(each).take(np.sort(rng.permutation(sizes[each])[:most]))
            for each in chosen.tolist()
        ]
