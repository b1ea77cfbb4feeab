"""The scale on which a site is learned: decibels, or one on which a linear unit behaves like them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.units import Unit
from orchestrator.mapping.methods.kriging.warp import Warp

# A radio field has about this standard deviation over a site.
USUAL_STD_DB = 10.0
# Values whose largest is this many times their median are taken in logarithms, as powers always are.
WIDE_RANGE = 30.0


@dataclass(frozen=True)
class Scale:
    """Logarithmic above ``knee``, if there is one. ``step`` is what counts as 1 dB."""

    knee: float | None = None
    step: float = 1.0

    @classmethod
    def of(cls, values: Floats, unit: Unit) -> Self:
        if unit.is_decibel:
            return cls()
        size = np.abs(values)
        if Unit("W").convert(1.0, unit) is not None or size.max() > WIDE_RANGE * np.median(size):
            return cls(Warp.logarithmic(values).knee)
        return cls(None, max(float(values.std()) / USUAL_STD_DB, float(size.mean()) / 1000) or 1.0)

    def forward(self, values: Floats) -> Floats:
        return Warp(self.knee).forward(values) / self.step

    def inverse(self, levels: Floats) -> Floats:
        return Warp(self.knee).inverse(levels * self.step)

    def spread(self, levels: Floats, variance: Floats) -> Floats:
        """The standard deviation in the readings' own unit."""
        return Warp(self.knee).back(levels * self.step, variance * self.step**2)[1]
