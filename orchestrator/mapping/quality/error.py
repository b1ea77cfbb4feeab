"""How far to trust a map: its expected error, and the cells that are far from any reading."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions, evenly, nearest
from orchestrator.mapping.interfaces import Estimate, Model
from orchestrator.mapping.methods.kriging.method import Kriged

MAX_PROBES = 2000


@dataclass(frozen=True)
class WithReferenceStd:
    """Gives a standard deviation to a model that has none.

    Its expected squared error is the reference's variance plus the square of their difference.
    With ``ratio``, cross-validation has shown it to be the better of the two, by that ratio of errors.
    """

    model: Model
    reference: Model
    ratio: float | None = None

    def predict(self, xy_m: Floats) -> Estimate:
        values, reference = self.model.predict(xy_m).values, self.reference.predict(xy_m)
        if reference.std is None:
            return Estimate(values)
        spreads = reference.std, reference.std if reference.rmse is None else reference.rmse
        if self.ratio is not None:
            return Estimate(values, *(self.ratio * spread for spread in spreads))
        return Estimate(values, *(np.hypot(spread, values - reference.values) for spread in spreads))


def estimated_error(model: Model, grid: Grid, cells: Mask, estimate: Estimate | None = None) -> float | None:
    """The RMSE to expect between these cells and a new reading in each. ``estimate`` may hold all cells.

    The plain mean of held-out errors would mislead: adaptive sampling crowds its readings where errors are
    large, and a track has a reading beside every reading. The model's variance allows for both.
    """
    probes = np.flatnonzero(cells)
    probes = probes[evenly(len(probes), MAX_PROBES)]
    xy_m = grid.centres()[probes]
    found = estimate or model.predict(xy_m)
    errors = found.std if found.rmse is None else found.rmse
    if errors is None or not len(probes):
        return None
    variance = np.mean((errors.ravel()[probes] if estimate else errors) ** 2)
    if isinstance(model, Kriged) and model.warp.knee is not None:
        # A few peaks make up most of this error, and a variance from the warped scale underrates them.
        # So it is averaged with the held-out errors, each weighted by the ground that is nearest to it.
        misses = np.where(model.below_floor, 0.0, model.held_out() - model.values)
        variance = (variance + np.mean(misses[model.field.tree.query(xy_m)[1]] ** 2)) / 2
    return float(np.sqrt(variance))


def surveyed_cells(far: Mask) -> Mask:
    """Those that a map's estimated error is about: all but the extrapolated, if that leaves any."""
    return np.asarray(~far | far.all())


def far_cells(positions: DistinctPositions, grid: Grid) -> Mask:
    """Cells farther from a reading than the sparser readings are from their fourth neighbour."""
    tree = KDTree(positions.xy_m)
    gaps = nearest(tree, positions.xy_m[evenly(len(positions), MAX_PROBES)], 5)[0][:, -1]
    x_min, y_min, x_max, y_max = grid.bounds
    limit = max(float(np.quantile(gaps, 0.9)), 0.05 * positions.reach_m())
    limit = max(min(limit, 0.25 * max(x_max - x_min, y_max - y_min)), float(np.hypot(*grid.step_m)))
    return np.asarray(np.isinf(tree.query(grid.centres(), distance_upper_bound=limit)[0]).reshape(grid.shape))


def reading_gaps(xy_m: Floats, grid: Grid) -> Floats:
    """The distance from each cell to its third nearest reading. Errors are alike over about that far."""
    gaps_m = nearest(KDTree(xy_m), grid.centres(), 3)[0][:, -1]
    # Single precision halves what every stored run takes.
    return np.asarray(gaps_m.astype(np.float32).reshape(grid.shape))
