"""The rectangular grid of cells that a map is drawn on."""

import math
import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Indices, Mask

MAX_CELLS = 4_000_000
MAX_FLOOR_CELLS = 8_000_000
DEFAULT_CELLS = 100

Bounds = tuple[float, float, float, float]
GridSize = int | tuple[int, int]


def size_from_text(text: str) -> GridSize:
    match = re.fullmatch(r"([1-9]\d{0,8})(?:\s*[x×]\s*([1-9]\d{0,8}))?", text.strip().lower())
    if not match:
        raise InputError(f"it takes N or ROWSxCOLS, such as 100 or 60x80, not {text[:40]!r}")
    return (int(match[1]), int(match[2])) if match[2] else int(match[1])


@dataclass(frozen=True)
class Grid:
    """Cells in plane metres. The origin is the south-west corner, and row 0 is the southernmost.

    >>> grid = Grid.covering((0, 0, 400, 100), 4)
    >>> grid.shape, grid.centres()[0].tolist()
    ((1, 4), [50.0, 50.0])
    """

    origin_m: tuple[float, float]
    step_m: tuple[float, float]
    shape: tuple[int, int]

    @classmethod
    def covering(cls, bounds: Bounds, size: GridSize = DEFAULT_CELLS) -> Self:
        """``size`` square cells along the longer side, or exactly ``(rows, columns)`` cells."""
        x_min, y_min, x_max, y_max = (float(edge) for edge in bounds)
        width, height = x_max - x_min, y_max - y_min
        longer = max(width, height) or 1.0
        if isinstance(size, int):
            step_x = step_y = longer / size
            rows, columns = (max(1, math.ceil(side / step_x - 1e-9)) for side in (height, width))
        else:
            rows, columns = size
            step_x, step_y = (width or longer) / columns, (height or longer) / rows
        if rows * columns > MAX_CELLS:
            raise InputError(f"a grid of {rows} x {columns} cells is past the limit of {MAX_CELLS:,} cells")
        # Whole cells may overhang the shorter side; the overhang is shared by both of its edges.
        origin = (x_min - (columns * step_x - width) / 2, y_min - (rows * step_y - height) / 2)
        return cls(origin, (step_x, step_y), (rows, columns))

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.shape[0] * self.shape[1]

    @property
    def bounds(self) -> Bounds:
        """West, south, east and north, in metres."""
        (x, y), (step_x, step_y), (rows, columns) = self.origin_m, self.step_m, self.shape
        return x, y, x + columns * step_x, y + rows * step_y

    def scaled(self, x: float, y: float) -> Self:
        """The same cells, with their coordinates multiplied by these factors."""
        (west, south), (step_x, step_y) = self.origin_m, self.step_m
        return type(self)((west * x, south * y), (step_x * x, step_y * y), self.shape)

    def centres(self) -> Floats:
        """``(x, y)`` of every cell, row by row."""
        x = self.origin_m[0] + (np.arange(self.shape[1]) + 0.5) * self.step_m[0]
        y = self.origin_m[1] + (np.arange(self.shape[0]) + 0.5) * self.step_m[1]
        return np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))])

    def cell_of(self, xy_m: Floats) -> Indices:
        """The flat index of the cell holding each point, or of the nearest cell for a point outside."""
        steps = np.floor((xy_m - self.origin_m) / self.step_m)
        column, row = np.clip(steps, 0, (self.shape[1] - 1, self.shape[0] - 1)).astype(np.intp).T
        return np.asarray(row * self.shape[1] + column)

    def is_centre(self, xy_m: Floats) -> Mask:
        """Which of these rows of ``(x, y)`` in metres are the centre of a cell."""
        steps = (xy_m - self.origin_m) / self.step_m - 0.5
        return np.asarray((np.abs(steps - np.rint(steps)) < 1e-5).all(axis=1))

    def contains(self, xy_m: Floats) -> Mask:
        """Which of these rows of ``(x, y)`` in metres lie on the grid, its edge included."""
        slack = 1e-6 * max(self.step_m)
        x_min, y_min, x_max, y_max = self.bounds
        above, below = xy_m >= (x_min - slack, y_min - slack), xy_m <= (x_max + slack, y_max + slack)
        return np.asarray((above & below).all(axis=1))
