"""Overlapping patches of readings, so that the cost of a large survey grows only linearly.

A patch has all readings around its centre, and ever fewer of those farther off, out to the whole survey.
So neighbouring patches nearly agree, and a point is predicted by a smooth blend of the nearest.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import nearest

# Up to here one exact system costs no more than patches would.
MAX_EXACT = 320
# A patch stands for CORE readings and has the NEAR nearest. Each further ring has RING of a set that is
# THINNER times as sparse as the last.
CORE, NEAR, RING, THINNER = 56, 112, 32, 6
# Two patches are blended where their distances differ by less than this share of that to the sixth nearest.
# The blend therefore widens with the distance from the readings, as the patches' disagreement does.
BLEND, _CENTRES = 0.2, 6


class Patches:
    """``places`` are coordinates in which near readings are the telling ones.

    ``coarse_first`` orders them so that any first few cover the ground evenly. Up to ``exact`` are one patch.
    """

    def __init__(self, places: Floats, coarse_first: Indices, exact: int = MAX_EXACT) -> None:
        self.places, self.coarse_first = places, coarse_first
        self.rows = [np.arange(len(places))]
        self.home = np.zeros(len(places), np.intp)
        if len(places) <= exact:
            return
        cores = split_evenly(places, CORE)
        centres = np.array([places[rows].mean(axis=0) for rows in cores])
        self._centres, count = KDTree(centres), len(places)
        rings = [nearest(KDTree(places), centres, NEAR)[1]]
        while count > RING:
            count = max(count // THINNER, RING)
            rings.append(coarse_first[nearest(KDTree(places[coarse_first[:count]]), centres, RING)[1]])
        self.home = self._centres.query(places)[1]
        own = groups(self.home, len(centres))
        # Many readings at one place all have the same nearest centre, and must be shared out.
        if max(map(len, own)) > MAX_EXACT:
            own = cores
            self.home[np.concatenate(own)] = np.repeat(np.arange(len(own)), list(map(len, own)))
        self.rows = [np.union1d(near, rows) for near, rows in zip(np.hstack(rings), own, strict=True)]

    def cover(self, places: Floats) -> Iterator[tuple[int, Indices, Floats]]:
        """Each patch that has a say at these places, with the rows of those and its weight in each."""
        if len(self.rows) == 1:
            yield 0, np.arange(len(places)), np.ones(len(places))
            return
        distance, patch = nearest(self._centres, places, _CENTRES)
        behind = distance - distance[:, :1]
        width = np.maximum(np.minimum(BLEND * distance[:, -1:], behind[:, -1:]), 1e-12)
        ramp = np.maximum(1 - behind / width, 0.0)
        weights = ramp**2 * (3 - 2 * ramp)
        weights /= weights.sum(axis=1, keepdims=True)
        point, rank = np.nonzero(weights)
        for number, rows in enumerate(groups(patch[point, rank], len(self.rows))):
            if len(rows):
                yield number, point[rows], weights[point[rows], rank[rows]]


def split_evenly(places: Floats, most: int, rows: Indices | None = None) -> list[Indices]:
    """Compact groups of about equal size, and of at most ``most`` rows."""
    rows = np.arange(len(places)) if rows is None else rows
    if (count := -(-len(rows) // most)) <= 1:
        return [rows]
    own = places[rows]
    ranked = rows[np.argsort(own[:, np.argmax(own.max(axis=0) - own.min(axis=0))], kind="stable")]
    middle = len(rows) * (count // 2) // count
    return split_evenly(places, most, ranked[:middle]) + split_evenly(places, most, ranked[middle:])


def groups(labels: Indices, count: int) -> list[Indices]:
    """The rows that have each label from 0 to ``count`` − 1."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])
