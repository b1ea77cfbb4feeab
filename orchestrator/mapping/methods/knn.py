"""Interpolation by the mean of the nearest readings."""

from dataclasses import dataclass

from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions, nearest
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.interfaces import Estimate, Model


@dataclass(frozen=True)
class NearestNeighbours:
    neighbours: int = 3

    def fit(self, samples: Samples, grid: Grid) -> Model:
        # Repeats at one position count as one neighbour, or they would crowd out the others.
        positions = DistinctPositions.of(samples.xy_m)
        return _Fitted(KDTree(positions.xy_m), positions.mean(samples.values), self.neighbours)


@dataclass(frozen=True)
class _Fitted:
    tree: KDTree
    values: Floats
    neighbours: int

    def predict(self, xy_m: Floats) -> Estimate:
        return Estimate(self.values[nearest(self.tree, xy_m, self.neighbours)[1]].mean(axis=1))
