"""The strongest reading of a new scan, which may miss the best server or hear another above it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.layers.hearing import Neighbourhood

_DRAWS = 64


@dataclass(frozen=True)
class Contenders:
    """Levels and deviations in dB, and probabilities of being heard. Column 0 is each point's best server."""

    value: Floats
    std: Floats
    heard: Floats

    def with_unheard(self, nearby: Neighbourhood) -> "Contenders":
        """Past the scans, a transmitter that none of them heard may serve as well as those they did hear."""
        scans, count = nearby.scans, len(self.value)
        levels = scans.strongest_db
        chance = nearby.untested * (1 - nearby.silent) * scans.diversity
        heard = self.heard.copy()
        # Where nobody serves, the other outcome is a reading at the receiver's floor.
        heard[~heard.any(axis=1), 0] = 1.0
        return Contenders(
            np.column_stack([self.value, np.full(count, levels.mean())]),
            np.column_stack([self.std, np.full(count, levels.std())]),
            np.column_stack([heard, chance]),
        )

    def about(self, level: Floats) -> tuple[Floats, Floats]:
        """The mean and the root mean square of the strongest reading less ``level``, if anything is heard.

        The second is never under the best server's own deviation.
        """
        rng, shares = np.random.default_rng(0), (np.arange(_DRAWS) + 0.5) / _DRAWS
        normal, uniform = (
            rng.permuted(np.tile(each, (self.value.shape[1], 1)), axis=1) for each in (ndtri(shares), shares)
        )
        offset, (sums, squares, draws) = self.value - level[:, None], np.zeros((3, len(level)))
        for z, u in zip(normal.T, uniform.T, strict=True):
            error = np.where(u < self.heard, offset + self.std * z, -np.inf).max(axis=1)
            draws += np.isfinite(error)
            error[~np.isfinite(error)] = 0.0
            sums += error
            squares += error**2
        contested = (self.heard[:, 1:] > 0).any(axis=1)
        mean, square = contested * np.array([sums, squares]) / np.maximum(draws, 1)
        return mean, np.maximum(self.std[:, 0], np.sqrt(square))
