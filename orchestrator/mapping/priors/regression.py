"""Readings as an offset, plus a slope times the prior, plus a kriged rest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.positions import DistinctPositions, nearest
from orchestrator.mapping.methods.kriging.field import KrigedField, fit_field
from orchestrator.mapping.methods.kriging.warp import DB_PER_NEPER
from orchestrator.mapping.priors.lookup import Levels

# A receiver's noise floor is looked for at these quantiles of the prior, and must explain this much.
FLOOR_QUANTILES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0)
FLOOR_GAIN_READINGS = 12.0
# Errors are taken to have Student's tails, so that ground where the prior is wrong does not bend the slope.
TAIL_DEGREES = 4.0
FADING_SHARES = (1.0, 0.5, 0.0)
_NEIGHBOURS = 4
_PASSES = 8


@dataclass(frozen=True)
class Line:
    """``slope`` times the prior. Its power is first added to a ``floor``, on the side that ``sign`` says.

    ``fading`` is the share of the prior's fading that the readings have too.
    """

    slope: float
    floor: float | None = None
    sign: float = 1.0
    fading: float = 1.0

    def shape(self, levels: Levels) -> tuple[Floats, Floats]:
        """The prior over its floor, and its standard deviation there."""
        values = levels.values + self.fading * levels.fading
        if self.floor is None:
            return values, levels.std
        above = self.sign * (values - self.floor) / DB_PER_NEPER
        return self.floor + self.sign * DB_PER_NEPER * np.logaddexp(above, 0.0), expit(above) * levels.std


@dataclass(frozen=True)
class Regression:
    """``held_out`` predicts each position from the others, with a slope that has not seen it either.

    ``usual_doubt`` is the variance that the prior's own doubt adds at nearly every reading, which the
    kriged ``rest`` has therefore met. That rest is usually ``offset``, give or take ``spread``.
    """

    line: Line
    slope_std: float
    rest: KrigedField
    held_out: Floats
    usual_doubt: float
    offset: float
    spread: float

    def predict(self, xy_m: Floats, levels: Levels) -> tuple[Floats, Floats, Floats, Floats]:
        """The mean, its variance, the variance of the prior's own doubt, and the rest less the offset."""
        (shape, std), (mean, variance) = self.line.shape(levels), self.rest.predict(xy_m)
        doubt = (self.line.slope * std) ** 2
        variance += np.maximum(doubt - self.usual_doubt, 0.0)
        return mean + self.line.slope * shape, variance, doubt, mean - self.offset


def fit_regression(
    xy_m: Floats, values: Floats, below_floor: Mask, levels: Levels, *, decibel: bool, path_loss: bool
) -> Regression | None:
    """The positions are distinct, and the prior has ``levels`` at all. None if those do not vary."""
    positions = DistinctPositions.of(xy_m)
    order = np.argsort(positions.of_reading)
    values, below_floor, levels = values[order], below_floor[order], levels.take(order)
    if len(positions) < len(xy_m) or not np.ptp(levels.values[~below_floor]) > 0:
        return None
    line = _first_line(positions.xy_m, values, levels, ~below_floor, decibel=decibel)
    shape, std = line.shape(levels)

    def rest_of(slope: float, *, path_loss: bool) -> tuple[KrigedField, float]:
        doubt, rest = (slope * std) ** 2, values - slope * shape
        usual = float(np.quantile(doubt, 0.25))
        # A prior that is the readings themselves leaves nothing, which has no covariance.
        rest[::2] += 1e-4 * values.std() * (rest.std() < 1e-4 * values.std())
        extra = np.maximum(doubt - usual, 0.0)
        return fit_field(positions, rest, below_floor, path_loss=path_loss, extra_variance=extra), usual

    first = rest_of(line.slope, path_loss=False)[0]
    slope = line.slope + _correction(first, shape, ~below_floor)[0]
    rest, usual = rest_of(slope, path_loss=path_loss)
    _, slope_std, flattery = _correction(rest, shape, ~below_floor)
    held_out = rest.held_out + slope * shape - flattery
    left = (values - slope * shape)[~below_floor]
    offset, spread = float(np.median(left)), float(1.48 * np.median(np.abs(left - np.median(left))))
    line = replace(line, slope=slope)
    return Regression(line, slope_std, rest, held_out[positions.of_reading], usual, offset, spread)


def _first_line(xy_m: Floats, values: Floats, levels: Levels, heard: Mask, *, decibel: bool) -> Line:
    """From how each reading differs from its neighbours: two maps may share a broad slope by chance."""
    others = nearest(KDTree(xy_m[heard]), xy_m[heard], _NEIGHBOURS + 1)[1][:, 1:]

    def detail(of: Floats) -> Floats:
        return np.asarray(of[heard] - of[heard][others].mean(axis=1))

    def fitted(line: Line) -> tuple[float, Line]:
        given, wanted = detail(line.shape(levels)[0]), detail(values)
        slope = _robust_slope(given, wanted)[0]
        return float(np.mean(np.abs(wanted - slope * given))), replace(line, slope=slope)

    misfit, line = min((fitted(Line(1.0, fading=share)) for share in FADING_SHARES), key=lambda fit: fit[0])
    if not decibel:
        return line
    sign = 1.0 if line.slope >= 0 else -1.0
    floors = sign * np.quantile(sign * levels.values[heard], FLOOR_QUANTILES)
    least, floored = min(
        (fitted(replace(line, floor=floor, sign=sign)) for floor in floors), key=lambda fit: fit[0]
    )
    return floored if least < misfit * np.exp(-FLOOR_GAIN_READINGS / 2 / heard.sum()) else line


def _correction(rest: KrigedField, shape: Floats, heard: Mask) -> tuple[float, float, Floats]:
    """The change of slope with the least held-out error, and the slope's standard error.

    Last is how much nearer each held-out prediction is for its reading having had a say in the slope.
    """
    process = rest.process
    centred = shape - shape.mean()
    detail = centred - replace(process, readings=replace(process.readings, values=centred)).leave_one_out()[0]
    misses = (process.readings.values + process.readings.sites.level) * rest.scales.std
    misses += rest.scales.mean - rest.held_out
    scale = np.sqrt(rest.calibrated() + process.readings.extra_variance * rest.scales.std**2)
    given, wanted = heard * detail / scale, heard * misses / scale
    change, weights = _robust_slope(given[heard], wanted[heard])
    leverage = np.zeros(len(shape))
    information = float(weights @ given[heard] ** 2) or 1e-300
    leverage[heard] = np.minimum(weights * given[heard] ** 2 / information, 0.9)
    spread = float(np.sqrt(np.mean(weights * (wanted - change * given)[heard] ** 2) / information))
    return change, spread, misses * leverage / (1 - leverage)


def _robust_slope(given: Floats, wanted: Floats) -> tuple[float, Floats]:
    """Through the origin, and the weight that each pair ends up with."""
    weights, slope = np.ones(len(given)), 0.0
    for _ in range(_PASSES):
        slope = float(weights @ (given * wanted) / (weights @ given**2 or 1.0))
        squares = (wanted - slope * given) ** 2
        weights = (TAIL_DEGREES + 1) / (TAIL_DEGREES + squares / (np.mean(weights * squares) or 1.0))
    return slope, weights
