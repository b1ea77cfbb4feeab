"""The factor by which the model's variance has proved wrong, from one part of the survey to another."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.positions import Nearby, nearest

NEIGHBOURS = 32
# How many readings the survey's usual factor counts for beside the local ones. The likeliest is taken.
PRIORS = (2.5, 8.0, 25.0, 80.0)
_MAX_SQUARED_Z = 10.0
BLENDED = 6


@dataclass(frozen=True)
class Calibration:
    """Each position has a factor, which holds within the radius of the neighbours that it was found from.

    ``checked_m`` is how far from the other readings the held-out ones lay: no larger gap was tested.
    """

    tree: KDTree
    factors: Floats
    radii_m: Floats
    checked_m: float

    @classmethod
    def of(cls, tree: KDTree, squared_z: Floats) -> Self:
        """``squared_z`` is each squared held-out error, over the variance that the model gave it."""
        # One hot spot can make up most of the mean, which would widen the intervals of all the quiet ground.
        capped = np.minimum(squared_z, _MAX_SQUARED_Z * np.quantile(squared_z, 0.75))
        usual = (capped.sum() + PRIORS[0]) / (len(squared_z) + PRIORS[0])
        ratios = squared_z / usual
        distance, index = nearest(tree, tree.data, NEIGHBOURS)
        weights = _taper(distance)
        total, weight = (weights * ratios[index]).sum(axis=1), weights.sum(axis=1)

        def misfit(prior: float) -> float:
            """Local factors that only follow luck predict the errors that they have not seen worse."""
            others = (total - ratios + prior) / (weight - 1 + prior)
            return float(np.sum(np.log(others) + 5 * np.log1p(ratios / others / 4)))

        prior = min(PRIORS, key=misfit)
        checked_m = float(np.quantile(distance[:, min(3, distance.shape[1] - 1)], 0.9))
        return cls(
            tree, usual * (total + prior) / (weight + prior), np.maximum(distance[:, -1], 1e-9), checked_m
        )

    def at(self, xy_m: Floats) -> tuple[Floats, Floats]:
        """The factor at each point, and how many metres it lies past the gaps that were checked."""
        nearby = nearest(self.tree, xy_m, BLENDED)
        return self.factor(nearby), self.beyond_m(nearby)

    def factor(self, nearby: Nearby) -> Floats:
        distance, index = nearby[0][:, :BLENDED], nearby[1][:, :BLENDED]
        weights = _taper(distance) / (1.0 + (distance / self.radii_m[index]) ** 4)
        # With no position near, the factor is the usual one.
        factor = ((weights * self.factors[index]).sum(axis=1) + 0.02 * self.factors.mean()) / (
            weights.sum(axis=1) + 0.02
        )
        return np.asarray(factor)

    def beyond_m(self, nearby: Nearby) -> Floats:
        return np.maximum(nearby[0][:, 0] - self.checked_m, 0.0)


def _taper(distance: Floats) -> Floats:
    return np.asarray(1.0 - distance / np.maximum(distance[:, -1:], np.finfo(float).tiny))
