"""Interpolation by the mean of the nearest readings."""

from dataclasses import dataclass

from scipy.spatial import KDTree

from orchestrator.mapping.arrays import Floats
from orchestrator.mapping.grid import Grid
from orchestrator.mapping.interfaces import Estimate, Model
from orchestrator.mapping.samples import Samples


@dataclass(frozen=True)
class NearestNeighbours:
    neighbours: int = 3

    def fit(self, samples: Samples, grid: Grid) -> Model:
        return _Fitted(KDTree(samples.xy_m), samples.values, min(self.neighbours, len(samples)))


@dataclass(frozen=True)
class _Fitted:
    tree: KDTree
    values: Floats
    neighbours: int

    def predict(self, xy_m: Floats) -> Estimate:
        _, nearest = self.tree.query(xy_m, k=list(range(1, self.neighbours + 1)))
        return Estimate(self.values[nearest].mean(axis=1))
