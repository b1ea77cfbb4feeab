"""A Gaussian process, conditioned on readings tile by tile."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas
from scipy.special import log_ndtr

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.methods.kriging.covariance import Covariance, Residuals, Sites
from orchestrator.mapping.methods.kriging.likelihood import inverse_root
from orchestrator.mapping.methods.kriging.tiles import Tile

# Small enough for the matrices of one chunk to stay in the processor's cache.
_CHUNK_ENTRIES = 50_000
_KEPT_ENTRIES = 2_000_000
_FLOOR_PASSES = 4
_DAMPING = 0.7
_TINY = 1e-12


@dataclass(frozen=True)
class Process:
    covariance: Covariance
    readings: Residuals
    tiles: Tile

    def predict(self, sites: Sites, columns: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of a new reading at each site.

        Each of the ``columns`` holds a value for each reading, and gives a column of means.
        """
        count = len(sites.xy)
        means, explained, shares = np.zeros((count, columns.shape[1])), np.zeros(count), np.zeros(count)
        for rows, points, blend in self.tiles.cover(sites.xy):
            known = self.readings.take(rows)
            root = self._root(rows, known)
            weights, size = root.T @ (root @ columns[rows]), _CHUNK_ENTRIES // len(rows)
            for start in range(0, len(points), size):
                chunk, share = points[start : start + size], blend[start : start + size]
                cross = self.covariance.between(sites.take(chunk), known.sites)
                means[chunk] += share[:, None] * (cross @ weights)
                whitened = blas.dtrmm(1.0, root, cross.T, lower=True, overwrite_b=True)
                explained[chunk] += share * np.einsum("ij,ij->j", whitened, whitened)
                shares[chunk] += share
        means /= shares[:, None]
        variance = np.maximum(self.covariance.variance(sites) - explained / shares, 0.0)
        return means, variance

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and variance of each reading, given all the others."""
        readings = self.readings
        sums = np.zeros((3, len(readings.values)))
        for rows, points, blend in self.tiles.cover(readings.sites.xy):
            known = readings.take(rows)
            refitted = known.trend_freedom.size
            root = (
                inverse_root(self.covariance.among_refitted(known)) if refitted else self._root(rows, known)
            )
            own = root[:, np.minimum(np.searchsorted(rows, points), len(rows) - 1)]
            variance = 1.0 / np.einsum("ij,ij->j", own, own)
            residual = (root @ readings.values[rows]) @ own * variance
            sums[:, points] += blend * np.array([residual, variance, np.ones(len(points))])
        residual, variance = sums[:2] / sums[2]
        return readings.values - residual, np.maximum(variance - readings.extra_variance, _TINY)

    def below(self, rows: Indices, floors: Floats) -> "Process":
        """Take these readings as "at most the floor", by expectation propagation.

        Each becomes a stand-in value with its own variance, which has the effect of its bound.
        """
        process = self
        for done in range(_FLOOR_PASSES):
            mean, variance = (part[rows] for part in process.leave_one_out())
            std = np.sqrt(variance)
            headroom = np.clip((floors - mean) / std, -30.0, 4.0)
            hazard = np.exp(-0.5 * headroom**2 - log_ndtr(headroom)) / np.sqrt(2 * np.pi)
            shrinkage = hazard * (hazard + headroom)
            precision = shrinkage / (variance * (1.0 - shrinkage))
            stand_in = mean - std / (hazard + headroom)
            values, extra_variance = process.readings.values.copy(), process.readings.extra_variance.copy()
            if done:
                new, old = _DAMPING * precision, (1 - _DAMPING) / extra_variance[rows]
                precision, stand_in = new + old, (new * stand_in + old * values[rows]) / (new + old)
            values[rows], extra_variance[rows] = stand_in, 1.0 / precision
            process = replace(
                process, readings=replace(process.readings, values=values, extra_variance=extra_variance)
            )
        return process

    def _root(self, rows: Indices, known: Residuals) -> Floats:
        """Checking a tile and predicting in it need the same factor, so up to 16 MB of them are kept."""
        if (root := self._roots.get(key := rows.tobytes())) is None:
            root = inverse_root(self.covariance.among(known))
            if len(self._roots) * root.size < _KEPT_ENTRIES:
                self._roots[key] = root
        return root

    @cached_property
    def _roots(self) -> dict[bytes, Floats]:
        return {}
