"""Heights on a grid of cells."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.grid import Bounds

Heights = NDArray[np.float32]


class HeightSource(Protocol):
    """Heights that may be too many to hold, such as those of a country. A ``Raster`` is one too."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def affine(self) -> Floats: ...

    @property
    def crs(self) -> str | None: ...

    def window(self, rows: slice, columns: slice) -> "Raster":
        """These cells. Both slices have a start, a stop and the same step."""


@dataclass(frozen=True, eq=False)
class Raster:
    """Heights in metres, with NaN for a gap. Each is that of its cell's centre.

    ``affine`` is a 2 × 3 matrix that takes (column, row, 1) to (x, y), where (0, 0) is the first cell's
    outer corner, as in GDAL.

    >>> slope = Raster(np.array([[0, 10]], np.float32), np.array([[30.0, 0, 0], [0, 30, 0]]))
    >>> slope.at(np.array([[30.0, 15.0], [500.0, 0.0]])).tolist()
    [5.0, 10.0]
    """

    heights_m: Heights
    affine: Floats
    crs: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.heights_m.shape

    @property
    def step(self) -> float:
        """The shorter side of a cell."""
        return float(np.hypot(*self.affine[:, :2]).min())

    @property
    def bounds(self) -> Bounds:
        """West, south, east and north."""
        border = border_of(self)
        return (*border.min(axis=0).tolist(), *border.max(axis=0).tolist())

    def window(self, rows: slice, columns: slice) -> Self:
        heights_m = np.asarray(self.heights_m[rows, columns], np.float32)
        # Each cell that is kept stays at the centre of the larger cell that it now stands for.
        shift = (1 - rows.step) / 2
        move = np.array(
            [[rows.step, 0, columns.start + shift], [0, rows.step, rows.start + shift], [0, 0, 1]]
        )
        return replace(self, heights_m=heights_m, affine=self.affine @ move)

    def at(self, xy: Floats) -> Floats:
        """Interpolated between the centres. Past the edge the last height goes on."""
        return self.between(*cells_of(self, xy).T).astype(float)

    def between(self, columns: NDArray[Any], rows: NDArray[Any]) -> Heights:
        """As ``at``, from the positions that ``cells_of`` gives."""
        height, width = self.shape
        x, y = np.clip(columns - 0.5, 0, width - 1), np.clip(rows - 0.5, 0, height - 1)
        left, low = np.minimum(np.floor(x), max(width - 2, 0)), np.minimum(np.floor(y), max(height - 2, 0))
        x, y = (x - left).astype(np.float32, copy=False), (y - low).astype(np.float32, copy=False)
        cell = low.astype(np.intp) * width + left.astype(np.intp)
        flat, right, up = self.heights_m.ravel(), int(width > 1), width * (height > 1)
        one, other = flat.take(cell), flat[up:].take(cell)
        one += x * (flat[right:].take(cell) - one)
        other += x * (flat[up + right :].take(cell) - other)
        return np.asarray(one + y * (other - one))

    def nearest(self, columns: NDArray[Any], rows: NDArray[Any]) -> Heights:
        """The height of the cell itself, from the positions that ``cells_of`` gives."""
        height, width = self.shape
        cell = np.clip(rows, 0, height - 1).astype(np.intp) * width
        cell += np.clip(columns, 0, width - 1).astype(np.intp)
        return np.asarray(self.heights_m.ravel().take(cell))


def cells_of(source: HeightSource, xy: Floats) -> Floats:
    """Each position as a column and a row, with fractions."""
    return np.asarray((xy - source.affine[:, 2]) @ np.linalg.inv(source.affine[:, :2]).T)


def positions_of(source: HeightSource, cells: Floats) -> Floats:
    """The reverse of ``cells_of``."""
    return np.asarray(cells @ source.affine[:, :2].T + source.affine[:, 2])


def border_of(source: HeightSource) -> Floats:
    """Positions that span the source, also after a projection has bent its edges."""
    return positions_of(source, lattice((0, 0, source.shape[1], source.shape[0]), 9))


def lattice(bounds: Bounds, count: int) -> Floats:
    """``count`` × ``count`` positions, row by row, from corner to corner."""
    x, y = np.meshgrid(np.linspace(bounds[0], bounds[2], count), np.linspace(bounds[1], bounds[3], count))
    return np.column_stack([x.ravel(), y.ravel()])
