"""Kriging as a reconstructor: the scale to work on, and the surveys too small or too flat to fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions, Nearby
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.interfaces import Z_90, Estimate
from orchestrator.mapping.methods.kriging.calibration import BLENDED
from orchestrator.mapping.methods.kriging.field import KrigedField, fit_field, in_batches
from orchestrator.mapping.methods.kriging.tiles import LARGE
from orchestrator.mapping.methods.kriging.unseen import WITNESSES, possible_rise_db
from orchestrator.mapping.methods.kriging.warp import Warp
from orchestrator.mapping.threads import one_thread

# The weight of the model without a trend: its standard deviation before the readings are seen, and its range.
WEIGHT_STD = 0.15
WEIGHT_LIMITS = (0.1, 0.8)
MIN_REPEATED_POSITIONS = 10


@dataclass(frozen=True)
class Flat:
    value: float
    std: float

    def predict(self, xy_m: Floats) -> Estimate:
        return Estimate(np.full(len(xy_m), self.value), np.full(len(xy_m), self.std))


@dataclass(frozen=True)
class Kriged:
    """``std`` is that of a new reading at the point, so it includes noise and fading.

    Point sources are only one account of a field, so a model with a trend is averaged with one without.
    """

    positions: DistinctPositions
    values: Floats
    below_floor: Mask
    warp: Warp
    field: KrigedField
    limits: tuple[float, float]
    path_loss: bool
    repeat_std: float = 0.0

    def predict(self, xy_m: Floats) -> Estimate:
        return self.predict_with_warped(xy_m)[0]

    def predict_warped(self, xy_m: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance, on the scale of ``warp``."""
        mean, variance = in_batches(self._warped, self.field.tree, xy_m, BLENDED)
        return mean, variance

    def predict_with_warped(self, xy_m: Floats) -> tuple[Estimate, Floats, Floats]:
        """The estimate, and the mean and variance that it is made from."""
        with one_thread():
            *layers, mean, variance = in_batches(self._estimate, self.field.tree, xy_m, WITNESSES)
        return Estimate(*layers), mean, variance

    def _estimate(self, xy_m: Floats, nearby: Nearby) -> tuple[Floats, ...]:
        mean, variance = self._warped(xy_m, nearby)
        values, error = self.warp.back(mean, variance)
        shown = np.clip(values, *self.limits)
        # A map shows nothing stronger than was read, but its interval must not hide what the model expects.
        error = np.hypot(error, np.maximum(values - shown, 0.0))
        error = np.maximum(error, self.repeat_std)
        rise = possible_rise_db(self.field, self.values, nearby, shown) if self.path_loss else 0.0
        return shown, np.hypot(error, rise / Z_90), error, mean, variance

    def _warped(self, xy_m: Floats, nearby: Nearby) -> tuple[Floats, Floats]:
        mean, variance = self.field.predict_batch(xy_m, nearby)
        if self._plain is None:
            return mean, variance
        plain, weight = self._plain
        other, other_variance = plain.predict_batch(xy_m, nearby)
        variance += weight * (other_variance - variance) + weight * (1 - weight) * (other - mean) ** 2
        return mean + weight * (other - mean), variance

    def held_out(self) -> Floats:
        """Each position, predicted from all the others."""
        return np.clip(self.warp.back(self.field.held_out, self.field.calibrated())[0], *self.limits)

    def held_out_warped(self) -> Floats:
        """The same on the scale of ``warp``, and averaged as ``predict_warped`` does."""
        plain, weight = self._plain or (self.field, 0.0)
        return self.field.held_out + weight * (plain.held_out - self.field.held_out)

    @cached_property
    def _plain(self) -> tuple[KrigedField, float] | None:
        """The model without a trend, and its weight: a half, unless held-out errors clearly favour one."""
        if self.field.scales.trend is None or len(self.positions) > LARGE:
            return None
        plain, heard = (
            fit_field(self.positions, self.values, self.below_floor, path_loss=False),
            ~self.below_floor,
        )
        misses, shift = (
            (self.values - self.field.held_out)[heard],
            (plain.held_out - self.field.held_out)[heard],
        )
        stiffness = (misses @ misses) / max(len(misses), 1) / WEIGHT_STD**2
        weight = (misses @ shift + stiffness / 2) / (shift @ shift + stiffness or 1.0)
        return plain, float(np.clip(weight, *WEIGHT_LIMITS))


class KrigingMethod:
    """A method that passes through the readings, and needs three positions. ``label`` names it in reports."""

    label: ClassVar[str] = "kriging"


@dataclass(frozen=True)
class Kriging(KrigingMethod):
    """Kriging with a covariance fitted by likelihood. Readings in dB are kriged in dB.

    ``path_loss`` looks for sources in dB readings, and uses the fall of power with distance if that fits.
    """

    path_loss: bool = True

    def fit(self, samples: Samples, grid: Grid) -> Kriged | Flat:
        """A model whose ``predict`` takes metres, and gives values in the unit of the samples."""
        positions = DistinctPositions.of(samples.xy_m)
        values = positions.mean(samples.values)
        if np.ptp(values) <= max(1e-12 * np.abs(values).max(), 1e-150):
            offsets = samples.values - samples.values.min()
            return Flat(float(samples.values.min() + np.sort(offsets).mean()), float(np.sort(offsets).std()))
        below_floor = np.bincount(positions.of_reading, samples.below_floor) == positions.counts
        decibel = samples.unit.is_decibel
        path_loss = self.path_loss and decibel
        warp = Warp() if decibel else Warp.fitted(positions.xy_m, values)
        with one_thread():
            field = fit_field(positions, warp.forward(values), below_floor, path_loss=path_loss)
        # No estimate leaves the range of the readings, but for where nothing was heard.
        lowest = float(values.min())
        if below_floor.any():
            lowest = -np.inf if decibel else min(0.0, lowest)
        limits, repeat_std = (
            (lowest, float(values.max())),
            _repeat_std(positions, samples) if decibel else 0.0,
        )
        return Kriged(positions, values, below_floor, warp, field, limits, path_loss, repeat_std)


def _repeat_std(positions: DistinctPositions, samples: Samples) -> float:
    """The usual scatter at one position. The model sees only means, but no new reading is surer than this."""
    if (repeated := positions.counts > 1).sum() < MIN_REPEATED_POSITIONS:
        return 0.0
    squares = positions.mean((samples.values - positions.mean(samples.values)[positions.of_reading]) ** 2)
    counts = positions.counts[repeated]
    return float(np.sqrt(np.median(squares[repeated] * counts / (counts - 1))))
