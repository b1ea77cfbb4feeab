"""The factor by which the model's variance has proved wrong, from place to place."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.arrays import Floats
from orchestrator.mapping.places import local_mean

NEIGHBOURS = 32
PRIOR = 2.5

_MAX_SURPRISE = 10.0


@dataclass(frozen=True)
class Calibration:
    """Each place has a factor, which holds within the radius of the neighbours that it was found from."""

    tree: KDTree
    factors: Floats
    radii_m: Floats

    @classmethod
    def of(cls, tree: KDTree, surprise: Floats) -> Self:
        """``surprise`` is each place's squared held-out error, over the variance that the model gave it."""
        # One hot spot can make up most of the mean, which would widen the intervals of all the quiet ground.
        capped = np.minimum(surprise, _MAX_SURPRISE * np.quantile(surprise, 0.75))
        usual = (capped.sum() + PRIOR) / (len(surprise) + PRIOR)
        factors = usual * local_mean(tree, surprise / usual, tree.data, NEIGHBOURS, PRIOR)
        radii_m = tree.query(tree.data, k=[min(NEIGHBOURS, tree.n)])[0][:, 0]
        return cls(tree, factors, np.maximum(radii_m, 1e-9))

    def at(self, xy_m: Floats) -> Floats:
        usual = float(self.factors.mean())
        return usual * local_mean(self.tree, self.factors / usual, xy_m, 6, 0.02, self.radii_m)

    def beyond_m(self, xy_m: Floats) -> Floats:
        """How far each point lies past the ground on which the model was checked."""
        return np.asarray(np.maximum(self.tree.query(xy_m)[0] - np.quantile(self.radii_m, 0.75), 0.0))
