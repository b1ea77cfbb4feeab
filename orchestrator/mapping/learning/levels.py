"""What the runs so far say of each sensor in one layer.

Recent readings are kept whole, and kriged in space and time together. An older one is folded into its
sensor's lasting level, less the change that was going on. So a run's cost does not grow with the history.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.positions import DistinctPositions, nearest
from orchestrator.mapping.learning.dynamics import NOISE, Departures, Dynamics, Points
from orchestrator.mapping.methods.kriging.likelihood import inverse_root
from orchestrator.mapping.methods.kriging.tiles import Tile, tile

# The last two runs are always kept whole.
MAX_RECENT = 600
MAX_RECENT_RUNS = 60
# A level never counts for more readings than this, so that it can still follow its sensor.
MAX_WEIGHT = 30
_BLOCK = 250
_CHUNK_ENTRIES = 200_000


class Columns:
    """A dataclass whose fields are arrays of one length."""

    def columns(self) -> dict[str, np.ndarray]:
        return dict(vars(self))

    def take(self, rows: Indices | Mask) -> Self:
        return type(self)(**{name: column[rows] for name, column in self.columns().items()})

    def joined(self, other: Self) -> Self:
        return type(self)(**{k: np.append(v, getattr(other, k)) for k, v in self.columns().items()})

    def put(self, rows: Indices | Mask, **values: object) -> Self:
        columns = self.columns()
        for name, value in values.items():
            columns[name] = columns[name].copy()
            columns[name][rows] = value
        return type(self)(**columns)


@dataclass(frozen=True)
class Sensors(Columns):
    """``level`` and its ``variance`` are NaN until a reading is folded in.

    ``baseline`` is the first reading since the last change. ``noise_ratio`` is how much more than expected
    the sensor scatters, and ``doubted`` the sign of a surprise that waits to be confirmed. ``bound`` is the
    floor that its last reading was under, or NaN.
    """

    known: Mask
    level: Floats
    variance: Floats
    baseline: Floats
    noise_ratio: Floats
    doubted: Floats
    bound: Floats

    @classmethod
    def unknown(cls, count: int) -> Self:
        nan = np.full(count, np.nan)
        return cls(np.zeros(count, bool), nan, nan, nan, np.ones(count), np.zeros(count), nan)


@dataclass(frozen=True)
class Observed(Columns):
    """One row for each sensor and run: the mean of its ``count`` readings, or the floor if ``below`` it."""

    sensor: Indices
    run: Floats
    value: Floats
    count: Floats
    below: Mask

    @classmethod
    def nothing(cls) -> Self:
        return cls(np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0), np.empty(0, bool))

    def __len__(self) -> int:
        return len(self.sensor)


@dataclass(frozen=True)
class Levels:
    """``xy`` holds the sensors' positions in units of the site's side.

    ``repeats`` counts the readings of known sensors, from which the dynamics were learned. ``unrest`` is a
    fading count of the runs that held a surprise.
    """

    xy: Floats
    sensors: Sensors
    recent: Observed = field(default_factory=Observed.nothing)
    dynamics: Dynamics = field(default_factory=Dynamics.unknown)
    repeats: int = 0
    unrest: float = 0.0

    @classmethod
    def unknown(cls, xy: Floats) -> Self:
        return cls(xy, Sensors.unknown(len(xy)))

    def moved_to(self, xy: Floats, was: Indices) -> Self:
        """For other sensors. ``was`` gives the old number of each, or -1 for an unknown one."""
        now = np.full(len(self.xy) + 1, -1)
        now[was] = np.arange(len(was))
        recent = replace(self.recent, sensor=now[self.recent.sensor])
        sensors = self.sensors.joined(Sensors.unknown(1)).take(was)
        return replace(self, xy=xy, sensors=sensors, recent=recent.take(recent.sensor >= 0))

    def without(self, sensors: Indices | Mask) -> Self:
        """With all that was known of these sensors forgotten."""
        was = np.arange(len(self.xy))
        was[sensors] = -1
        return self.moved_to(self.xy, was)

    def expected(self, sensors: Indices, run: float) -> tuple[Floats, Floats]:
        """The true level of these sensors in that run, and its variance. A reading adds the noise."""
        mean, variance = self._predict(self._points(sensors, np.full(len(sensors), run)))
        return mean + self._centres(sensors), variance

    def with_readings(self, new: Observed) -> Self:
        """One run more, and the dynamics fitted again."""
        baseline = self.sensors.baseline[new.sensor]
        sensors = self.sensors.put(
            new.sensor,
            known=True,
            baseline=np.where(np.isnan(baseline), new.value, baseline),
            bound=np.where(new.below, new.value, np.nan),
        )
        repeats = self.repeats + int((self.sensors.known[new.sensor] & ~new.below).sum())
        grown = replace(self, sensors=sensors, recent=self.recent.joined(new), repeats=repeats)
        return replace(grown, dynamics=self.dynamics.fitted(grown._blocks())) if len(new) else grown

    def trimmed(self) -> Self:
        """With no more recent readings than are kept."""
        runs, counts = np.unique(self.recent.run, return_counts=True)
        kept = min(max(int((np.cumsum(counts[::-1]) <= MAX_RECENT).sum()), 2), MAX_RECENT_RUNS)
        return self if len(runs) <= kept else self.folded(self.recent.run < runs[-kept])

    def folded(self, old: Mask) -> Self:
        """With these recent readings folded into the lasting levels."""
        if not old.any():
            return self
        rows, sensors, noise = self.recent.take(old), self.sensors, self.dynamics[NOISE]
        change, doubt = self._predict(self._points(rows.sensor, rows.run), change_only=True)
        weights, settled = 1 / (noise / rows.count + doubt), np.nan_to_num(1 / sensors.variance)
        weight = np.bincount(rows.sensor, weights, len(settled)) + settled
        added = np.bincount(rows.sensor, weights * (rows.value - change), len(settled))
        total = added + settled * np.nan_to_num(sensors.level)
        own = np.unique(rows.sensor)
        variance = np.maximum(1 / weight[own], noise / MAX_WEIGHT)
        return replace(
            self,
            sensors=sensors.put(own, level=total[own] / weight[own], variance=variance),
            recent=self.recent.take(~old),
            dynamics=self.dynamics.after_dropping(float(old.mean())),
        )

    def _points(self, sensors: Indices, runs: Floats) -> Points:
        return Points(sensors, self.xy[sensors], runs, self.sensors.variance[sensors])

    def _centres(self, sensors: Indices) -> Floats:
        unsettled = self.recent.value[np.isnan(self.sensors.level[self.recent.sensor])]
        return np.nan_to_num(self.sensors.level[sensors], nan=unsettled.mean() if len(unsettled) else 0.0)

    @cached_property
    def _departures(self) -> Departures:
        recent = self.recent
        points = self._points(recent.sensor, recent.run)
        values = recent.value - self._centres(recent.sensor)
        return Departures(**vars(points), values=values, noise_share=1 / recent.count)

    def _blocks(self) -> list[Departures]:
        """All heard readings, or of many: an even selection for long ranges, and a patch for short."""
        heard = self._departures.take(~self.recent.below)
        if len(heard.values) <= 1.25 * MAX_RECENT:
            return [heard] if len(heard.values) > 1 else []
        telling = (np.bincount(heard.sensor)[heard.sensor] > 1) | ~np.isnan(heard.level_variance)
        heard = heard.take(telling) if telling.sum() >= _BLOCK else heard
        positions = DistinctPositions.of(heard.xy)
        order = np.lexsort((heard.sensor, -positions.spacing_m[positions.of_reading]))
        wide, rest = heard.take(order[:_BLOCK]), heard.take(order[_BLOCK:])
        if len(rest.values) < 2:
            return [wide]
        # The patch moves from run to run, so that no corner of the site speaks for all of it.
        centre = wide.xy[[int(heard.run.max()) * 37 % _BLOCK]]
        return [wide, rest.take(nearest(KDTree(rest.xy), centre, _BLOCK)[1][0])]

    @cached_property
    def _tiles(self) -> Tile:
        xy = self._departures.xy
        if len(xy) <= 1.25 * MAX_RECENT:
            return Tile(xy.min(axis=0) - 1, xy.max(axis=0) + 1, readings=np.arange(len(xy)))
        positions = DistinctPositions.of(xy)
        return tile(xy, positions.spacing_m[positions.of_reading])

    @cached_property
    def _whole_root(self) -> Floats:
        return inverse_root(self.dynamics.among(self._departures))

    def _predict(self, points: Points, *, change_only: bool = False) -> tuple[Floats, Floats]:
        variance = self.dynamics.variance(points, change_only=change_only)
        if not len(self.recent) or not len(variance):
            return np.zeros(len(variance)), variance
        sums = np.zeros((3, len(variance)))
        for rows, members, blend in self._tiles.cover(points.xy):
            known = self._departures.take(rows)
            whole = len(rows) == len(self.recent)
            root = self._whole_root if whole else inverse_root(self.dynamics.among(known))
            whitened, size = root @ known.values, _CHUNK_ENTRIES // len(rows)
            for start in range(0, len(members), size):
                chunk, share = members[start : start + size], blend[start : start + size]
                cross = self.dynamics.between(points.take(chunk), known, change_only=change_only) @ root.T
                sums[:, chunk] += share * [cross @ whitened, (cross**2).sum(axis=1), np.ones(len(chunk))]
        mean, explained = sums[:2] / sums[2]
        return mean, np.maximum(variance - explained, 1e-6)
