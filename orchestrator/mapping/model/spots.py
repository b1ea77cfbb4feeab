"""Lone strong readings. Each has two explanations: a small transmitter beside the sensor, or a fault.

The model is fitted without them, and each then is a term of its own. Its mean is that of the two
explanations, and its interval reaches both. It ends halfway to the readings around it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.interfaces import Z_90
from orchestrator.mapping.model.prediction import Points, Prediction

ANY = -1
# The fall around a small transmitter, for each tenfold distance.
SLOPE_DB = 30.0
# A transmitter that the nearest neighbour does not hear must be close to the sensor. If it would have to be
# closer than about this, a fault is the likelier explanation.
CLOSE_M = 3.0
MAX_PROBABILITY = 0.5


@dataclass(frozen=True)
class Spots:
    """Each read ``levels`` in dB, or if that is NaN, ``rises`` above a usual reading. ``probability`` is that
    of a transmitter, and ``points`` names ``ANY`` one if it is not known.

    ``core_m`` is as far as a reading can be from the centre of its cell, which must show it in full.
    """

    points: Points = field(default_factory=lambda: Points.on(np.empty((0, 2))))
    levels: Floats = field(default_factory=lambda: np.empty(0))
    rises: Floats = field(default_factory=lambda: np.empty(0))
    probability: Floats = field(default_factory=lambda: np.empty(0))
    core_m: float = 0.0

    def added_to(self, found: Prediction, points: Points, scans: Sequence[KDTree]) -> Prediction:
        """The points are all of one transmitter. ``scans`` are those of each floor."""
        own = (self.points.transmitter == points.transmitter[0]) | (self.points.transmitter == ANY)
        if not own.any():
            return found
        height, chance = np.zeros((2, len(points)))
        for floor in np.intersect1d(self.points.floor[own], points.floor).tolist():
            rows, spots = points.floor == floor, np.flatnonzero(own & (self.points.floor == floor))
            height[rows], chance[rows] = self._height(
                spots, points.xy_m[rows], found.take(np.flatnonzero(rows)), scans[floor]
            )
        lift, rise = chance * height, (1 - chance) * height
        error = np.sqrt(found.error**2 + lift * rise)
        return replace(
            found,
            value=found.value + lift,
            error=error,
            lift=found.lift + lift,
            rise=np.maximum(found.rise, rise),
        )

    def _height(
        self, spots: Indices, xy_m: Floats, found: Prediction, scans: KDTree
    ) -> tuple[Floats, Floats]:
        """How far the nearest spot would lift each point, and the probability that it does."""
        distance_m, nearest = KDTree(self.points.xy_m[spots]).query(xy_m)
        spot, past_m = spots[nearest], np.maximum(distance_m - self.core_m, 0.0)
        height = np.where(
            np.isnan(self.levels[spot]),
            self.rises[spot] + Z_90 * found.error,
            self.levels[spot] - found.value,
        )
        height = np.maximum(height - SLOPE_DB * np.log10(1 + past_m / max(self.core_m, 1e-9)), 0.0)
        rows = np.flatnonzero(height)
        # The spot may be one of the scans, and then the next of those counts.
        first, second = scans.query(xy_m[rows], k=2)[0].T
        to_other_m = np.where(np.isclose(first, distance_m[rows]), second, first)
        height[rows] *= np.maximum(1 - past_m[rows] / np.maximum(to_other_m, 1e-9), 0.0)
        return height, self.probability[spot]


def chance_of_transmitter(excess_db: Floats, to_neighbour_m: Floats) -> Floats:
    """For a reading that lies so far above its nearest neighbour."""
    farthest_m = to_neighbour_m * 10 ** (-excess_db / SLOPE_DB)
    return np.asarray(np.minimum(farthest_m**2 / (farthest_m**2 + CLOSE_M**2), MAX_PROBABILITY))
