"""What is known of one floor, and where on it a reading may be taken."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.assembly.layers import LayerMaps
from orchestrator.mapping.coverage.probability import near_threshold
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.positions import DistinctPositions
from orchestrator.mapping.data.scale import USUAL_STD_DB
from orchestrator.mapping.maps.radio_map import RadioMap
from orchestrator.mapping.model.estimates import in_unit
from orchestrator.mapping.model.posterior import UNSURVEYED_DB
from orchestrator.mapping.quality.error import far_cells
from orchestrator.mapping.sampling.design import Design
from orchestrator.mapping.sampling.draws import draw_fixed, hilbert_order

# A candidate this near to a reading, as a share of a cell, is that reading's position.
_SAME_PLACE = 0.01


@dataclass(frozen=True)
class FloorDesign:
    """The first points of the ``design`` stand for ``areas`` of cells each, and have these ``errors`` in the
    survey's unit. ``candidates`` gives the floor's candidate at each point, or −1."""

    design: Design
    areas: Floats
    errors: Floats | None
    candidates: Indices


@dataclass(frozen=True)
class Floor:
    """``map`` is what its readings at ``read_m`` give, and is blank without a ``model``.

    ``offered_m`` are the candidates, or None for any cell. Without a ``transmitter`` the strongest counts.
    """

    map: RadioMap
    read_m: Floats
    offered_m: Floats | None
    model: LayerMaps | None
    transmitter: int | None

    @cached_property
    def cells(self) -> Mask:
        """Those whose error counts. Without an outline, candidates and readings show where the site is."""
        if self.offered_m is None or self.map.outline is not None:
            return self.map.inside
        known_m = np.vstack([self.offered_m, self.read_m])
        near = ~far_cells(DistinctPositions.of(known_m), self.map.grid) if len(known_m) else None
        return near if near is not None and near.any() else self.map.inside

    @cached_property
    def candidates_m(self) -> Floats:
        return self.map.grid.centres()[self.cells.ravel()] if self.offered_m is None else self.offered_m

    @cached_property
    def usable(self) -> Indices:
        """The distinct candidates that lie on the site and have no reading yet."""
        xy_m, grid = self.candidates_m, self.map.grid
        free = grid.contains(xy_m) & (KDTree(self.read_m).query(xy_m)[0] > _SAME_PLACE * min(grid.step_m))
        if self.map.outline is not None:
            free &= self.map.outline.contains(xy_m, self.map.floor)
        rows = np.flatnonzero(free)
        return np.sort(rows[np.unique(xy_m[rows], axis=0, return_index=True)[1]])

    def design(self, targets: int, candidates: int, objective: str, threshold: float | None) -> FloorDesign:
        """For about so many targets, and at most so many candidates."""
        cells_m, pool = self.map.grid.centres()[self.cells.ravel()], self.usable
        targets_m = cells_m[_spread(cells_m, targets, 0)]
        pool = pool[_spread(self.candidates_m[pool], candidates, 1)]
        xy_m, is_target = (
            np.vstack([targets_m, self.candidates_m[pool]]),
            np.arange(len(targets_m) + len(pool)) < len(targets_m),
        )
        areas, rows = (
            is_target * self.cells.sum() / len(targets_m),
            np.append(np.full(len(targets_m), -1), pool),
        )
        if self.model is None:
            read_m = self.read_m[_spread(self.read_m, targets, 0)]
            none = np.zeros(len(read_m))
            areas, rows = np.append(areas, none), np.append(rows, none - 1).astype(np.intp)
            design = Design.without_model(
                np.vstack([xy_m, read_m]), USUAL_STD_DB**2 + UNSURVEYED_DB**2, areas, rows >= 0
            )
            for point in range(len(xy_m), len(rows)):
                design.read(point)
            return FloorDesign(design, areas, None, rows)
        posterior, scans = self.model.site.posterior, self.model.site.scans
        points = self.model.points(scans.floors.index(self.map.floor or ""), xy_m, self.transmitter)
        found = posterior.predict(points)
        errors = in_unit(posterior, found).rmse
        assert errors is not None
        if objective == "coverage":
            worth = (errors / found.error / scans.scale.step) ** 2
        else:
            # Which side a place is on depends on its error relative to its own deviation.
            level = scans.scale.forward(np.array(threshold)) if objective == "holes" else found.value.max()
            worth = near_threshold(found.value, found.error, float(level)) / found.error**2 * USUAL_STD_DB**2
        return FloorDesign(Design.of(posterior, points, areas * worth, ~is_target), areas, errors, rows)


def _spread(xy_m: Floats, count: int, seed: int) -> Indices:
    """At most ``count`` of the points, each as likely as any other, and none crowded."""
    if len(xy_m) <= count:
        return np.arange(len(xy_m))
    return draw_fixed(np.full(len(xy_m), count / len(xy_m)), hilbert_order(xy_m), np.random.default_rng(seed))
