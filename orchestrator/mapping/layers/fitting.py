"""The shared parameters, by the likelihood of a sample of transmitters, and a check on held-out readings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.layers.field import Field
from orchestrator.mapping.layers.locating import Locator
from orchestrator.mapping.layers.propagation import Observed, Propagation
from orchestrator.mapping.layers.scale import NORMAL_90

MAX_TRANSMITTERS = 60
# Scans along one line say little about correlation across it, and the fit would run away.
MAX_STRETCH = 1.2
_STEPS = 8
# In the order of the fields of Propagation: so many are fitted as logarithms, and these bear on the matrix.
_POSITIVE = 8
_OF_SHADOWING = (0, 1, 2, 3, 4, 10)
_LEAST_DB = 0.2
_DELTA = 1e-4
_HELD_OUT = 1500
_FOLDS = 8
_PRIOR_READINGS = 20


@dataclass(frozen=True)
class Calibration:
    """The factor on the standard deviation at each of some predicted levels in dB."""

    levels: Floats
    factors: Floats

    def std(self, levels: Floats, variance: Floats) -> Floats:
        """In dB."""
        return np.asarray(np.interp(levels, self.levels, self.factors) * np.sqrt(variance))


def fit_shared(sample: Sequence[Observed], locator: Locator) -> Propagation:
    """Fisher scoring, under priors that are wide but carry a tiny survey."""
    side_m, building = locator.scans.side_m, locator.scans.building
    start = Propagation(4.0, 3.0, side_m / 12, 1.0, 3.0, side_m / 30, side_m / 30, 6.0, 22.0, 0.0, 0.0)
    prior = np.array(list(vars(start).values()))
    prior[:_POSITIVE] = np.log(prior[:_POSITIVE])
    precision = np.array([0.7, 0.7, 1.0, 1.0, 0.7, 0.7, 0.7, 0.3, 6.0, 4.0, 0.7]) ** -2.0
    longest = np.array([0.7] * _POSITIVE + [6.0, 6.0, 0.7])
    vector, locations = prior.copy(), [locator.locate(each) for each in sample]
    for _ in range(_STEPS if sample else 0):
        gradient, information = precision * (prior - vector), np.diag(precision)
        for each, location in zip(sample, locations, strict=True):
            more = _score(Field.fit(each, _shared(vector), building, location), vector)
            gradient, information = gradient + more[0], information + more[1]
        if abs(vector[-1]) >= MAX_STRETCH and gradient[-1] * vector[-1] > 0:
            information[-1, -1] = 1e12
        move = np.linalg.solve(information, gradient)
        vector += 0.8 * np.clip(move, -longest, longest)
        vector[[0, 4]] = np.maximum(vector[[0, 4]], np.log(_LEAST_DB))
        vector[-1] = np.clip(vector[-1], -MAX_STRETCH, MAX_STRETCH)
        if np.abs(move / longest).max() < 0.1:
            break
    return _shared(vector)


def calibrate(sample: Sequence[Observed], shared: Propagation, locator: Locator) -> Calibration:
    """Make 90 % intervals hold 90 % of held-out readings, weak and strong ones alike."""
    rng, levels, ratios = np.random.default_rng(0), [np.empty(0)], [np.empty(0)]
    folds = [rng.permutation(len(each)) % _FOLDS for each in sample]
    for number in range(_FOLDS):
        for each, fold in zip(sample, folds, strict=True):
            kept = each.take(fold != number)
            held = each.take((fold == number) & np.isin(each.floor, kept.floor))
            if len(held) and len(kept) > 1:
                field = Field.fit(kept, shared, locator.scans.building, locator.locate(kept))
                levels.append(field.level(held))
                ratios.append(np.abs(held.levels - levels[-1]) / np.sqrt(field.variance(held)))
        if sum(map(len, levels)) > _HELD_OUT:
            break
    level, ratio = np.concatenate(levels), np.concatenate(ratios)
    if not len(level):
        return Calibration(np.zeros(1), np.ones(1))
    groups = np.array_split(np.argsort(level, kind="stable"), int(np.clip(len(level) // 150, 1, 6)))
    factors = [
        (np.quantile(ratio[rows], 0.9) / NORMAL_90 * len(rows) + _PRIOR_READINGS)
        / (len(rows) + _PRIOR_READINGS)
        for rows in groups
    ]
    return Calibration(np.array([level[rows].mean() for rows in groups]), np.array(factors))


def _shared(vector: Floats) -> Propagation:
    return Propagation(*np.exp(vector[:_POSITIVE]).tolist(), *vector[_POSITIVE:].tolist())


def _score(field: Field, vector: Floats) -> tuple[Floats, Floats]:
    """The gradient of one transmitter's log likelihood, and its average information."""
    observed, storeys = field.observed, field.path_loss.storeys

    def moments(shared: Propagation, matrix: Floats | None) -> tuple[Floats, Floats]:
        nearness = shared.nearness(observed, field.path_loss.sources_m, storeys).mean(axis=1)
        nearness -= nearness.mean()
        matrix = shared.among(observed, field.building) if matrix is None else matrix
        rest = shared.remainder(observed) - shared.slope * nearness
        return rest, matrix + shared.slope_spread**2 * np.outer(nearness, nearness)

    plain = _shared(vector).among(observed, field.building)
    rest, matrix = moments(_shared(vector), plain)
    inverse = cho_solve(cho_factor(matrix, check_finite=False), np.eye(len(rest)), check_finite=False)
    weighted = inverse @ rest
    gradient, spreads, shifts = np.zeros(len(vector)), *np.zeros((2, len(vector), len(rest)))
    for index, moved in enumerate(vector + _DELTA * np.eye(len(vector))):
        other_rest, other = moments(_shared(moved), None if index in _OF_SHADOWING else plain)
        change = (other - matrix) / _DELTA
        spreads[index], shifts[index] = change @ weighted, (other_rest - rest) / _DELTA
        gradient[index] = (weighted @ spreads[index] - np.vdot(inverse, change)) / 2 - weighted @ shifts[
            index
        ]
    return gradient, spreads @ inverse @ spreads.T / 2 + shifts @ inverse @ shifts.T
