"""What a prior says at any point of a map's plane, how sure it is of that, and where it ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.positions import DistinctPositions
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.scale import MIN_SKEWNESS, Scale
from orchestrator.mapping.data.scans import Scans
from orchestrator.mapping.data.units import Unit
from orchestrator.mapping.model.estimates import Kriged
from orchestrator.mapping.model.posterior import Posterior
from orchestrator.mapping.model.signal import PriorLevels, PriorMap
from orchestrator.mapping.priors.prior import MIN_VALUES, Cells, Points, Prior

# A point is taken for one of the prior's own within this share of their spacing, and at most this far,
# since files round positions.
SAME_POINT, SAME_POINT_M = 0.05, 0.75


class Lookup(PriorMap, Protocol):
    def known_beside(self, xy_m: Floats) -> int:
        """How many of its points or cells lie elsewhere than these."""


@dataclass(frozen=True, eq=False)
class PlacedPrior:
    """A prior, and its ``lookup`` in the plane of a map."""

    prior: Prior
    frame: Frame
    lookup: Lookup


def place(prior: Prior, frame: Frame, unit: Unit) -> PlacedPrior:
    """For readings in ``unit``. Raises InputError if the prior cannot be placed in the frame."""
    check_placeable(prior, geographic=frame.geographic, crs=frame.crs)
    scale, there, back = _scale(prior, unit), _mover(prior.crs, frame.crs), _mover(frame.crs, prior.crs)

    def to_map(xy: Floats) -> Floats:
        return there(xy) * frame.scale_m

    if isinstance(prior.data, Points):
        return PlacedPrior(prior, frame, _Scattered(prior.data, scale, to_map, prior.name))
    return PlacedPrior(
        prior, frame, _Gridded(prior.data, scale, to_map, lambda xy_m: back(xy_m / frame.scale_m))
    )


def check_placeable(prior: Prior, *, geographic: bool, crs: str | None) -> None:
    """Plain metres are taken to be those of the other side, which degrees cannot be."""
    if prior.crs is None and geographic:
        raise InputError(
            f"{prior.name} has x and y with no CRS, but the readings have latitude and longitude: "
            "give it a CRS, or a column named crs"
        )
    if prior.crs is not None and crs is None and not geographic and _in_degrees(prior.crs):
        raise InputError(
            f"{prior.name} is placed by latitude and longitude, but the readings have x and y with no CRS"
        )


def _in_degrees(crs: str) -> bool:
    """The plane of a map of latitudes and longitudes counts too: its metres are nobody else's."""
    from pyproj import CRS

    operation = CRS(crs).coordinate_operation
    return CRS(crs).is_geographic or bool(operation and "Azimuthal Equidistant" in operation.method_name)


def _mover(source: str | None, target: str | None) -> Callable[[Floats], Floats]:
    if source is None or target is None or source == target:
        return lambda xy: xy
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError("the prior's CRS cannot be related to that of the readings") from None
    return lambda xy: np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))


def _scale(prior: Prior, unit: Unit) -> Scale:
    """Decibels for a linear prior that is a power, or that is to guide readings in decibels."""
    if prior.unit.is_decibel:
        return Scale()
    known = prior.data.values[np.isfinite(prior.data.values)]
    skewed = np.mean(((known - known.mean()) / known.std()) ** 3) >= MIN_SKEWNESS
    if np.quantile(known, 0.25) <= 0 or not (prior.unit.is_power or skewed or unit.is_decibel):
        return Scale()
    return Scale(float(known.min()) / 10) if known.min() > 0 else Scale.logarithmic(known)


def _std_on(scale: Scale, values: Floats, std: Floats) -> Floats:
    return np.asarray(scale.forward(values + std) - scale.forward(values))


class _Gridded:
    """Bilinear between the centres of the cells that have a value."""

    def __init__(
        self,
        cells: Cells,
        scale: Scale,
        to_map: Callable[[Floats], Floats],
        from_map: Callable[[Floats], Floats],
    ) -> None:
        self._cells, self._scale, self._from_map = cells, scale, from_map
        self._to_cells = np.linalg.inv(np.vstack([cells.affine, [0, 0, 1]]))[:2]
        known = np.isfinite(cells.values)
        rows, columns = np.nonzero(known & ~ndimage.binary_erosion(known))
        edge_m = to_map(np.column_stack([columns + 0.5, rows + 0.5, np.ones(len(rows))]) @ cells.affine.T)
        placed = np.isfinite(edge_m).all(axis=1)
        self._edge, self._edge_cells = KDTree(edge_m[placed]), (rows[placed], columns[placed])

    def at(self, xy_m: Floats) -> PriorLevels:
        own = np.nan_to_num(self._from_map(xy_m), nan=1e30, posinf=1e30, neginf=1e30)
        column, row = np.clip(own @ self._to_cells[:, :2].T + self._to_cells[:, 2], -2.0, 1e9).T - 0.5
        sums = np.zeros((3, len(xy_m)))
        for rows in (np.floor(row), np.floor(row) + 1):
            for columns in (np.floor(column), np.floor(column) + 1):
                found = self._of_cells(rows.astype(np.intp), columns.astype(np.intp))
                sums += (1 - np.abs(row - rows)) * (1 - np.abs(column - columns)) * found
        # A quarter is the weight at the outer corner of a lone cell.
        outside = sums[2] < 0.25 - 1e-6
        values, std = sums[:2] / np.maximum(sums[2], 1e-9)
        beyond_m = np.where(outside, np.inf, 0.0)
        if outside.any() and self._edge.n:
            beyond_m[outside], edge = self._edge.query(xy_m[outside])
            values[outside], std[outside], _ = self._of_cells(*(axis[edge] for axis in self._edge_cells))
        return PriorLevels(values, std, beyond_m, np.zeros(len(xy_m)))

    def known_beside(self, xy_m: Floats) -> int:
        return self._cells.values.size

    def _of_cells(self, rows: Indices, columns: Indices) -> Floats:
        """Rows of level, standard deviation and 1, or zeros for a cell without a value."""
        height, width = self._cells.values.shape
        cell = np.clip(rows, 0, height - 1), np.clip(columns, 0, width - 1)
        values = self._cells.values[cell].astype(float)
        known = np.isfinite(values) & (cell[0] == rows) & (cell[1] == columns)
        values[~known] = 0.0
        std = np.zeros(len(rows)) if self._cells.std is None else np.nan_to_num(self._cells.std[cell])
        levels = self._scale.forward(values), _std_on(self._scale, values, std)
        return np.where(known, [*levels, known], 0.0)


class _Scattered:
    """Kriged between its points."""

    def __init__(self, points: Points, scale: Scale, to_map: Callable[[Floats], Floats], name: str) -> None:
        xy_m = to_map(points.positions)
        placed = np.isfinite(xy_m).all(axis=1)
        if placed.sum() < MIN_VALUES or len(DistinctPositions.of(xy_m[placed])) < MIN_VALUES:
            raise InputError(f"{name} has fewer than the {MIN_VALUES} positions that a prior needs")
        std = np.zeros(len(xy_m)) if points.std is None else np.nan_to_num(points.std)
        levels, errors = scale.forward(points.values[placed]), _std_on(scale, points.values, std)[placed]
        readings = Readings.of(xy_m[placed], levels, np.zeros(len(levels), bool), Unit("dB"), errors=errors)
        self._scans = Scans.of(readings, Frame())
        if not np.ptp(self._scans.levels) > 0:
            raise InputError(f"{name} is the same everywhere, so it cannot serve as a prior")
        self._model, self._ground = Kriged(Posterior(self._scans)), self._scans.on_floors[0]
        self._same_m = min(SAME_POINT * self._ground.gap_m, SAME_POINT_M)

    def at(self, xy_m: Floats) -> PriorLevels:
        distance_m, point = self._ground.tree.query(xy_m)
        found = self._model.posterior.predict(self._model.points(xy_m))
        own = np.clip(2 - distance_m / self._same_m, 0.0, 1.0)
        std = np.sqrt(
            (1 - own) * np.maximum(found.error**2 - found.noise**2, 0) + own * self._scans.errors[point] ** 2
        )
        beyond_m = np.maximum(distance_m - max(self._ground.widest_m, 0.02 * self._scans.side_m), 0.0)
        return PriorLevels(found.level, std, beyond_m, own * (self._scans.levels[point] - found.level))

    def known_beside(self, xy_m: Floats) -> int:
        distance_m, point = self._ground.tree.query(xy_m)
        return len(self._scans.levels) - len(np.unique(point[distance_m <= self._same_m]))
