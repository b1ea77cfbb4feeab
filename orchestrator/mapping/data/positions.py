"""The geometry of a set of readings: its distinct positions, an even thinning of them, and its size."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from orchestrator.mapping.data.arrays import Floats, Indices

_BITS = 28
_GOLDEN = 0.6180339887498949

# The distances and indices of each point's nearest positions, the nearest first.
Nearby = tuple[Floats, Indices]


@dataclass(frozen=True)
class DistinctPositions:
    """The distinct positions, in an order that does not depend on the order of the readings.

    ``of_reading`` gives each reading's position. ``spacing_m`` is the side of the largest quadtree cell
    that a position is the first of, so those spaced s or more cover the survey at a resolution of s.

    >>> positions = DistinctPositions.of(np.array([[5.0, 0.0], [0.0, 0.0], [5.0, 0.0]]))
    >>> positions.xy_m.tolist(), positions.mean(np.array([-60.0, -70.0, -90.0])).tolist()
    ([[0.0, 0.0], [5.0, 0.0]], [-70.0, -75.0])
    """

    xy_m: Floats
    of_reading: Indices
    counts: Indices
    spacing_m: Floats

    @classmethod
    def of(cls, xy_m: Floats) -> Self:
        offsets = xy_m - xy_m.min(axis=0)
        side = float(offsets.max()) or 1.0
        x, y = np.rint(offsets / side * ((1 << _BITS) - 1)).astype(np.int64).T
        codes, first, place, counts = np.unique(
            _spread_bits(x) | _spread_bits(y) << 1, return_index=True, return_inverse=True, return_counts=True
        )
        levels = np.append(_BITS, np.log2(codes[1:] ^ codes[:-1]) // 2)
        # Ties within a level are broken evenly, or a thinning would favour the south-west.
        tie_break = 1.0 + 0.1 * (np.arange(len(codes)) * _GOLDEN % 1.0)
        return cls(xy_m[first], place, counts, side * 2.0 ** (levels - _BITS) * tie_break)

    def __len__(self) -> int:
        return len(self.xy_m)

    def mean(self, values: Floats) -> Floats:
        order = np.lexsort((values, self.of_reading))
        return np.asarray(np.bincount(self.of_reading[order], values[order]) / self.counts)

    def median(self, values: Floats) -> Floats:
        ranked, starts = values[np.lexsort((values, self.of_reading))], np.cumsum(self.counts) - self.counts
        return np.asarray((ranked[starts + (self.counts - 1) // 2] + ranked[starts + self.counts // 2]) / 2)

    def thinned(self, count: int) -> Indices:
        """At most ``count`` positions that cover the ground evenly."""
        return np.sort(np.argsort(-self.spacing_m, kind="stable")[:count])

    def reach_m(self) -> float:
        """About the side of the surveyed area. Stray points and gaps between clusters do not count."""
        some = self.xy_m[evenly(len(self), 200)]
        quarter = np.sort(cdist(some, some), axis=1)[:, min(len(some) - 1, max(1, len(some) // 4))]
        return 3.0 * float(np.median(quarter)) or 1.0


def evenly(total: int, count: int) -> Indices:
    """At most ``count`` indices below ``total``, with no period that rows of a lattice could fall in with."""
    if total <= count:
        return np.arange(total)
    steps = np.arange(count)
    return np.unique(((steps + steps * _GOLDEN % 1.0) * total / count).astype(np.intp))


def nearest(tree: KDTree, xy_m: Floats, count: int) -> Nearby:
    """Distances and indices with one column per neighbour, also for one neighbour or a small tree."""
    shape = len(xy_m), min(count, tree.n)
    distance, index = tree.query(xy_m, k=shape[1])
    return distance.reshape(shape), index.reshape(shape)


def _spread_bits(whole: Indices) -> Indices:
    """Put a zero between every two bits."""
    for shift, mask in (
        (16, 0x0000FFFF0000FFFF),
        (8, 0x00FF00FF00FF00FF),
        (4, 0x0F0F0F0F0F0F0F0F),
        (2, 0x3333333333333333),
        (1, 0x5555555555555555),
    ):
        whole = (whole | whole << shift) & mask
    return whole
