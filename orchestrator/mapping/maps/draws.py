"""Samples of a map's errors, which tell how far its cells err together."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions

COUNT = 64
PROBES = 600
# A stored error is a whole number of these steps.
_STEP = 1 / 32


@dataclass(frozen=True)
class Draws:
    """``errors`` has a row for each sample of the posterior, and a column for each of some ``cells`` of a
    floor.

    They are in standard deviations of a new reading. Their variance is under 1 by the reading's own noise.
    """

    cells: Indices
    errors: Floats

    @classmethod
    def rounded(cls, cells: Indices, errors: Floats) -> Self:
        """As they are stored, so that a stored map gives the same intervals."""
        return cls(cells, np.clip(np.rint(errors / _STEP), -127, 127) * _STEP)

    def to_array(self) -> Any:
        """The cells as four bytes each, and then the errors."""
        cells = self.cells.astype("<i4").view(np.int8).reshape(-1, 4).T
        return np.vstack([cells, np.rint(self.errors / _STEP).astype(np.int8)])

    @classmethod
    def from_array(cls, array: Any) -> Self:
        return cls(np.ascontiguousarray(array[:4].T).view("<i4")[:, 0].astype(np.intp), array[4:] * _STEP)


@dataclass(frozen=True)
class DrawsByFloor:
    """Each floor's are made on first use, from its name and the cells to draw at. It may have none."""

    make: Callable[[str, Indices], Draws | None]
    _known: dict[str, Draws | None] = field(default_factory=dict)

    def on(self, floor: str, grid: Grid, inside: Mask) -> Draws | None:
        if floor not in self._known:
            self._known[floor] = self.make(floor, probes(grid, inside))
        return self._known[floor]


def probes(grid: Grid, inside: Mask) -> Indices:
    """Some cells of the site, evenly spread."""
    cells = np.flatnonzero(inside)
    rows, columns = np.divmod(cells, grid.shape[1])
    stride = int(np.ceil(np.sqrt(len(cells) / PROBES)))
    if (
        len(lattice := cells[(rows % stride == stride // 2) & (columns % stride == stride // 2)])
        >= len(cells) / 2 / stride**2
    ):
        return np.asarray(lattice)
    # A site of thin strips may fall between the lines of the lattice.
    positions = DistinctPositions.of(grid.centres()[cells])
    return np.asarray(cells[np.isin(positions.of_reading, positions.thinned(PROBES))])
