"""Kriging from the nearest readings."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.arrays import Floats
from orchestrator.mapping.grid import Grid
from orchestrator.mapping.interfaces import Estimate, Model
from orchestrator.mapping.samples import Samples

NEIGHBOURS = 12


@dataclass(frozen=True)
class Kriging:
    def fit(self, samples: Samples, grid: Grid) -> Model:
        reach = float(np.ptp(samples.xy_m, axis=0).max()) / 5 or 1.0
        return _Fitted(KDTree(samples.xy_m / reach), samples.values, reach)


@dataclass(frozen=True)
class _Fitted:
    tree: KDTree
    values: Floats
    reach: float

    def predict(self, xy_m: Floats) -> Estimate:
        count = min(NEIGHBOURS, len(self.values))
        distance, near = self.tree.query(xy_m / self.reach, k=list(range(1, count + 1)))
        points = self.tree.data[near]
        among = np.exp(-np.linalg.norm(points[:, :, None] - points[:, None], axis=3)) + 0.05 * np.eye(count)
        towards = np.exp(-distance)
        weights = np.linalg.solve(among, towards[..., None])[..., 0]
        mean = self.values.mean()
        values = mean + (weights * (self.values[near] - mean)).sum(axis=1)
        return Estimate(values, self.values.std() * np.sqrt(1.05 - (weights * towards).sum(axis=1)))
