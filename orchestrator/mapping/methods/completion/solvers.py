"""Convex matrix completion. Unknown entries are NaN, and results scale with their input."""

import math
from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.data.arrays import Floats

_RELAXATION = 1.6
_BALANCE_EVERY = 5
_BALANCE_UNTIL = 200
_IMBALANCE = 2.0


@dataclass(frozen=True)
class Solution:
    """``residual`` is the relative error that the solver compares with its tolerance."""

    matrix: Floats
    iterations: int
    residual: float
    converged: bool


def shrink(matrix: Floats, threshold: float) -> Floats:
    """Lower every singular value by ``threshold``, but not below zero.

    The eigenvectors of the smaller Gram matrix cost less than an SVD. They blur only singular values
    under 1e-8 of the largest, and those are cut off.
    """
    if matrix.shape[0] > matrix.shape[1]:
        return shrink(matrix.T, threshold).T
    squares, vectors = np.linalg.eigh(matrix @ matrix.T)
    kept = squares > threshold**2
    vectors = vectors[:, kept]
    return np.asarray((vectors * (1.0 - threshold / np.sqrt(squares[kept]))) @ (vectors.T @ matrix))


def minimise_nuclear_norm(
    partial: Floats, *, noise_std: float = 0.0, tolerance: float = 1e-4, max_iterations: int = 2000
) -> Solution:
    """The matrix of least nuclear norm whose root-mean-square misfit is at most ``noise_std``, by ADMM.

    >>> minimise_nuclear_norm(np.array([[4.0, 2.0], [2.0, np.nan]])).matrix.round(2).tolist()
    [[4.0, 2.0], [2.0, 1.0]]
    """
    known = np.flatnonzero(~np.isnan(partial))
    scale = float(np.abs(partial.flat[known]).max(initial=0.0))
    target = partial.flat[known] / (scale or 1.0)
    radius, size = noise_std / (scale or 1.0) * math.sqrt(len(known)), _norm(target)
    fitted = np.zeros(partial.shape)
    if size <= radius:
        return Solution(fitted, 0, 0.0, True)
    fitted.flat[known] = target
    threshold = 0.1 * size
    dual = np.zeros(partial.shape)
    iteration, residual = 0, math.inf
    while residual > tolerance and iteration < max_iterations:
        iteration += 1
        previous = fitted
        low_rank = shrink(previous - dual, threshold)
        proposal = _RELAXATION * low_rank + (1.0 - _RELAXATION) * previous + dual
        misfit = proposal.flat[known] - target
        fitted = proposal.copy()
        fitted.flat[known] = target + misfit * min(1.0, radius / (_norm(misfit) or 1.0))
        dual = proposal - fitted
        primal_error = _norm(low_rank - fitted) / size
        dual_error = _norm(fitted - previous) / (_norm(dual) or 1.0)
        residual = max(primal_error, dual_error)
        # The best threshold depends on the spectrum. It is frozen in the end, which ensures convergence.
        if iteration % _BALANCE_EVERY == 0 and iteration <= _BALANCE_UNTIL:
            factor = 1.0
            if primal_error > _IMBALANCE * dual_error:
                factor = 0.5
            elif dual_error > _IMBALANCE * primal_error:
                factor = 2.0
            threshold, dual = threshold * factor, dual * factor
    return Solution(fitted * scale, iteration, residual, residual <= tolerance)


def threshold_singular_values(
    partial: Floats, *, weight: float = 5.0, tolerance: float = 1e-4, max_iterations: int = 2000
) -> Solution:
    """Minimise τ‖X‖* + ½‖X‖² through the known entries, by singular value thresholding.

    τ is ``weight`` · √(rows · columns) · the entries' root mean square. The method is gradient ascent on a
    dual whose gradient has Lipschitz constant 1, so the usual step of 1.2 / sampling ratio can diverge.
    A step of 1 cannot, and momentum with restarts wins back the speed.
    """
    known = np.flatnonzero(~np.isnan(partial))
    scale = float(np.abs(partial.flat[known]).max(initial=0.0))
    matrix, lifted = np.zeros(partial.shape), np.zeros(partial.shape)
    if scale == 0:
        return Solution(matrix, 0, 0.0, True)
    target = partial.flat[known] / scale
    size = _norm(target)
    threshold = weight * size * math.sqrt(partial.size / len(known))
    # Any smaller multiple of the entries would be shrunk to nothing.
    dual = ahead = target * (threshold / size)
    iteration, run, residual = 0, 0, math.inf
    while residual > tolerance and iteration < max_iterations:
        iteration += 1
        lifted.flat[known] = ahead
        matrix = shrink(lifted, threshold)
        gradient = target - matrix.flat[known]
        residual = _norm(gradient) / size
        step = ahead + gradient - dual
        run = run + 1 if gradient @ step > 0 else 0
        dual = dual + step
        ahead = dual + step * (run / (run + 3))
    return Solution(matrix * scale, iteration, residual, residual <= tolerance)


def _norm(array: Floats) -> float:
    return float(np.linalg.norm(array))
