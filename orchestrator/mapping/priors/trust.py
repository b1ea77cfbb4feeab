"""How far to follow the prior, from place to place: as far as that has predicted held-out readings."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.positions import nearest

NEIGHBOURS = 16
# How many readings the weight of the whole map counts for beside the local ones. The best is taken.
PULLS = (np.inf, 16.0, 4.0, 1.0)
# A prior has no weight until it beats luck by the first of these standard errors, and all from the second.
EVIDENCE = (1.5, 3.0)
_CHUNK = 50_000


@dataclass(frozen=True)
class Trust:
    """A weight from 0, for the map without the prior, to 1, for the map with it.

    ``moves`` is how far the prior moves each held-out prediction, squared, and ``gains`` is that move times
    the miss that it should undo. The ratio of their sums is the weight with the least squared error.
    """

    tree: KDTree
    gains: Floats
    moves: Floats
    usual: float
    pull: float
    belief: float

    @classmethod
    def of(cls, xy_m: Floats, misses: Floats, shifts: Floats, scale: Floats) -> Self:
        """``misses`` are those of the map without the prior, whose usual size at each point is ``scale``."""
        misses, shifts = misses / scale, shifts / scale
        gains, moves = misses * shifts, shifts**2
        usual = float(np.clip(gains.sum() / (moves.sum() or 1.0), 0.0, 1.0))
        left = misses - usual * shifts
        # The larger of two standard errors: a few lucky readings must not pass for evidence.
        luck = np.sqrt(max(moves @ left**2, moves.sum() * np.mean(left**2))) or 1e-300
        belief = float(np.interp(gains.sum() / luck, EVIDENCE, (0.0, 1.0)))
        tree = KDTree(xy_m)
        options = [cls(tree, gains, moves, usual, pull, belief) for pull in PULLS]
        return min(options, key=lambda each: float(np.sum((misses - each.held_out() * shifts) ** 2)))

    def at(self, xy_m: Floats) -> Floats:
        parts = np.array_split(xy_m, len(xy_m) // _CHUNK + 1)
        return np.concatenate([self._weights(part, skip=0) for part in parts])

    def held_out(self) -> Floats:
        """The weight at each reading, by the other readings."""
        return self._weights(self.tree.data, skip=1)

    def _weights(self, xy_m: Floats, skip: int) -> Floats:
        if np.isinf(self.pull):
            return np.full(len(xy_m), self.belief * self.usual)
        distance, near = nearest(self.tree, xy_m, NEIGHBOURS + skip)
        distance, near = distance[:, skip:], near[:, skip:]
        taper = 1.0 - distance / np.maximum(distance[:, -1:], np.finfo(float).tiny)
        pull = self.pull * self.moves.mean() or 1.0
        gains, moves = ((taper * each[near]).sum(axis=1) for each in (self.gains, self.moves))
        return np.asarray(self.belief * np.clip((gains + pull * self.usual) / (moves + pull), 0.0, 1.0))
