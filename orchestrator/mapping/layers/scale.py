"""The model works in decibels. This brings readings in any unit to a scale that behaves like them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.units import Unit

NORMAL_90 = 1.6449
_DB_PER_NEPER = 10 / math.log(10)
_USUAL_SPREAD_DB = 12.0


@dataclass(frozen=True)
class LevelScale:
    """Logarithmic above ``knee`` if there is one, or else ``per_db`` of the unit for each dB.

    No value that comes back is below ``lowest``.

    >>> np.diff(LevelScale(knee=1e-15).to_db(np.array([1e-12, 1e-11]))).round(3).tolist()
    [10.0]
    """

    knee: float | None = None
    per_db: float = 1.0
    lowest: float = -math.inf

    @classmethod
    def of(cls, readings: Readings) -> Self:
        """Powers and other values with high peaks are taken by their logarithm; a percentage is not."""
        if readings.unit.is_decibel:
            return cls()
        values = readings.values[np.isfinite(readings.values)]
        lowest, spread, sizes = (
            min(0.0, float(values.min())),
            float(values.std()),
            np.abs(values[values != 0]),
        )
        if spread <= 1e-9 * np.abs(values).max() + 1e-150:
            return cls(None, max(float(np.abs(values).max()) / 100, 1e-150), lowest)
        is_power = Unit("W").convert(1.0, readings.unit) is not None
        if not is_power and sizes.max() < 5 * np.median(sizes):
            return cls(None, spread / _USUAL_SPREAD_DB, lowest)
        # Negative values are noise, and nothing weaker than that can be told apart.
        noise = 2 * float(np.median(-values[values < 0])) if lowest else 0.0
        return cls(max(noise, float(sizes.min()) / 2, 1e-15 * float(sizes.max())), 1.0, lowest)

    def to_db(self, values: Floats) -> Floats:
        return values / self.per_db if self.knee is None else _DB_PER_NEPER * np.arcsinh(values / self.knee)

    def from_db(self, levels: Floats) -> Floats:
        if self.knee is None:
            return np.maximum(levels * self.per_db, self.lowest)
        return np.maximum(self.knee * np.sinh(np.clip(levels / _DB_PER_NEPER, -60, 60)), self.lowest)

    def std_from_db(self, levels: Floats, std: Floats) -> Floats:
        """Such that the usual 90 % interval about ``from_db(levels)`` holds about 90 %."""
        if self.knee is None:
            return std * self.per_db
        # The true interval is lopsided. The wider it is, the more of its misses lie above a symmetric one.
        reach = 1.28 + (NORMAL_90 - 1.28) * np.exp(-std / 3)
        return np.asarray((self.from_db(levels + reach * std) - self.from_db(levels)) / NORMAL_90)
