"""The covariance of a radio field, and its derivatives.

It is the sum of a short-range exponential, a long-range part and a nugget. The long-range part may be smooth,
and it also decays with the change in bearing and range to the sources, because shadows run away from them.
All three may grow with the trend's level: readings near the noise floor vary less.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.mapping.data.arrays import Floats, Indices

# The parameters. All are logarithms, except for the last three.
SHORT, SHORT_RANGE, LONG, LONG_RANGE, NUGGET, SMOOTH, BEARING, RANGE, GROWTH, STRETCH, SHEAR = range(11)

# The prior variance of the mean, which kriging estimates afresh everywhere.
_MEAN_VARIANCE = 1.0
# It keeps the matrix positive definite for a field that is smooth and free of noise.
_JITTER = 1e-9
# Past this, exp underflows, which is very slow.
_MAX_EXPONENT = 60.0


@dataclass(frozen=True)
class Sites:
    """Points as the covariance sees them: position, trend level and view of the sources, all of order 1."""

    xy: Floats
    level: Floats
    view: Floats

    def take(self, rows: Indices) -> Self:
        return type(self)(self.xy.take(rows, axis=0), self.level[rows], self.view.take(rows, axis=0))


@dataclass(frozen=True)
class Residuals:
    """One value per site, less the trend.

    Its noise is ``nugget_share`` of the nugget, plus ``extra_variance``.
    ``trend_freedom`` has a column for each of the trend's terms.
    """

    sites: Sites
    values: Floats
    nugget_share: Floats
    extra_variance: Floats
    trend_freedom: Floats

    def take(self, rows: Indices) -> "Residuals":
        return Residuals(
            self.sites.take(rows),
            self.values[rows],
            self.nugget_share[rows],
            self.extra_variance[rows],
            self.trend_freedom[rows],
        )


@dataclass(frozen=True)
class Covariance:
    parameters: Floats

    def amplitude(self, sites: Sites) -> Floats:
        return np.asarray(np.exp(self.parameters[GROWTH] * np.tanh(sites.level)))

    def nugget(self, sites: Sites) -> Floats:
        return np.asarray(np.exp(self.parameters[NUGGET]) * self.amplitude(sites) ** 2)

    def variance(self, sites: Sites) -> Floats:
        """Of a new reading at each site."""
        sill = np.exp(self.parameters[[SHORT, LONG, NUGGET]]).sum()
        return np.asarray(sill * self.amplitude(sites) ** 2 + _MEAN_VARIANCE)

    def between(self, rows: Sites, columns: Sites) -> Floats:
        """Without the nugget. This is the inner loop of every map, so it works in place."""
        logs, sizes = self.parameters, np.exp(self.parameters)
        short = cdist(rows.xy @ self._stretch, columns.xy @ self._stretch, "sqeuclidean")
        long = short * sizes[LONG_RANGE] ** -2
        if rows.view.size:
            lengths = sizes[[BEARING, BEARING, RANGE]]
            long += cdist(rows.view / lengths, columns.view / lengths, "sqeuclidean")
        long += sizes[SMOOTH] ** 2
        total = _decay(short, sizes[SHORT_RANGE], logs[SHORT])
        total += _decay(long, 1.0, logs[LONG] + sizes[SMOOTH])
        if rows.view.size:
            total *= self.amplitude(rows)[:, None]
            total *= self.amplitude(columns)
        total += _MEAN_VARIANCE
        return total

    def among(self, readings: Residuals) -> Floats:
        matrix = self.between(readings.sites, readings.sites)
        noise = self.nugget(readings.sites) * readings.nugget_share + readings.extra_variance
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + _JITTER) + noise)
        return matrix

    def among_refitted(self, readings: Residuals) -> Floats:
        """For fitting and checking: with the trend's terms unknown too, so that its fit does not flatter."""
        matrix = self.among(readings)
        if readings.trend_freedom.size:
            matrix += readings.trend_freedom @ readings.trend_freedom.T
        return matrix

    def derivatives(self, readings: Residuals) -> dict[int, Floats]:
        """Of ``among``, by each parameter that has an effect on it."""
        sites, logs, sizes = readings.sites, self.parameters, np.exp(self.parameters)
        east, north = (axis[:, None] - axis for axis in sites.xy.T)
        squared = cdist(sites.xy @ self._stretch, sites.xy @ self._stretch, "sqeuclidean")
        parts = {LONG_RANGE: squared / sizes[LONG_RANGE] ** 2}
        if sites.view.size:
            for name, view in ((BEARING, sites.view[:, :2]), (RANGE, sites.view[:, 2:])):
                parts[name] = cdist(view / sizes[name], view / sizes[name], "sqeuclidean")
        amplitude = np.outer(self.amplitude(sites), self.amplitude(sites))
        near, far = np.sqrt(squared) / sizes[SHORT_RANGE], np.sqrt(sum(parts.values()) + sizes[SMOOTH] ** 2)
        short = amplitude * np.exp(logs[SHORT] - np.minimum(near, _MAX_EXPONENT))
        long = amplitude * np.exp(logs[LONG] - np.minimum(far - sizes[SMOOTH], _MAX_EXPONENT))
        slope = long / far
        by_squared = -0.5 * (
            short / (near + 1e-12) / sizes[SHORT_RANGE] ** 2 + slope / sizes[LONG_RANGE] ** 2
        )
        found = {name: slope * part for name, part in parts.items()} | {
            SHORT: short,
            SHORT_RANGE: short * near,
            LONG: long,
            NUGGET: np.diag(self.nugget(sites) * readings.nugget_share),
            SMOOTH: sizes[SMOOTH] * (long - sizes[SMOOTH] * slope),
        }
        round_part = (east * east + north * north) / np.sqrt(1 + logs[STRETCH] ** 2 + logs[SHEAR] ** 2)
        found[STRETCH] = by_squared * (logs[STRETCH] * round_part + east * east - north * north)
        found[SHEAR] = by_squared * (logs[SHEAR] * round_part + 2 * east * north)
        if sites.view.size:
            tone = np.tanh(sites.level)
            found[GROWTH] = (short + long + found[NUGGET]) * (tone[:, None] + tone)
        return found

    @cached_property
    def _stretch(self) -> Floats:
        """It keeps areas, and after it equal distances have equal covariance."""
        stretch, shear = self.parameters[[STRETCH, SHEAR]]
        root = np.sqrt(np.sqrt(1 + stretch**2 + shear**2) + stretch)
        return np.array([[root, 0.0], [shear / root, 1 / root]])


def _decay(squared: Floats, length: float, log_height: float) -> Floats:
    """exp(log_height - distance / length), written over the squared distances."""
    np.sqrt(squared, out=squared)
    squared *= -1.0 / length
    squared += log_height
    np.maximum(squared, -_MAX_EXPONENT, out=squared)
    return np.exp(squared, out=squared)
