"""One transmitter's level where it is heard, on all floors: its path loss, and kriging of the rest."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.layers.building import Building
from orchestrator.mapping.layers.locating import Location
from orchestrator.mapping.layers.propagation import OFFSET_DB, Observed, Points, Propagation

# An antenna may be at this share of the height that fits the readings.
LOWER = 0.1
_CHUNK_ENTRIES = 40_000


@dataclass(frozen=True)
class PathLoss:
    """Equally probable positions of a transmitter, and the slope that fits each. ``storeys`` is by floor."""

    shared: Propagation
    storeys: Floats
    sources_m: Floats
    slopes: Floats

    @classmethod
    def fit(
        cls, observed: Observed, shared: Propagation, location: Location, storeys: Floats, root: Floats
    ) -> Self:
        """``root`` is the lower Cholesky factor of the readings' covariance."""
        nearness = shared.nearness(observed, location.sources_m, storeys)
        columns = np.column_stack([shared.remainder(observed), nearness - nearness.mean(axis=0)])
        whitened = solve_triangular(root, columns, lower=True, check_finite=False)
        precision = (whitened[:, 1:] ** 2).sum(axis=0) + shared.slope_spread**-2
        slopes = (whitened[:, 0] @ whitened[:, 1:] + shared.slope / shared.slope_spread**2) / precision
        return cls(shared, storeys, location.sources_m, np.maximum(slopes, 0.0))

    def at(self, points: Points) -> Floats:
        """In dB, but for a constant. A column for each position of the transmitter."""
        path = self.shared.nearness(points, self.sources_m, self.storeys) * self.slopes
        return np.asarray(path + self.shared.heard_db * points.heard[:, None])

    def sharper(self, points: Points) -> Floats:
        """What a lower antenna would add to ``at``. Readings that keep their distance cannot rule it out."""
        lower = replace(self.shared, height_m=LOWER * self.shared.height_m)
        high, low = (each.nearness(points, self.sources_m, self.storeys) for each in (self.shared, lower))
        return np.asarray((low - high) * self.slopes)


@dataclass(frozen=True)
class Field:
    """Its size is linear in the readings: the matrix that a variance needs is factorised on request."""

    observed: Observed
    shared: Propagation
    building: Building
    path_loss: PathLoss
    offset_db: float
    coefficients: Floats

    @classmethod
    def fit(cls, observed: Observed, shared: Propagation, building: Building, location: Location) -> Self:
        """Krige what the path loss from ``location`` leaves."""
        root = _root(observed, shared, building)
        path_loss = PathLoss.fit(observed, shared, location, building.apart[location.floor], root)
        rest = observed.levels - path_loss.at(observed).mean(axis=1)
        coefficients = cho_solve((root, True), rest - rest.mean(), check_finite=False)
        return cls(observed, shared, building, path_loss, float(rest.mean()), coefficients)

    def level(self, points: Points) -> Floats:
        """In dB. It never passes the floor's strongest reading, so that path loss invents no hot spot."""
        levels = [
            self.path_loss.at(part).mean(axis=1)
            + self.shared.covariance(part, self.observed, self.building) @ self.coefficients
            for part in self._parts(points)
        ]
        return np.asarray(np.minimum(np.concatenate(levels) + self.offset_db, self._highest(points)))

    def misses(self) -> tuple[Floats, Floats]:
        """How far each reading lies above what the others predict, and how far it usually would, in dB."""
        inverse = lapack.dtrtri(_root(self.observed, self.shared, self.building), lower=True)[0]
        variance = 1 / np.einsum("ij,ij->j", inverse, inverse)
        return self.coefficients * variance, np.sqrt(variance)

    def variance(self, points: Points) -> Floats:
        """Of a new reading, in dB², with the doubt about the transmitter's position and its peak."""
        shared, root = self.shared, _root(self.observed, self.shared, self.building)
        trends = self.path_loss.at(self.observed)
        known = solve_triangular(root, trends - trends.mean(axis=0), lower=True, check_finite=False)
        peaks = solve_triangular(root, self.path_loss.sharper(self.observed), lower=True, check_finite=False)
        prior = shared.shadowing_db**2 + shared.broad_db**2 + OFFSET_DB**2
        variances = []
        for part in self._parts(points):
            cross = shared.covariance(part, self.observed, self.building).T
            trend = self.path_loss.at(part)
            level = trend.mean(axis=1) + self.coefficients @ cross + self.offset_db
            cross = solve_triangular(root, cross, lower=True, check_finite=False, overwrite_b=True)
            doubt = (trend - trends.mean(axis=0) - cross.T @ known).var(axis=1)
            doubt += ((self.path_loss.sharper(part) - cross.T @ peaks) ** 2).mean(axis=1)
            doubt += np.maximum(level - self._highest(part), 0.0) ** 2
            variances.append(np.maximum(prior - np.einsum("ij,ij->j", cross, cross), 0.0) + doubt)
        return np.asarray(np.concatenate(variances) + shared.fading_db**2)

    def _highest(self, points: Points) -> Floats:
        highest = np.full(len(self.building.apart), -np.inf)
        np.maximum.at(highest, self.observed.floor, self.observed.levels)
        return np.where(np.isinf(highest), highest.max(), highest)[points.floor]

    def _parts(self, points: Points) -> list[Points]:
        step = _CHUNK_ENTRIES // min(max(len(self.observed), 16), 200)
        rows = (slice(start, start + step) for start in range(0, len(points.xy_m), step))
        return [Points(points.xy_m[part], points.floor[part], points.heard[part]) for part in rows]


def _root(observed: Observed, shared: Propagation, building: Building) -> Floats:
    return np.asarray(cholesky(shared.among(observed, building), lower=True, check_finite=False))
