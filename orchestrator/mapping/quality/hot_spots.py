"""Puts lone strong readings back on a map that was fitted without them, or that smoothed them away.

Each has two explanations: a small transmitter beside the sensor, or a fault. The value is their mean, by how
probable each is, and the interval reaches both. The effect ends halfway to the readings around it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.interfaces import Z_90, Estimate, Model

EXPONENT = 3.0
# A transmitter that the nearest neighbour does not hear must be close to the sensor. If it would have to be
# closer than about this, a fault is the likelier explanation.
CLOSE_M = 3.0
MAX_PROBABILITY = 0.5


@dataclass(frozen=True)
class WithHotSpots:
    """``core_m`` is as far as a reading can be from the centre of its cell, which must show it in full."""

    model: Model
    spots: KDTree
    values: Floats
    probability: Floats
    others: KDTree
    core_m: float
    decibel: bool

    @classmethod
    def of(
        cls, model: Model, samples: Samples, peaks: Mask, excess_db: Floats, usual: Mask, grid: Grid
    ) -> Self:
        """``peaks`` and ``usual`` each mark at least one of the samples."""
        spots, others = DistinctPositions.of(samples.xy_m[peaks]), KDTree(samples.xy_m[usual])
        farthest_m = others.query(spots.xy_m)[0] * 10 ** (-spots.mean(excess_db[peaks]) / (10 * EXPONENT))
        probability = np.minimum(farthest_m**2 / (farthest_m**2 + CLOSE_M**2), MAX_PROBABILITY)
        core_m, values = float(np.hypot(*grid.step_m)) / 2, spots.mean(samples.values[peaks])
        return cls(model, KDTree(spots.xy_m), values, probability, others, core_m, samples.unit.is_decibel)

    def predict(self, xy_m: Floats) -> Estimate:
        return self.added_to(self.model.predict(xy_m), xy_m)

    def added_to(self, smooth: Estimate, xy_m: Floats) -> Estimate:
        distance_m, spot = self.spots.query(xy_m)
        fading = (self.core_m / np.maximum(distance_m, self.core_m)) ** EXPONENT
        level = self.values[spot] + 10 * np.log10(fading) if self.decibel else self.values[spot] * fading
        rise = np.maximum(level - smooth.values, 0.0)
        reached = np.flatnonzero((rise > 0) & (distance_m > self.core_m))
        to_other_m = np.maximum(self.others.query(xy_m[reached])[0], 1e-9)
        rise[reached] *= np.maximum(1 - (distance_m[reached] - self.core_m) / to_other_m, 0.0)
        probability = self.probability[spot]
        values = smooth.values + probability * rise
        if smooth.std is None:
            return Estimate(values)
        spread = np.sqrt(probability * (1 - probability)) * rise
        rmse = np.hypot(smooth.std if smooth.rmse is None else smooth.rmse, spread)
        return Estimate(
            values, np.hypot(smooth.std, np.maximum(spread, (1 - probability) * rise / Z_90)), rmse
        )
