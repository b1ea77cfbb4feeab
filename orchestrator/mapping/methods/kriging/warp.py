"""Scales on which heavy-tailed linear readings are about Gaussian. They take zeros, and noise below zero."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.positions import nearest

DB_PER_NEPER = 10.0 / math.log(10.0)
MIN_SKEWNESS = 1.0
POWERS = (0.0, 0.25, 0.5, 1.0)

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_MAX_NEPERS = 600.0


@dataclass(frozen=True)
class Warp:
    """Linear below ``knee``, and above it a ``power`` of the value: 0 stands for decibels.

    Without a knee, values stay as they are. ``largest`` is the largest size that a value is thought to have.

    >>> np.diff(Warp(1e-15).forward(np.array([1e-12, 1e-11]))).round(3).tolist()
    [10.0]
    """

    knee: float | None = None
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
        return cls(max(weakest / 2, 2 * noise, 1e-12 * strong, 1e-150), 0.0, 1.5 * float(size.max()))

    @classmethod
    def fitted(cls, xy_m: Floats, values: Floats) -> "Warp":
        """For skewed values, the power at which differences between neighbours are likeliest."""
        if (
            not np.ptp(values) > 1e-150
            or (((values - values.mean()) / values.std()) ** 3).mean() < MIN_SKEWNESS
        ):
            return cls()
        log, others = cls.logarithmic(values), nearest(KDTree(xy_m), xy_m, 5)[1][:, 1:]
        mean_nepers = np.abs(log.forward(values)).mean() / DB_PER_NEPER

        def misfit(warp: Warp) -> float:
            warped = warp.forward(values)
            spread = np.std(warped - warped[others].mean(axis=1))
            return float(np.log(spread + 1e-300) - warp.power * mean_nepers)

        best = min((cls(log.knee, power, log.largest) for power in POWERS), key=misfit)
        return cls() if best.power == 1 else best

    def forward(self, values: Floats) -> Floats:
        if self.knee is None:
            return values
        nepers = np.arcsinh(values / self.knee)
        if self.power:
            nepers = np.sign(nepers) * np.expm1(self.power * np.abs(nepers)) / self.power
        return np.asarray(DB_PER_NEPER * nepers)

    def inverse(self, warped: Floats) -> Floats:
        if self.knee is None:
            return warped
        nepers = warped / DB_PER_NEPER
        if self.power:
            nepers = np.sign(nepers) * np.log1p(self.power * np.abs(nepers)) / self.power
        most = min(math.asinh(self.largest / self.knee), _MAX_NEPERS)
        return np.asarray(self.knee * np.sinh(np.clip(nepers, -most, most)))

    def back(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of a value that is Gaussian on the warped scale."""
        std = np.sqrt(variance)
        if self.knee is None:
            return mean, std
        outcomes = np.array([self.inverse(mean + node * std) for node in _NODES])
        expected = np.average(outcomes, axis=0, weights=_WEIGHTS)
        return expected, np.sqrt(np.average((outcomes - expected) ** 2, axis=0, weights=_WEIGHTS))
