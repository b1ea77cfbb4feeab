"""The buildings on each path, from their exact outlines."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.propagation.crossings import crossings, turn
from orchestrator.mapping.propagation.diffraction import horizons, open_horizons
from orchestrator.mapping.propagation.links import EFFECTIVE_EARTH_M, Links
from orchestrator.mapping.scene import Buildings

# GPS puts many an outdoor reading just inside a building, so an end counts as indoors by degrees.
_INDOORS_M = 10.0
# An edge at the very end of a path would have an endless slope.
_CLOSEST_M = 1.0


class Facades(NamedTuple):
    """Where paths enter (``sense`` -1) and leave (1) buildings, also the one that a path ends in."""

    ray: Indices
    building: Indices
    distance_m: Floats
    sense: Floats


class Footprints:
    """Buildings in true metres, with each roof's height above the terrain's datum."""

    def __init__(self, buildings: Buildings, ground_m: Floats, unit_m: float) -> None:
        starts, ends, self._owner = buildings.edges()
        self._starts_m, self._ends_m = starts * unit_m, ends * unit_m
        self._low_m, self._high_m = (corner * unit_m for corner in buildings.boxes)
        self.roofs_m = ground_m + buildings.heights_m

    def around(self, point_m: Floats) -> Indices:
        """The buildings whose footprints hold a point."""
        edges = np.flatnonzero((self._distances_m(point_m) == 0)[self._owner])
        angles = turn(self._starts_m[edges] - point_m, self._ends_m[edges] - point_m)
        return np.flatnonzero(np.bincount(self._owner[edges], angles) > np.pi)

    def facades(self, links: Links) -> Iterator[Facades]:
        """In batches of whole paths."""
        nearest_m = self._distances_m(links.origin_m)
        edges = np.flatnonzero((nearest_m <= links.lengths_m.max())[self._owner])
        starts, ends = self._starts_m[edges] - links.origin_m, self._ends_m[edges] - links.origin_m
        owner = self._owner[edges]
        for found in crossings(starts, ends, links.offsets_m, nearest_m[owner]):
            yield Facades(found.ray, owner[found.segment], found.distance_m, found.sense)

    def lengths_inside_m(self, links: Links) -> Floats:
        """How far each path runs under roofs."""
        inside_m = np.zeros(len(links))
        for found in self.facades(links):
            np.add.at(inside_m, found.ray, self._signed_lengths_m(links, found))
        return np.maximum(inside_m, 0)

    def along(self, links: Links) -> tuple[Floats, Floats, Floats]:
        """Each path's length under roofs, its horizons, and how many of its ends are indoors.

        Signal reaches an end that is indoors through the wall, so that building makes no horizon.
        """
        inside_m, highest = np.zeros(len(links)), open_horizons(len(links))
        depths_m = np.zeros((2, len(links)))
        is_home = np.zeros(len(self.roofs_m), bool)
        is_home[self.around(links.origin_m)] = True
        for found in self.facades(links):
            ray, building, near_m, _ = found
            signed_m = self._signed_lengths_m(links, found)
            np.add.at(inside_m, ray, signed_m)
            length_m, roof_m, start_m, end_m = (
                links.lengths_m[ray],
                self.roofs_m[building],
                links.start_m[ray],
                links.end_m[ray],
            )
            far_m = length_m - near_m
            at_start = is_home[building] & (start_m < roof_m)
            at_end = self._holds_end(found, far_m <= 0, len(links)) & (end_m < roof_m)
            for depth_m, own in zip(depths_m, (at_start & ~at_end, at_end & ~at_start), strict=True):
                np.add.at(depth_m, ray[own], signed_m[own])
            excess_m = (
                roof_m - start_m + near_m * (far_m / (2 * EFFECTIVE_EARTH_M) - (end_m - start_m) / length_m)
            )
            excess_m[at_start | at_end | (far_m <= 0)] = -np.inf
            edges = horizons(excess_m, np.maximum(near_m, _CLOSEST_M), np.maximum(far_m, _CLOSEST_M))
            for row, values in zip(highest, edges, strict=True):
                np.maximum.at(row, ray, values)
        return np.maximum(inside_m, 0), highest, np.clip(depths_m / _INDOORS_M, 0, 1).sum(axis=0)

    def _distances_m(self, point_m: Floats) -> Floats:
        """From a point to each building's box."""
        return np.asarray(
            np.hypot(*np.maximum(np.maximum(self._low_m - point_m, point_m - self._high_m), 0).T)
        )

    def _signed_lengths_m(self, links: Links, found: Facades) -> Floats:
        """The length of path up to each facade that is lower than its roof. Exits less entries are inside."""
        slopes = (links.end_m - links.start_m) / links.lengths_m
        slope = np.where(slopes == 0, 1e-12, slopes)[found.ray]
        reach_m = np.minimum(found.distance_m, links.lengths_m[found.ray])
        level_m = np.clip((self.roofs_m[found.building] - links.start_m[found.ray]) / slope, 0, reach_m)
        return found.sense * np.where(slope > 0, level_m, reach_m - level_m)

    def _holds_end(self, found: Facades, beyond: Mask, paths: int) -> Mask:
        """Which facades are of the building that their path ends in: past the end, it is left once more."""
        pairs, pair = np.unique(found.building[beyond] * paths + found.ray[beyond], return_inverse=True)
        held = pairs[np.bincount(pair, found.sense[beyond], len(pairs)) > 0]
        holder = np.full(paths, -1)
        held = held[np.argsort(self.roofs_m[held // paths], kind="stable")]
        holder[held % paths] = held // paths
        return np.asarray(holder[found.ray] == found.building)
