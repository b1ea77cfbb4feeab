"""One line for each wall: a drawing shows both of its faces, and may draw a door on top of it."""

from dataclasses import replace

import numpy as np
import shapely

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.scene.parts import Walls

# Parallel lines up to this far apart are one wall. Nobody can walk between them.
MAX_THICKNESS_M = 0.5
MAX_NEIGHBOURS = 4_000_000
_PARALLEL = np.sin(np.radians(4))
# Drawings are not more exact than this.
_SLIVER_M = 0.02
_QUERY_ROWS = 64


def single_faces(walls: Walls, unit_m: float = 1.0) -> Walls:
    """Without doors, and without each stretch that a longer parallel line of the same material runs beside.

    A wall of unknown thickness takes the distance between its faces. A door with a material or a loss stays,
    in its gap. ``unit_m`` is the metres in one unit of the coordinates.

    >>> wall = single_faces(Walls.of([[(0, 0), (5, 0)], [(0, 0.2), (5, 0.2)], [(0, 0), (0, 0.2)]]))
    >>> wall.ends.tolist(), wall.thickness_m.tolist()
    ([[[0.0, 0.0], [5.0, 0.0]]], [0.2])
    """
    walls = walls.take(walls.lengths * unit_m > 1e-3)
    ends, lengths = walls.ends * unit_m, walls.lengths * unit_m
    cut, by = _neighbours(walls, ends, lengths)
    start, stop, apart = _beside(ends, lengths, cut, by)
    paired = (stop - start > _SLIVER_M) & (apart <= MAX_THICKNESS_M)
    cut, by, start, stop, apart = cut[paired], by[paired], start[paired], stop[paired], apart[paired]
    two_faces = ~walls.doors[by] & (apart > _SLIVER_M)
    measured = np.full(len(walls), np.nan)
    np.fmax.at(measured, by[two_faces], apart[two_faces])
    walls = replace(walls, thickness_m=np.where(np.isnan(walls.thickness_m), measured, walls.thickness_m))
    piece, shares = _remainders(lengths, cut, start, stop)
    is_open = walls.doors & (walls.materials == "") & np.isnan(walls.loss_db)
    kept = ~(is_open | _caps(ends, lengths, cut[two_faces], by[two_faces]))[piece]
    left, shares = walls.take(piece[kept]), shares[kept][:, :, None]
    cut_ends = left.ends[:, :1] * (1 - shares) + left.ends[:, 1:] * shares
    return replace(left, ends=cut_ends, doors=np.zeros(len(left), bool))


def _neighbours(walls: Walls, ends: Floats, lengths: Floats) -> tuple[Indices, Indices]:
    """Pairs of near and parallel lines on one floor: one that gives way, and a door or a longer line."""
    rank = np.argsort(np.lexsort((-np.arange(len(walls)), lengths.round(3), walls.doors)))
    material = np.unique(walls.materials, return_inverse=True)[1]
    east, north = ((ends[:, 1] - ends[:, 0]) / lengths[:, None]).T
    pairs, seen = [np.empty((2, 0), np.intp)], 0
    floor = np.unique(walls.floors, return_inverse=True)[1]
    order = np.argsort(floor, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(floor[order])) + 1):
        low, high = ends[rows].min(axis=1), ends[rows].max(axis=1)
        tree = shapely.STRtree(shapely.box(*(low - MAX_THICKNESS_M).T, *(high + MAX_THICKNESS_M).T))
        for at in range(0, len(rows), _QUERY_ROWS):
            one, other = tree.query(shapely.linestrings(ends[rows[at : at + _QUERY_ROWS]]))
            if (seen := seen + len(one)) > MAX_NEIGHBOURS:
                raise InputError(
                    f"more than the limit of {MAX_NEIGHBOURS:,} pairs of walls lie on top of one another: "
                    "check the drawing's unit, and leave out hatching and furniture"
                )
            one, other = rows[one + at], rows[other]
            kept = (rank[one] < rank[other]) & (walls.doors[other] | (material[one] == material[other]))
            kept &= np.abs(east[one] * north[other] - north[one] * east[other]) < _PARALLEL
            pairs.append(np.array([one[kept], other[kept]]))
    cut, by = np.concatenate(pairs, axis=1)
    return cut, by


def _beside(ends: Floats, lengths: Floats, cut: Indices, by: Indices) -> tuple[Floats, Floats, Floats]:
    """From where to where along ``cut`` the line ``by`` runs beside it, and how far apart they are there."""
    east, north = ((ends[cut, 1] - ends[cut, 0]) / lengths[cut, None]).T
    x, y = (ends[by] - ends[cut, :1]).T
    along, across = x * east + y * north, y * east - x * north
    start, stop = np.maximum(along.min(axis=0), 0), np.minimum(along.max(axis=0), lengths[cut])
    middle = ((start + stop) / 2 - along[0]) / (along[1] - along[0])
    return start, stop, np.abs(across[0] + middle * (across[1] - across[0]))


def _remainders(lengths: Floats, cut: Indices, start: Floats, stop: Floats) -> tuple[Indices, Floats]:
    """What is left of the lines: each piece's line, and its two ends as shares of that line."""
    # With all lines laid end to end, one running maximum merges the cuts of each.
    lines, offsets = np.arange(len(lengths)), np.cumsum(lengths + 1) - lengths
    line = np.concatenate([lines, cut, lines])
    starts = np.concatenate([offsets - 0.5, offsets[cut] + start, offsets + lengths])
    stops = np.concatenate([offsets, offsets[cut] + stop, offsets + lengths])
    order = np.argsort(starts, kind="stable")
    line, low, high = line[order], np.maximum.accumulate(stops[order])[:-1], starts[order][1:]
    kept = (line[1:] == line[:-1]) & (high - low > np.minimum(_SLIVER_M, lengths[line[1:]] / 2))
    line = line[1:][kept]
    shares = (np.column_stack([low[kept], high[kept]]) - offsets[line, None]) / lengths[line, None]
    return line, shares.round(7)


def _caps(ends: Floats, lengths: Floats, one: Indices, other: Indices) -> Mask:
    """The short lines that close a wall, from an end of ``one`` face to an end of the ``other``."""
    places, corner = np.unique(np.round(ends / _SLIVER_M).reshape(-1, 2) @ [1, 1j], return_inverse=True)
    corner = corner.reshape(-1, 2)
    across = corner[one][:, :, None] * len(places) + corner[other][:, None, :]
    joins = np.isin(corner * len(places) + corner[:, ::-1], across).any(axis=1)
    return np.asarray(joins & (lengths <= MAX_THICKNESS_M))
