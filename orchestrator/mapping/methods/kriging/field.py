"""One kriging model on one scale: trend, covariance, readings below the floor, and a calibrated variance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.positions import DistinctPositions, Nearby, nearest
from orchestrator.mapping.methods.kriging.calibration import BLENDED, Calibration
from orchestrator.mapping.methods.kriging.covariance import Residuals, Sites
from orchestrator.mapping.methods.kriging.likelihood import blocks_of, fit_covariance, inverse_root
from orchestrator.mapping.methods.kriging.process import Process
from orchestrator.mapping.methods.kriging.tiles import LARGE, tile
from orchestrator.mapping.methods.kriging.trend import PathLoss, fit_path_loss
from orchestrator.mapping.methods.kriging.trend_draws import TrendDraws, draw_trends
from orchestrator.mapping.methods.kriging.warp import DB_PER_NEPER

MAX_TREND_READINGS = 600
MAX_DRAW_READINGS = 256
# In a large survey, a source this near to a reading leaves too little open to be worth averaging over.
PINNED = 0.02
REFITS = 2
UNTESTED_RANGE = 0.3
# About how many of the covariance's terms the readings decide. Held-out errors look smaller by that much.
FITTED_TERMS = 6
_BESIDE_SOURCE = 24
_CHUNK = 50_000


@dataclass(frozen=True)
class Scales:
    """From metres and readings to numbers of order 1."""

    centre_m: Floats
    reach_m: float
    mean: float
    std: float
    trend: PathLoss | None = None

    @property
    def nepers(self) -> float:
        """One ``std`` of readings in dB. It is rounded, so that an offset on all readings changes no bit."""
        return round(self.std / DB_PER_NEPER, 9)

    def plane(self, xy_m: Floats) -> Floats:
        return (xy_m - self.centre_m) / self.reach_m

    def sites(self, xy_m: Floats) -> Sites:
        xy = self.plane(xy_m)
        if self.trend is None:
            return Sites(xy, np.zeros(len(xy)), np.empty((len(xy), 0)))
        parts = [self.trend.describe(part) for part in np.array_split(xy, len(xy) // _CHUNK + 1)]
        level, view = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Sites(xy, level / self.nepers, view)


@dataclass(frozen=True)
class KrigedField:
    """``held_out`` and ``held_out_variance`` predict each position from all the others.

    ``squared_z`` is the squared error of that prediction over its variance.
    """

    positions: DistinctPositions
    scales: Scales
    process: Process
    held_out: Floats
    held_out_variance: Floats
    squared_z: Floats
    calibration: Calibration
    tree: KDTree

    def predict(self, xy_m: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance."""
        mean, variance = in_batches(self.predict_batch, self.tree, xy_m, BLENDED)
        return mean, variance

    def calibrated(self) -> Floats:
        """The variance of each held-out prediction, with the local factor applied."""
        return np.asarray(self.held_out_variance * self.calibration.factors)

    def relative_variance(self, xy_m: Floats) -> Floats:
        """How much the field varies at each point by the trend alone, wherever the readings are."""
        return self.process.covariance.amplitude(self.scales.sites(xy_m)) ** 2

    def predict_batch(self, xy_m: Floats, nearby: Nearby) -> tuple[Floats, Floats]:
        """``nearby`` has each point's ``BLENDED`` nearest positions, or more."""
        sites = self.scales.sites(xy_m)
        # Each plausible trend leaves other residuals. All are kriged with the same weights.
        kriged, variance = self.process.predict(sites, self._residuals)
        outcomes = kriged + self._trends(sites)
        factor, beyond_m = self.calibration.factor(nearby), self.calibration.beyond_m(nearby)
        # Past the survey the trend and the covariance are untested, and a source may stand that nobody heard.
        untested = -np.expm1(-beyond_m / (UNTESTED_RANGE * self.scales.reach_m))
        variance *= factor * (1 + FITTED_TERMS / len(self.positions))
        mean, variance = outcomes.mean(axis=1), variance + outcomes.var(axis=1) + untested
        return mean * self.scales.std + self.scales.mean, variance * self.scales.std**2

    def _trends(self, sites: Sites) -> Floats:
        """A column for each plausible trend."""
        if self._draws is None:
            return sites.level[:, None]
        return self._draws.levels(sites.xy) / self.scales.nepers

    @cached_property
    def _residuals(self) -> Floats:
        known = self.process.readings
        return (known.values + known.sites.level)[:, None] - self._trends(known.sites)

    @cached_property
    def _draws(self) -> TrendDraws | None:
        """Made on first use: planning a round often needs only the held-out errors."""
        if (trend := self.scales.trend) is None:
            return None
        gaps_m = self.tree.query(self._sources_m(trend))[0]
        if len(self.positions) > LARGE and gaps_m.max() < PINNED * self.scales.reach_m:
            return None
        known, nepers = self.process.readings.take(self._rows_to_draw_from(trend)), self.scales.nepers
        whitener = inverse_root(self.process.covariance.among(known)) / nepers
        return draw_trends(trend, known.sites.xy, (known.values + known.sites.level) * nepers, whitener)

    def _rows_to_draw_from(self, trend: PathLoss) -> Indices:
        """Of a large survey: the readings beside the sources, and an even thinning."""
        beside = nearest(self.tree, self._sources_m(trend), _BESIDE_SOURCE)[1]
        return np.union1d(beside, self.positions.thinned(MAX_DRAW_READINGS))

    def _sources_m(self, trend: PathLoss) -> Floats:
        return trend.sources * self.scales.reach_m + self.scales.centre_m


def in_batches(
    predict: Callable[[Floats, Nearby], tuple[Floats, ...]], tree: KDTree, xy_m: Floats, neighbours: int
) -> list[Floats]:
    """Batches bound the memory. Each has one search for its nearest positions, which all its steps share."""
    batches = np.array_split(xy_m, len(xy_m) // (4 * _CHUNK) + 1)
    parts = [predict(batch, nearest(tree, batch, neighbours)) for batch in batches]
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def fit_field(
    positions: DistinctPositions,
    values: Floats,
    below_floor: Mask,
    *,
    path_loss: bool,
    extra_variance: Floats | float = 0.0,
) -> KrigedField:
    """``values`` has one entry per position, and they are not all equal. ``path_loss`` needs them in dB.

    ``extra_variance`` is noise that a value is known to have, on top of the field's own.
    """
    xy_m = positions.xy_m
    scales = Scales(np.median(xy_m, axis=0), positions.reach_m(), float(values.mean()), float(values.std()))
    # Rounding removes the last bits, in which readings that differ by a gain or an offset would disagree.
    standard = np.round((values - scales.mean) / scales.std, 9)
    if path_loss and scales.nepers:
        some = positions.thinned(MAX_TREND_READINGS)
        trend = fit_path_loss(scales.plane(xy_m[some]), standard[some] * scales.nepers, below_floor[some])
        scales = replace(scales, trend=trend)
    sites = scales.sites(xy_m)
    freedom = np.empty((len(xy_m), 0))
    if scales.trend is not None and len(xy_m) <= LARGE:
        freedom = scales.trend.freedom(sites.xy) / scales.nepers
    readings = Residuals(
        sites,
        standard - sites.level,
        # Repeats average out the receiver's noise, but not the fading at that very spot. Each is given half.
        0.5 + 0.5 / positions.counts,
        np.zeros(len(xy_m)) + extra_variance / scales.std**2,
        freedom,
    )
    process = _fit_process(positions, readings, below_floor)
    mean, variance = process.leave_one_out()
    squared_z = (readings.values - mean) ** 2 / (variance + readings.extra_variance)
    # A bound that the prediction keeps to says nothing about the size of its error.
    squared_z[below_floor & (mean < readings.values)] = 1.0
    tree, held_out = KDTree(xy_m), (mean + sites.level) * scales.std + scales.mean
    calibration = Calibration.of(tree, squared_z)
    return KrigedField(
        positions, scales, process, held_out, variance * scales.std**2, squared_z, calibration, tree
    )


def _fit_process(positions: DistinctPositions, readings: Residuals, below_floor: Mask) -> Process:
    blocks = blocks_of(positions)
    # At first, a position where nothing was heard is put at the trend, if that is below its floor.
    guess = replace(readings, values=np.where(below_floor, np.minimum(readings.values, 0.0), readings.values))
    process = Process(fit_covariance(guess, blocks), guess, tile(readings.sites.xy, positions.spacing_m))
    if not below_floor.any():
        return process
    rows = np.flatnonzero(below_floor)
    for _ in range(REFITS):
        process = process.below(rows, readings.values[rows])
        process = replace(process, covariance=fit_covariance(process.readings, blocks))
    return process.below(rows, readings.values[rows])
