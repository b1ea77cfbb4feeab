"""The model works in decibels. A scale brings readings in any unit to levels that behave like them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.data.units import Unit

DB_PER_NEPER = 10.0 / math.log(10.0)
# A radio field has about this standard deviation over a site, and so do the levels of any other quantity.
USUAL_STD_DB = 10.0
# Values less skewed than this are near enough to Gaussian as they are. So are those, such as percentages,
# whose largest is less than this many times their median.
MIN_SKEWNESS, MIN_PEAK = 1.0, 5.0
POWERS = (0.0, 0.25, 0.5, 1.0)

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_MAX_NEPERS = 600.0


@dataclass(frozen=True)
class Scale:
    """Linear below ``knee``, and above it a ``power`` of the value, where 0 stands for the logarithm.

    So it takes zeros, and noise below zero. Without a knee it is linear throughout. ``step`` is what
    then counts as 1 dB. No value comes back larger than ``largest``.

    >>> np.diff(Scale(1e-15).forward(np.array([1e-12, 1e-11]))).round(3).tolist()
    [10.0]
    """

    knee: float | None = None
    step: float = 1.0
    power: float = 0.0
    largest: float = math.inf

    @classmethod
    def logarithmic(cls, values: Floats) -> Self:
        """The knee lies at the weakest readings, or at the level of the noise if some are negative."""
        size = np.abs(values[values != 0])
        if not len(size):
            return cls(1.0)
        weakest, middle, strong = np.quantile(size, [0.05, 0.5, 0.95]).tolist()
        negative = -values[values < 0]
        noise = min(float(np.median(negative)), middle) if len(negative) > 0.02 * len(values) else 0.0
        return cls(max(weakest / 2, 2 * noise, 1e-12 * strong, 1e-150))

    @classmethod
    def fitted(cls, xy_m: Floats, values: Floats, unit: Unit) -> "Scale":
        """Decibels for a radio power. For other skewed values, the power that suits their differences."""
        if unit.is_decibel or not len(values):
            return cls()
        values = values[order := np.lexsort((values, *xy_m.T))]
        if not np.ptp(values) > max(1e-12 * np.abs(values).max(), 1e-150):
            return cls(None, max(float(np.abs(values).max()) / 100, 1e-150))
        log, best = cls.logarithmic(values), cls()
        if unit.is_power and values.min() > 0:
            return cls(float(values.min()) / 10)
        if (((values - values.mean()) / values.std()) ** 3).mean() >= MIN_SKEWNESS and np.abs(
            values
        ).max() >= MIN_PEAK * np.median(np.abs(values)):
            others = nearest(KDTree(xy_m[order]), xy_m[order], 5)[1][:, 1:]
            mean_nepers = np.abs(log.forward(values)).mean() / DB_PER_NEPER

            def misfit(scale: Scale) -> float:
                """Box and Cox's, of each value beside its neighbours."""
                levels = scale.forward(values)
                return float(
                    np.log(np.std(levels - levels[others].mean(axis=1)) + 1e-300) - scale.power * mean_nepers
                )

            best = min((replace(log, power=power) for power in POWERS), key=misfit)
        if best.knee is not None and best.power == 0:
            return best
        best = cls() if best.power == 1 else best
        return replace(best, step=float(best.forward(values).std()) / USUAL_STD_DB)

    @property
    def is_decibel(self) -> bool:
        """Whether levels are true decibels, in which a transmitter's signal falls with log distance."""
        return self.step == 1.0 and self.power == 0.0

    def forward(self, values: Floats) -> Floats:
        if self.knee is None:
            return values / self.step
        nepers = np.arcsinh(values / self.knee)
        if self.power:
            nepers = np.sign(nepers) * np.expm1(self.power * np.abs(nepers)) / self.power
        return np.asarray(DB_PER_NEPER * nepers / self.step)

    def inverse(self, levels: Floats) -> Floats:
        if self.knee is None:
            return levels * self.step
        nepers = levels * self.step / DB_PER_NEPER
        if self.power:
            nepers = np.sign(nepers) * np.log1p(self.power * np.abs(nepers)) / self.power
        most = min(math.asinh(self.largest / self.knee), _MAX_NEPERS)
        return np.asarray(self.knee * np.sinh(np.clip(nepers, -most, most)))

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation, in the readings' unit, of a level that is Gaussian."""
        std = np.sqrt(variance)
        if self.knee is None:
            return mean * self.step, std * self.step
        outcomes = np.array([self.inverse(mean + node * std) for node in _NODES])
        expected = np.average(outcomes, axis=0, weights=_WEIGHTS)
        return expected, np.sqrt(np.average((outcomes - expected) ** 2, axis=0, weights=_WEIGHTS))
