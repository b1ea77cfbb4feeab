"""Lone strong readings. Each has two explanations: a small transmitter beside the sensor, or a fault.

The model is fitted without them, and each then is a term of its own. Its mean is that of the two
explanations, and its interval reaches both. It ends halfway to the readings around it.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices, Mask

SLOPE_DB = 30.0
# A transmitter that the nearest neighbour does not hear must be close to the sensor. If it would have to be
# closer than about this, a fault is the likelier explanation.
CLOSE_M = 3.0
MAX_PROBABILITY = 0.5


@dataclass(frozen=True)
class Spots:
    """``levels`` are in dB, and ``probability`` is that of a transmitter.

    ``core_m`` is as far as a reading can be from the centre of its cell, which must show it in full.
    """

    xy_m: Floats = field(default_factory=lambda: np.empty((0, 2)))
    floor: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    transmitter: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    levels: Floats = field(default_factory=lambda: np.empty(0))
    probability: Floats = field(default_factory=lambda: np.empty(0))
    core_m: float = 0.0

    def rise(self, among: Mask, xy_m: Floats, level: Floats, others: KDTree) -> tuple[Floats, Floats]:
        """How far these spots would lift the ``level`` at each point, and the probability that they do."""
        rise, probability = np.zeros((2, len(xy_m)))
        if not among.any():
            return rise, probability
        distance_m, spot = KDTree(self.xy_m[among]).query(xy_m)
        past_m = np.maximum(distance_m - self.core_m, 0.0)
        loss_db = SLOPE_DB * np.log10(1 + past_m / max(self.core_m, 1e-9))
        rows = np.flatnonzero(self.levels[among][spot] - loss_db > level)
        # A spot that was fitted is one of the others, so the next of those counts.
        to_others_m = others.query(xy_m[rows], k=2)[0]
        to_other_m = np.where(np.isclose(to_others_m[:, 0], distance_m[rows]), to_others_m[:, 1], to_others_m[:, 0])
        share = np.maximum(1 - past_m[rows] / np.maximum(to_other_m, 1e-9), 0.0)
        rise[rows] = share * (self.levels[among][spot[rows]] - loss_db[rows] - level[rows])
        return rise, self.probability[among][spot]


def chance_of_transmitter(excess_db: Floats, to_neighbour_m: Floats) -> Floats:
    """For a reading that lies so far above its nearest neighbour."""
    farthest_m = to_neighbour_m * 10 ** (-excess_db / SLOPE_DB)
    return np.asarray(np.minimum(farthest_m**2 / (farthest_m**2 + CLOSE_M**2), MAX_PROBABILITY))
