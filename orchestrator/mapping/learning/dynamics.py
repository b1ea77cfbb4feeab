"""How a layer behaves from run to run, and how that is learned from its own readings.

A reading is the sum of its sensor's lasting level, a change that neighbours share, a change of the sensor's
own, and noise. Both changes fade in time. A level that is not settled yet is itself a spatial field plus an
offset. Levels are in dB or a like scale, distances in units of the site's side, and time in runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.methods.kriging.likelihood import inverse_root

# The logarithms of variances, of ranges and of a time in runs.
NOISE, SHARED, SHARED_RANGE, OWN, FADING_TIME, LEVEL, LEVEL_RANGE, OFFSET = range(8)

_FIRST_GUESS = np.log([2.0, 1.0, 0.5, 0.2, 3.0, 60.0, 0.3, 8.0])
_FIRST_PRECISION = np.array([2.5, 3.0, 1.0, 2.5, 1.5, 2.5, 1.0, 2.0]) ** -2
# No receiver repeats itself to better than 0.3 dB for long, even if a short record says so.
_LOWEST = np.log([0.09, 1e-3, 0.02, 1e-3, 0.2, 1e-2, 0.01, 1e-2])
_HIGHEST = np.log([1e6, 1e6, 5.0, 1e6, 200.0, 1e6, 5.0, 1e6])
_MEAN_VARIANCE = 100.0
# What older readings taught loses this share of its weight in each run, so that a site may change its ways.
FORGETTING = 0.08
MAX_STEPS = 12
_MAX_STEP = 1.5
_CONVERGED = 1.0


@dataclass(frozen=True)
class Points:
    """Sensors at some runs. ``level_variance`` is NaN where the sensor's level is not settled."""

    sensor: Indices
    xy: Floats
    run: Floats
    level_variance: Floats

    def take(self, rows: Indices | Mask) -> Self:
        return replace(self, **{each.name: getattr(self, each.name)[rows] for each in fields(self)})


@dataclass(frozen=True)
class Departures(Points):
    """Readings less their settled level or else a common mean. Each has ``noise_share`` of the noise."""

    values: Floats
    noise_share: Floats


class _Pairs:
    """All that the covariance needs of two sets of points."""

    def __init__(self, rows: Points, columns: Points) -> None:
        self.distance = cdist(rows.xy, columns.xy)
        self.lag = np.abs(rows.run[:, None] - columns.run)
        self.same = rows.sensor[:, None] == columns.sensor
        self.unsettled = np.isnan(rows.level_variance)[:, None] & np.isnan(columns.level_variance)
        self.settled = self.same * np.nan_to_num(columns.level_variance)


@dataclass(frozen=True)
class Dynamics:
    """``logs`` is the best fit. ``prior`` and ``precision`` sum up the readings that are no longer kept.

    ``information`` is what the readings of the last fit added to ``precision``.
    """

    logs: Floats
    prior: Floats
    precision: Floats
    information: Floats

    @classmethod
    def unknown(cls) -> Self:
        return cls(_FIRST_GUESS, _FIRST_GUESS, _FIRST_PRECISION, np.zeros(len(_FIRST_GUESS)))

    def __getitem__(self, parameter: int) -> float:
        return float(np.exp(self.logs[parameter]))

    def variance(self, points: Points, *, change_only: bool = False) -> Floats:
        """Of the true level at each point, before any recent reading is seen."""
        level = np.nan_to_num(points.level_variance, nan=self[LEVEL] + self[OFFSET] + _MEAN_VARIANCE)
        return np.asarray(self[SHARED] + self[OWN] + level * (not change_only))

    def between(self, rows: Points, columns: Points, *, change_only: bool = False) -> Floats:
        pairs = _Pairs(rows, columns)
        return self._total(pairs, self._terms(pairs, change_only), change_only)

    def among(self, readings: Departures) -> Floats:
        return self._with_noise(self.between(readings, readings), readings)

    def fitted(self, blocks: Sequence[Departures]) -> Self:
        """The most probable parameters, from the present ones on. Blocks count as independent."""
        pairs, found = [_Pairs(block, block) for block in blocks], self
        for _ in range(MAX_STEPS if blocks else 0):
            scores = [found._score(*each) for each in zip(blocks, pairs, strict=True)]
            slope = sum(score[0] for score in scores) - self.precision * (found.logs - self.prior)
            curvature = sum(score[1] for score in scores) + np.diag(self.precision)
            free = ~(((found.logs <= _LOWEST) & (slope < 0)) | ((found.logs >= _HIGHEST) & (slope > 0)))
            step = np.zeros(len(slope))
            step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
            logs = np.clip(found.logs + np.clip(step, -_MAX_STEP, _MAX_STEP), _LOWEST, _HIGHEST)
            information = np.maximum(1 / np.linalg.inv(curvature).diagonal() - self.precision, 0.0)
            found = replace(found, logs=logs, information=information)
            if step @ slope < _CONVERGED:
                break
        return found

    def after_dropping(self, share: float) -> Self:
        """Keep what that share of the fitted readings taught."""
        old = (1 - FORGETTING) * self.precision
        parts = [
            (old, self.prior),
            (FORGETTING * _FIRST_PRECISION, _FIRST_GUESS),
            (share * self.information, self.logs),
        ]
        precision = np.sum([weight for weight, _ in parts], axis=0)
        prior = np.sum([weight * logs for weight, logs in parts], axis=0) / precision
        return replace(self, prior=prior, precision=precision)

    def _terms(self, pairs: _Pairs, change_only: bool = False) -> dict[int, Floats]:
        fading = _decay(pairs.lag, self[FADING_TIME])
        terms = {
            SHARED: self[SHARED] * fading * _decay(pairs.distance, self[SHARED_RANGE]),
            OWN: self[OWN] * fading * pairs.same,
        }
        if not change_only and pairs.unsettled.any():
            terms[LEVEL] = self[LEVEL] * pairs.unsettled * _decay(pairs.distance, self[LEVEL_RANGE])
            terms[OFFSET] = self[OFFSET] * (pairs.unsettled & pairs.same)
        return terms

    def _total(self, pairs: _Pairs, terms: dict[int, Floats], change_only: bool = False) -> Floats:
        fixed = 0.0 if change_only else pairs.settled + _MEAN_VARIANCE * pairs.unsettled
        return np.asarray(sum(terms.values(), fixed))

    def _with_noise(self, matrix: Floats, readings: Departures) -> Floats:
        np.fill_diagonal(matrix, matrix.diagonal() + self[NOISE] * readings.noise_share)
        return matrix

    def _score(self, readings: Departures, pairs: _Pairs) -> tuple[Floats, Floats]:
        """The slope of the log-likelihood, and its curvature by average information."""
        terms = self._terms(pairs)
        root = inverse_root(self._with_noise(self._total(pairs, terms), readings))
        inverse = root.T @ root
        weights = inverse @ readings.values
        terms[NOISE] = np.diag(self[NOISE] * readings.noise_share)
        terms[SHARED_RANGE] = terms[SHARED] * (pairs.distance / self[SHARED_RANGE])
        terms[FADING_TIME] = (terms[SHARED] + terms[OWN]) * (pairs.lag / self[FADING_TIME])
        if LEVEL in terms:
            terms[LEVEL_RANGE] = terms[LEVEL] * (pairs.distance / self[LEVEL_RANGE])
        pulls, slope = np.zeros((len(self.logs), len(weights))), np.zeros(len(self.logs))
        for parameter, derivative in terms.items():
            pulls[parameter] = derivative @ weights
            slope[parameter] = (pulls[parameter] @ weights - np.vdot(inverse, derivative)) / 2
        curvature = pulls @ inverse @ pulls.T / 2
        # Where a variance is far too large the average information vanishes, but the slope does not.
        return slope, curvature + np.diag(np.maximum(-slope, 0.0))


def _decay(gaps: Floats, length: float) -> Floats:
    # Past this exponent exp underflows, which is very slow.
    return np.asarray(np.exp(np.maximum(gaps * (-1.0 / length), -60.0)))
