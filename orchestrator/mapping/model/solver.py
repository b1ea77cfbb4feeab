"""The one solver: a kernel conditioned on observations, patch by patch."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import evenly, nearest
from orchestrator.mapping.model.kernel import JITTER, Kernel, Observations
from orchestrator.mapping.model.patches import Patches, groups
from orchestrator.mapping.model.terms import Inputs, Matrix

# A joint covariance is conditioned on at most so many observations: those nearest to its points.
MAX_JOINT = 800
# The matrices of one chunk of points stay in the processor's cache.
_CHUNK_ENTRIES = 40_000
# Factors are kept for reuse up to 24 MB.
_KEPT_ENTRIES = 6_000_000


def inverse_root(matrix: Floats) -> Floats:
    """The lower triangle R with RᵀR = the inverse of a covariance matrix.

    Rounding can leave that of a smooth field without noise indefinite. It then gets the least noise that
    mends it.
    """
    for share in (0.0, 1e-5, 1e-4, 1e-3, 1e-2):
        factor, failed = lapack.dpotrf(
            (matrix + share * np.diag(matrix.diagonal()) if share else matrix).T, lower=True
        )
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
    raise np.linalg.LinAlgError("the covariance is not positive definite")


@dataclass(frozen=True)
class _Factor:
    """Universal kriging on some observations (Rasmussen and Williams, Gaussian Processes, section 2.7).

    A point with the covariances k and the features f has the mean k·weights + f·coefficients, and the
    variance of the decays − |root k|² + |coefficient_root f − absorbed k|².
    """

    described: list[Floats]
    root: Matrix
    absorbed: Matrix
    coefficient_root: Floats
    weights: Floats
    coefficients: Floats
    precision: Floats

    def whitened(self, cross: Matrix, features: Floats) -> tuple[Matrix, Floats]:
        """The two vectors in the variance, with a column for each point. ``cross`` is overwritten."""
        open_part = self.coefficient_root @ features.T - self.absorbed @ cross.T
        return blas.strmm(1.0, self.root, cross.T, lower=True, overwrite_b=True), open_part


class Solver:
    """Means and variances are those of the process itself, without the noise of a new reading.

    One that is to be ``repeated`` with other observations keeps its matrices of covariance.
    """

    def __init__(
        self, kernel: Kernel, observations: Observations, patches: Patches, *, repeated: bool = False
    ) -> None:
        self.repeated = repeated
        self.kernel, self.observations, self.patches = kernel, observations, patches
        points = observations.points
        self._described, self._features = kernel.described(points), kernel.features(points)
        self._residuals = observations.values - kernel.mean(points)
        self._own_noise = kernel.noise_variance(points)
        self._noise = self._own_noise + observations.extra
        self._factors: dict[int, _Factor] = {}
        self._matrices: dict[bytes, Matrix] = {}

    def with_observations(self, observations: Observations, *, last: bool) -> "Solver":
        """For other values and variances at the same points."""
        other = copy(self)
        other.observations, other._factors = observations, {}
        other._residuals = self._residuals + observations.values - self.observations.values
        other._noise = self._own_noise + observations.extra
        other.repeated = not last
        return other

    def predict(self, points: Inputs, places: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance at these points, whose ``places`` are like those of the patches."""
        kernel = self.kernel
        described, features = kernel.described(points), kernel.features(points)
        mean, variance = kernel.mean(points), kernel.variance(points)
        for number, members, blend in self.patches.cover(places):
            factor = self._factor(number)
            step = max(_CHUNK_ENTRIES // len(factor.weights), 1)
            for start in range(0, len(members), step):
                rows, share = members[start : start + step], blend[start : start + step]
                cross, own = (
                    kernel.between([each[rows] for each in described], factor.described),
                    features[rows],
                )
                mean[rows] += share * (cross @ factor.weights + own @ factor.coefficients)
                known, unknown = factor.whitened(cross, own)
                variance[rows] += share * (_squares(unknown) - _squares(known))
        return mean, np.maximum(variance, 0.0)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each observation given all others, with the kernel's noise."""
        misses, variance = np.empty((2, len(self.observations)))
        for number, own in enumerate(groups(self.patches.home, len(self.patches.rows))):
            if len(own):
                factor, at = self._factor(number), np.searchsorted(self.patches.rows[number], own)
                variance[own] = 1 / factor.precision[at]
                misses[own] = factor.weights[at] * variance[own]
        return self.observations.values - misses, np.maximum(
            variance - self.observations.extra, self._own_noise
        )

    def covariance(self, points: Inputs, places: Floats) -> Floats:
        """Between every two points. Its diagonal is the variance that ``predict`` gives."""
        whole = len(self.patches.rows) == 1
        factor = self._factor(0) if whole else self._factorised(self._rows_around(places))
        described = self.kernel.described(points)
        cross = self.kernel.between(described, factor.described)
        known, unknown = factor.whitened(cross, self.kernel.features(points))
        matrix: Floats = unknown.T @ unknown + (self.kernel.between(described, described) - known.T @ known)
        if len(self.observations) > MAX_JOINT:
            scale = np.sqrt(self.predict(points, places)[1] / np.maximum(matrix.diagonal(), 1e-12))
            matrix *= np.outer(scale, scale)
        return matrix

    def coefficients(self) -> Floats:
        """The transmitter's own coefficients in standard deviations, on average over some patches."""
        some = evenly(len(self.patches.rows), 16).tolist()
        return np.asarray(np.mean([self._factor(number).coefficients for number in some], axis=0))

    def _rows_around(self, places: Floats) -> Indices:
        if len(self.observations) <= MAX_JOINT:
            return np.arange(len(self.observations))
        near = nearest(KDTree(self.patches.places), places, 4)[1]
        ranked = np.concatenate([self.patches.coarse_first[: MAX_JOINT // 8], near.T.ravel()])
        return np.asarray(ranked[np.sort(np.unique(ranked, return_index=True)[1])[:MAX_JOINT]])

    def _factor(self, number: int) -> _Factor:
        if (factor := self._factors.get(number)) is None:
            factor = self._factorised(self.patches.rows[number])
            if len(self._factors) * factor.root.size < _KEPT_ENTRIES:
                self._factors[number] = factor
        return factor

    def _factorised(self, rows: Indices) -> _Factor:
        described = [each[rows] for each in self._described]
        if (kept := self._matrices.pop(key := rows.tobytes(), None)) is None:
            kept = self.kernel.between(described, described)
        if self.repeated and len(self._matrices) * kept.size < _KEPT_ENTRIES:
            self._matrices[key] = kept
        matrix = kept.astype(float)
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + JITTER) + self._noise[rows])
        root = inverse_root(matrix)
        features, values = root @ self._features[rows], root @ self._residuals[rows]
        coefficient_root = inverse_root(features.T @ features + np.eye(features.shape[1]))
        projection = coefficient_root @ features.T
        coefficients, absorbed = coefficient_root.T @ (projection @ values), projection @ root
        return _Factor(
            described,
            root.astype(np.float32),
            absorbed.astype(np.float32),
            coefficient_root,
            (values - features @ coefficients) @ root,
            coefficients,
            np.maximum(_squares(root) - _squares(absorbed), 1e-12),
        )


def _squares(matrix: np.ndarray) -> Floats:
    """The squared length of each column."""
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix))
