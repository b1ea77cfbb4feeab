"""Overlapping tiles, each kriged from its own readings and blended with its neighbours, so without seams."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices, Mask

MAX_SINGLE = 256
# With more positions than this, the nearest readings hide the rest, and the trend makes little difference.
LARGE = 1500
# The most readings inside a tile, and how many it is kriged from.
SIZES, SIZES_IF_LARGE = (80, 192), (60, 112)
OVERLAP = 0.1

_CARRIED = 768
_MAX_DEPTH = 64


@dataclass(frozen=True)
class Tile:
    """A box, with either two ``halves`` or the ``readings`` that it is kriged from."""

    low: Floats
    high: Floats
    halves: tuple["Tile", ...] = ()
    readings: Indices | None = None

    def cover(self, xy: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
        """For each tile that holds some of the points: its readings, those points, and their weights.

        A weight falls smoothly to zero across the overlap. A point outside the whole box goes to its edge.
        """
        return self._cover(np.clip(xy, self.low, self.high), np.arange(len(xy)))

    def _cover(self, xy: Floats, points: Indices) -> Iterator[tuple[Indices, Indices, Floats]]:
        # Several times as quick as xy[points].
        own = xy.take(points, axis=0)
        if self.readings is not None:
            margin = OVERLAP * (self.high - self.low)
            depth = np.minimum(own - self.low, self.high - own)
            ramp = np.minimum((depth + margin) / (2 * margin), 1.0)
            yield self.readings, points, (ramp * ramp * (3 - 2 * ramp)).prod(axis=1)
        for half in self.halves:
            inside = points[_gap(own, half.low, half.high) == 0]
            if len(inside):
                yield from half._cover(xy, inside)


def tile(xy: Floats, spacing: Floats) -> Tile:
    """Halve the bounding square until no tile holds many readings.

    A tile takes all the readings in it, and from outside a selection that thins out with distance.
    Its nearest readings alone would all lie on one stretch of a dense track.
    """
    low = xy.min(axis=0)
    high = low + (np.ptp(xy, axis=0).max() or 1.0)
    if len(xy) <= MAX_SINGLE:
        return Tile(low, high, readings=np.arange(len(xy)))

    max_inside, neighbours = SIZES if len(xy) <= LARGE else SIZES_IF_LARGE

    def split(low: Floats, high: Floats, rows: Indices, depth: int) -> Tile:
        remoteness = _gap(xy.take(rows, axis=0), low, high) / spacing[rows]
        inside = int((remoteness == 0).sum())
        is_leaf = inside <= max_inside or depth == _MAX_DEPTH
        kept = neighbours if is_leaf else inside + _CARRIED
        if kept < len(rows):
            rows = rows[_least(remoteness, kept)]
        if is_leaf:
            return Tile(low, high, readings=rows)
        step = (high - low) / 2 * (np.arange(2) == depth % 2)
        return Tile(
            low, high, (split(low, high - step, rows, depth + 1), split(low + step, high, rows, depth + 1))
        )

    return split(low, high, np.arange(len(xy)), 0)


def _least(values: Floats, count: int) -> Mask:
    """The ``count`` least, without sorting. Of equals the first are taken."""
    limit = np.partition(values, count - 1)[count - 1]
    chosen = values < limit
    chosen[np.flatnonzero(values == limit)[: count - np.count_nonzero(chosen)]] = True
    return np.asarray(chosen)


def _gap(xy: Floats, low: Floats, high: Floats) -> Floats:
    """How far each point is from the box with its overlap."""
    (x, y), reach = (low + high) / 2, (0.5 + OVERLAP) * (high - low)
    return np.asarray(
        np.maximum(np.maximum(np.abs(xy[:, 0] - x) - reach[0], np.abs(xy[:, 1] - y) - reach[1]), 0.0)
    )
