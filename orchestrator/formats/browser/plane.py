"""The plane that a browser draws in: Web Mercator for a site on Earth, else the site's own metres."""

from typing import Any

import numpy as np

from orchestrator.mapping import Grid
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.frame import Frame

EARTH_RADIUS_M = 6_378_137.0
MAX_LATITUDE = 85.0511
MESH_NODES = 33


def to_plane(positions: Floats, geographic: bool) -> Floats:
    """Points on both sides of the antimeridian stay together, on the side of the first."""
    if not geographic:
        return positions
    lon, lat = positions[:, 0], np.clip(positions[:, 1], -MAX_LATITUDE, MAX_LATITUDE)
    lon = lon[0] + (lon - lon[0] + 180.0) % 360.0 - 180.0
    return np.asarray(
        EARTH_RADIUS_M * np.column_stack([np.radians(lon), np.arcsinh(np.tan(np.radians(lat)))])
    )


def extent_of(points: Floats, geographic: bool) -> dict[str, Any]:
    """Everything else is sent relative to the origin, where 32-bit floats are precise enough."""
    low, high = points.min(axis=0), points.max(axis=0)
    return {"geographic": geographic, "origin": low.tolist(), "size": (high - low).tolist()}


def mesh_of(grid: Grid, frame: Frame) -> tuple[dict[str, Any], Floats]:
    """A grid's extent, and its fractional column and row at each node of an even lattice over that extent.

    A grid is turned and bent in Web Mercator. By interpolating the lattice, a browser finds the cell under
    any pixel without knowing the grid's projection.
    """
    x_min, y_min, x_max, y_max = grid.bounds
    covered = to_plane(frame.to_positions(_lattice((x_min, y_min), (x_max, y_max))), frame.geographic)
    nodes = _lattice(covered.min(axis=0), covered.max(axis=0))
    if frame.geographic:
        east, north = nodes.T / EARTH_RADIUS_M
        nodes = np.degrees(np.column_stack([east, np.arctan(np.sinh(north))]))
    nodes = frame.to_metres(nodes)
    return extent_of(covered, frame.geographic), (nodes - grid.origin_m) / grid.step_m


def _lattice(low: Any, high: Any) -> Floats:
    east, north = np.meshgrid(*np.linspace(low, high, MESH_NODES).T)
    return np.column_stack([east.ravel(), north.ravel()])
