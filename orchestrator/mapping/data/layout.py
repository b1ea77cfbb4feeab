"""Where a map lies: its frame and grid, from the positions and an optional area."""

import contextlib
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.grid import DEFAULT_CELLS, Bounds, Grid, GridSize
from orchestrator.mapping.data.strays import strays

if TYPE_CHECKING:
    from orchestrator.mapping.data.outline import Outline

NO_FIX_DEGREES = 0.01
MAX_METRES = 1e9


def without_fix(lon_lat: Floats) -> Mask:
    """Positions at about (0, 0), which is what a GPS receiver reports before it has a fix."""
    return np.asarray((np.abs(lon_lat) < NO_FIX_DEGREES).all(axis=1))


def look_like_degrees(positions: Floats) -> bool:
    """Less than two units across, far from the origin for its size, and within the range of degrees."""
    if len(positions) < 3 or (positions == positions.round()).all():
        return False
    low, high = np.quantile(positions, [0.05, 0.95], axis=0)
    span, far = float((high - low).max()), np.maximum(np.abs(low), np.abs(high))
    return bool(0 < span < 2 and far.max() <= 180 and far.min() <= 90 and far.max() > max(5.0, 15 * span))


def lay_out(
    positions: Floats,
    *,
    geographic: bool,
    size: GridSize = DEFAULT_CELLS,
    area: Bounds | None = None,
    crs: str | None = None,
) -> tuple[Frame, Grid]:
    """Cover ``area``, or else the bounding box of the positions without any strays."""
    outline = positions[~strays(positions, geographic)] if area is None else _outline(area, geographic)
    frame = Frame.around(outline) if geographic else Frame.projected(_projected(crs), outline)
    xy_m = frame.to_metres(outline)
    (x_min, y_min), (x_max, y_max) = xy_m.min(axis=0), xy_m.max(axis=0)
    return frame, Grid.covering((x_min, y_min, x_max, y_max), size)


def layout_from_crs(
    crs: str | None, grid: Grid, outline: "Outline | None"
) -> "tuple[Frame, Grid, Outline | None]":
    """The frame, grid and outline in ground metres, from a grid and an outline in a projected CRS's units."""
    frame = Frame.projected(crs, np.reshape(grid.bounds, (2, 2)))
    if frame.scale_m == (1, 1):
        return frame, grid, outline
    return frame, grid.scaled(*frame.scale_m), outline and outline.moved(frame.to_metres)


def _projected(crs: str | None) -> str | None:
    if crs is None:
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    with contextlib.suppress(CRSError):
        if CRS(crs).is_projected:
            return crs
    raise InputError(f"{crs[:80]!r} is no projected CRS: for longitude and latitude, give geographic=True")


def _outline(area: Bounds, geographic: bool) -> Floats:
    west, south, east, north = area
    if geographic:
        if not (abs(west) <= 180 and abs(east) <= 180 and abs(south) <= 90 and abs(north) <= 90):
            raise InputError("the positions are geographic, so the area is west,south,east,north in degrees")
        if east < west and west > 0 > east:
            east += 360.0
    if not (west < east and south < north and np.abs(area).max() <= MAX_METRES):
        raise InputError(f"the area {area} is empty or not finite: give the minima first, then the maxima")
    # A projected edge bulges, so the corners alone would not bound it.
    x, y = np.meshgrid(np.linspace(west, east, 5), np.linspace(south, north, 5))
    return np.column_stack([x.ravel(), y.ravel()])
