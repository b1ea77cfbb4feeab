"""What is known of one floor, and where on it a reading may be taken."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.coverage.probability import near_threshold
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.positions import DistinctPositions
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.maps.radio_map import RadioMap
from orchestrator.mapping.methods.auto import Choice
from orchestrator.mapping.methods.kriging.method import Kriged, Kriging
from orchestrator.mapping.priors.choice import choose_with_prior
from orchestrator.mapping.priors.effect import PriorEffect
from orchestrator.mapping.priors.guided import Guided
from orchestrator.mapping.priors.method import KrigingWithPrior
from orchestrator.mapping.quality.error import far_cells, reading_gaps
from orchestrator.mapping.quality.findings import FEW_POSITIONS
from orchestrator.mapping.quality.outliers import screen
from orchestrator.mapping.sampling.draws import draw_fixed, hilbert_order
from orchestrator.mapping.suggesting.design import Design

# A candidate this near to a reading, as a share of a cell, is that reading's position.
_SAME_PLACE = 0.01


@dataclass(frozen=True)
class Floor:
    """``blank`` is its map with no reading in it. ``offered_m`` are the candidates, or None for any cell."""

    blank: RadioMap
    samples: Samples
    offered_m: Floats | None
    prior: KrigingWithPrior | None = None

    @cached_property
    def model(self) -> Kriged | None:
        if not len(self.samples) or len(DistinctPositions.of(self.samples.xy_m)) < FEW_POSITIONS:
            return None
        model = Kriging().fit(self.samples.take(screen(self.samples).fitted), self.blank.grid)
        return model if isinstance(model, Kriged) else None

    @cached_property
    def guided(self) -> Guided | None:
        """The model with the prior, if there is one and the readings bear it out."""
        model = self._with_prior and self._with_prior[0].model
        return model if isinstance(model, Guided) else None

    @cached_property
    def _with_prior(self) -> tuple[Choice, PriorEffect] | None:
        if self.prior is None or self.model is None:
            return None
        fitted = self.samples.take(screen(self.samples).fitted)
        return choose_with_prior(self.prior, fitted, self.blank.grid, self.cells)

    @cached_property
    def cells(self) -> Mask:
        """Those whose error counts. Without an outline, candidates and readings show where the site is."""
        if self.offered_m is None or self.blank.outline is not None:
            return self.blank.inside
        known_m = np.vstack([self.offered_m, self.samples.xy_m])
        near = ~far_cells(DistinctPositions.of(known_m), self.blank.grid) if len(known_m) else None
        return near if near is not None and near.any() else self.blank.inside

    @cached_property
    def candidates_m(self) -> Floats:
        return self.blank.grid.centres()[self.cells.ravel()] if self.offered_m is None else self.offered_m

    @cached_property
    def usable(self) -> Indices:
        """The distinct candidates that lie on the site and have no reading yet."""
        xy_m, blank = self.candidates_m, self.blank
        free = blank.grid.contains(xy_m) & (
            KDTree(self.samples.xy_m).query(xy_m)[0] > _SAME_PLACE * min(blank.grid.step_m)
        )
        if blank.outline is not None:
            free &= blank.outline.contains(xy_m, blank.floor)
        rows = np.flatnonzero(free)
        return np.sort(rows[np.unique(xy_m[rows], axis=0, return_index=True)[1]])

    def map(self) -> RadioMap:
        """What the choice was made from."""
        if self.model is None:
            return self.blank
        grid = self.blank.grid
        found = (self.guided or self.model).predict(grid.centres())
        assert found.std is not None
        assert found.rmse is not None
        return replace(
            self.blank,
            quality=replace(self.blank.quality, prior=self._with_prior and self._with_prior[1]),
            values=found.values.reshape(grid.shape),
            std=found.std.reshape(grid.shape),
            rmse=found.rmse.reshape(grid.shape),
            far=far_cells(self.model.positions, grid),
            gap_m=reading_gaps(self.model.positions.xy_m, grid)[None],
        ).clipped(self.blank.outline)

    def design(self, targets: int, candidates: int, variance: float) -> tuple[Design, Floats, Indices]:
        """With its targets' positions, and which candidates it has. ``variance`` stands in for a model."""
        cells_m = self.blank.grid.centres()[self.cells.ravel()]
        targets_m, pool = cells_m[_spread(cells_m, targets, 0)], self.usable
        pool = pool[_spread(self.candidates_m[pool], candidates, 1)]
        if self.model is None:
            design = Design.of_positions(self.samples.xy_m, targets_m, self.candidates_m[pool], variance)
        else:
            design = Design.of_model(self.model, targets_m, self.candidates_m[pool])
        if self.guided:
            design.scale(*map(self.guided.error_share, (targets_m, self.candidates_m[pool])))
        return design, targets_m, pool

    def worth(self, xy_m: Floats, objective: str, threshold: float | None) -> Floats:
        """What a smaller variance at each point is worth for the objective, up to 1."""
        if self.model is None or objective == "coverage":
            return np.ones(len(xy_m))
        level = threshold if objective == "holes" else self.model.limits[1]
        mean, variance = (self.guided or self.model).predict_warped(xy_m)
        return near_threshold(mean, np.sqrt(variance), float(self.model.warp.forward(np.array(level))))


def _spread(xy_m: Floats, count: int, seed: int) -> Indices:
    """At most ``count`` of the points, each as likely as any other, and none crowded."""
    if len(xy_m) <= count:
        return np.arange(len(xy_m))
    return draw_fixed(np.full(len(xy_m), count / len(xy_m)), hilbert_order(xy_m), np.random.default_rng(seed))
