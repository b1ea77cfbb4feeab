"""Where a receiver hears anything at all.

A reading below the floor bounds the level only by that floor, which may lie above a threshold. But ground on
which nothing is heard is not covered, however low the threshold is.
"""

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions, evenly, nearest

# A dead zone has a sharp rim, and takes few neighbours. Dropouts fall anywhere, and take many.
NEIGHBOURS = (6, 16, 48)
_MAX_PROBES = 2000
_CHUNK = 50_000


def audible_cells(xy_m: Floats, silent: Mask, grid: Grid) -> Floats:
    """The probability that a reading in each cell hears something, from the readings around it."""
    if silent.all() or not silent.any():
        return np.full(grid.shape, float(not silent.any()), np.float32)
    positions = DistinctPositions.of(xy_m)
    tree, heard = KDTree(positions.xy_m), positions.mean((~silent).astype(float))

    def share(points_m: Floats, count: int, skip: int) -> Floats:
        distance, index = nearest(tree, points_m, count + skip)
        distance, index = distance[:, skip:], index[:, skip:]
        squares = (distance / np.maximum(distance[:, -1:], 1e-9)) ** 2
        weights = (1.001 - squares) / (squares + 0.1)
        return np.asarray((weights * heard[index]).sum(axis=1) / weights.sum(axis=1))

    def held_out_error(count: int) -> float:
        probes = evenly(len(positions), _MAX_PROBES)
        return float(np.mean((share(positions.xy_m[probes], count, 1) - heard[probes]) ** 2))

    count = min(NEIGHBOURS, key=held_out_error) if len(positions) > 1 else 1
    parts = np.array_split(grid.centres(), grid.size // _CHUNK + 1)
    return np.concatenate([share(part, count, 0) for part in parts]).reshape(grid.shape).astype(np.float32)
