"""Fit the covariance by maximum likelihood, under a weak prior that keeps small surveys sensible."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import DistinctPositions, evenly, nearest
from orchestrator.mapping.methods.kriging.covariance import Covariance, Residuals

MAX_EXACT = 256
BLOCK = 128
MAX_BLOCKS = 12
# The patches that stand for a survey too large to be split into blocks.
PATCH = 64

_MAX_STEPS = 20
_SETTLED = 0.2
_LONGEST_STEP = 1.5
# In the order of the covariance's parameters. Variances are shares of the readings', ranges of the reach.
_PRIOR_MEAN = np.append(np.log([0.4, 0.05, 0.4, 0.3, 0.1, 0.05, 0.5, 1.0]), [0.0, 0.0, 0.0])
_PRIOR_STD = np.array([2.0, 1.2, 2.0, 1.2, 2.0, 1.5, 1.2, 1.2, 0.5, 0.3, 0.3])
_IS_VARIANCE = np.array([1, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0])
_WIDEST_DEPARTURE = np.array([14.0, 9.0, 9.0, 9.0, 14.0, 6.0, 6.0, 6.0, 2.0, 5.0, 5.0])


def blocks_of(positions: DistinctPositions) -> list[Indices]:
    """Groups of positions whose likelihoods are added: patches for the short range, a thinning for the long.

    Their number is limited, so the cost of a fit does not grow with the survey.
    """
    if len(positions) <= MAX_EXACT:
        return [np.arange(len(positions))]
    if len(positions) <= BLOCK * MAX_BLOCKS:
        patches = _halves(positions.xy_m, np.arange(len(positions)))
    else:
        centres = positions.xy_m[evenly(len(positions), MAX_BLOCKS + 1)[1:]]
        patches = list(nearest(KDTree(positions.xy_m), centres, PATCH)[1])
    return [*patches, positions.thinned(BLOCK)]


def fit_covariance(readings: Residuals, blocks: Sequence[Indices]) -> Covariance:
    """Newton's method, with the average information in place of the Hessian."""
    groups = [readings.take(block) for block in blocks]
    prior = _PRIOR_MEAN + _IS_VARIANCE * np.log(max(float(readings.values.var()), 1e-6))
    best, least, step = prior, np.inf, np.zeros(len(prior))
    for _ in range(_MAX_STEPS):
        trial = np.clip(best + step, prior - _WIDEST_DEPARTURE, prior + _WIDEST_DEPARTURE)
        costs, descents, curvatures = zip(
            *(_assess(Covariance(trial), group) for group in groups), strict=True
        )
        strain = (trial - prior) / _PRIOR_STD
        cost = sum(costs) + 0.5 * strain @ strain
        if cost > least + _SETTLED:
            step /= 3.0
            continue
        best, least, gain = trial, cost, least - cost
        descent = sum(descents) - strain / _PRIOR_STD
        step = np.linalg.solve(sum(curvatures) + np.diag(_PRIOR_STD**-2), descent)
        if min(gain, step @ descent / 2) < _SETTLED:
            break
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
    return Covariance(best)


def inverse_root(matrix: Floats) -> Floats:
    """The lower triangle R with RᵀR = the inverse of a covariance matrix, which is overwritten."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])


def _assess(covariance: Covariance, group: Residuals) -> tuple[float, Floats, Floats]:
    """The negative log-likelihood, its direction of descent, and its curvature."""
    root = inverse_root(covariance.among_refitted(group))
    precision = root.T @ root
    weights = precision @ group.values
    pulls, descent = np.zeros((len(_PRIOR_MEAN), len(weights))), np.zeros(len(_PRIOR_MEAN))
    for name, derivative in covariance.derivatives(group).items():
        pulls[name] = derivative @ weights
        descent[name] = 0.5 * (pulls[name] @ weights - np.vdot(precision, derivative))
    cost = 0.5 * group.values @ weights - np.log(root.diagonal()).sum()
    return float(cost), descent, 0.5 * pulls @ precision @ pulls.T


def _halves(xy_m: Floats, rows: Indices) -> list[Indices]:
    if len(rows) <= BLOCK:
        return [rows]
    along = xy_m[rows, np.argmax(np.ptp(xy_m[rows], axis=0))]
    ranked = rows[np.argsort(along, kind="stable")]
    return _halves(xy_m, ranked[: len(rows) // 2]) + _halves(xy_m, ranked[len(rows) // 2 :])
