"""Finds patches of neighbouring sensors that all departed the same way: a spatial scan statistic."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.positions import DistinctPositions, nearest

# A small patch must change a lot. Over a wide one noise averages out, and a slight change shows.
WINDOWS = (3, 6, 12, 24, 48, 96)
# Two faulty sensors may be neighbours.
MIN_SENSORS = 3
LONE_SIGMAS = 4.0
MEMBER_SIGMAS = 1.5
_LINKS = 6


@dataclass(frozen=True)
class Patch:
    """``members`` are rows of the innovations, the largest first. ``difference`` holds at ``centre``."""

    members: Indices
    centre: int
    difference: float
    sigmas: float


@dataclass(frozen=True)
class Innovations:
    """Readings less what was ``expected``. Of each one's variance, neighbours have ``shared`` in common."""

    xy: Floats
    expected: Floats
    values: Floats
    variance: Floats
    shared: Floats
    shared_range: float

    @cached_property
    def z(self) -> Floats:
        """In standard deviations. Where neighbours scatter more than expected, that is believed instead."""
        z = self.values / np.sqrt(self.variance)
        if len(z) < 8:
            return np.asarray(z)
        scatter = np.median(np.abs(z - z[self._near[:, 1]])) / (0.6745 * np.sqrt(2))
        return np.asarray(z / max(1.0, scatter))

    @cached_property
    def lone(self) -> Mask:
        """Large departures of which the nearest sensors show nothing."""
        echo = (np.sign(self.z)[:, None] * self.z[self._near[:, 1:4]]).max(axis=1, initial=0.0)
        return np.asarray((np.abs(self.z) > LONE_SIGMAS) & (echo < np.maximum(2.0, 0.15 * np.abs(self.z))))

    def patches(self, sigmas: float) -> list[Patch]:
        """Those that chance explains no better than so many standard deviations, the surest first."""
        if len(self.values) < MIN_SENSORS:
            return []
        found = [patch for sign in (1.0, -1.0) for patch in self._patches(sign, sigmas)]
        return sorted(found, key=lambda patch: -patch.sigmas)

    @cached_property
    def _near(self) -> Indices:
        """Each sensor, and then its nearest others."""
        near = nearest(KDTree(self.xy), self.xy, _LINKS + 1)[1]
        # Sensors at one position come in any order.
        own = np.arange(len(near))
        return np.column_stack([own, np.where(near[:, 1:] == own[:, None], near[:, :1], near[:, 1:])])

    @cached_property
    def _windows(self) -> list[tuple[Indices, Floats]]:
        """For each size, the rows in each window and the standard deviation of the sum of their ``z``."""
        tree, positions, count = KDTree(self.xy), DistinctPositions.of(self.xy), len(self.xy)
        groups = [
            nearest(tree, positions.xy_m[positions.thinned(6 * count // size)], size)[1]
            for size in WINDOWS
            if size < count
        ]
        groups.append(np.flatnonzero(np.isin(positions.of_reading, positions.thinned(256)))[None, :512])
        return [(rows, self._spread(rows)) for rows in groups if rows.shape[1] >= MIN_SENSORS]

    def _spread(self, windows: Indices) -> Floats:
        common, spreads = np.sqrt(self.shared / self.variance), []
        for rows in np.array_split(windows, windows.size * windows.shape[1] // 1_000_000 + 1):
            places = self.xy[rows] @ [1, 1j]
            correlation = np.exp(-np.abs(places[:, :, None] - places[:, None]) / self.shared_range)
            pairs = np.einsum("wi,wij,wj->w", common[rows], correlation, common[rows])
            spreads.append(np.sqrt(pairs + (1 - common[rows] ** 2).sum(axis=1)))
        return np.concatenate(spreads)

    def _patches(self, sign: float, sigmas: float) -> list[Patch]:
        z, best = np.where(self.lone, 0.0, sign * self.z), np.zeros(len(self.values))
        for rows, spread in self._windows:
            # No sensor counts for more than the third largest, so one or two cannot carry a window.
            cap = np.partition(z[rows], -MIN_SENSORS, axis=1)[:, [-MIN_SENSORS]]
            evidence = np.minimum(np.maximum(z[rows], -3.0), cap).sum(axis=1) / spread
            np.maximum.at(best, rows, evidence[:, None])
        inside = (best > sigmas) & (z > MEMBER_SIGMAS)
        own, other = np.nonzero(inside[:, None] & inside[self._near])
        links = coo_array((np.ones(len(own)), (own, self._near[own, other])), (len(z), len(z)))
        group = connected_components(links, directed=False)[1]
        large = np.flatnonzero(np.bincount(group[inside]) >= MIN_SENSORS)
        found = [self._describe(np.flatnonzero(group == number), sign, best) for number in large]
        return [patch for patch in found if patch.sigmas > sigmas]

    def _describe(self, members: Indices, sign: float, evidence: Floats) -> Patch:
        members = members[np.argsort(-sign * self.values[members], kind="stable")]
        values = self.values[members]
        # The cause is nearest where most power came or went, which need not be where most decibels did.
        stronger = self.expected[members] + np.maximum(values, 0.0)
        large = np.abs(values) >= np.abs(values[MIN_SENSORS - 1]) / 2
        centre = members[np.argmax(np.where(large, stronger, -np.inf))]
        # One reading is noisy, so its nearest that do not differ from it are averaged in.
        near = members[np.argsort(np.linalg.norm(self.xy[members] - self.xy[centre], axis=1))[:_LINKS]]
        own = self.variance - self.shared
        alike = near[np.abs(self.values[near] - self.values[centre]) <= 2 * np.sqrt(own[near] + own[centre])]
        weights = 1 / own[alike] / np.sqrt(1 + np.arange(len(alike)))
        difference = np.average(self.values[alike], weights=weights)
        # A wide window owes its evidence to all that changed in it, so a patch must also stand by itself.
        some = members[: 2 * WINDOWS[-1]]
        z = sign * self.z[some]
        own_evidence = np.minimum(z, np.sort(z)[-MIN_SENSORS]).sum() / self._spread(some[None])[0]
        return Patch(
            members, int(centre), float(difference), float(min(evidence[members].max(), own_evidence))
        )
