"""What a prior says at any point of a map's plane, how sure it is of that, and where it ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.positions import DistinctPositions, evenly, nearest
from orchestrator.mapping.data.units import Unit
from orchestrator.mapping.methods.kriging.field import fit_field
from orchestrator.mapping.methods.kriging.warp import MIN_SKEWNESS, Warp
from orchestrator.mapping.priors.prior import MIN_VALUES, Cells, Points, Prior

# A point is taken for one of the prior's own within this share of their spacing, and at most this far,
# since files round positions.
SAME_POINT, SAME_POINT_M = 0.05, 0.75
USUAL_SQUARED_Z = 2.0
_PROBES = 2000


@dataclass(frozen=True)
class Levels:
    """The prior at some points, in decibels if it has them. ``std`` is its doubt about its own field.

    ``beyond_m`` is how far a point lies past the prior's end. Its level is then the nearest that is known.
    At a point where it was measured, ``fading`` is what that reading adds to the smooth ``values``.
    """

    values: Floats
    std: Floats
    beyond_m: Floats
    fading: Floats

    def take(self, rows: Indices | Mask) -> "Levels":
        return Levels(self.values[rows], self.std[rows], self.beyond_m[rows], self.fading[rows])


class Lookup(Protocol):
    decibel: bool

    def at(self, xy_m: Floats) -> Levels: ...

    def known_beside(self, xy_m: Floats) -> int:
        """How many of its points or cells lie elsewhere than these."""


def place(prior: Prior, frame: Frame, unit: Unit) -> Lookup:
    """The prior in the plane of a map, whose readings are in ``unit``."""
    check_placeable(prior, geographic=frame.geographic, crs=frame.crs)
    warp, there, back = _scale(prior, unit), _mover(prior.crs, frame.crs), _mover(frame.crs, prior.crs)

    def to_map(xy: Floats) -> Floats:
        return there(xy) * frame.scale_m

    decibel = prior.unit.is_decibel or warp.knee is not None
    if isinstance(prior.data, Points):
        return _Scattered(prior.data, warp, decibel, to_map, prior.name)
    return _Gridded(prior.data, warp, decibel, to_map, lambda xy_m: back(xy_m / frame.scale_m))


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


def _scale(prior: Prior, unit: Unit) -> Warp:
    """Decibels for a linear prior that is a power, or that is to guide readings in decibels."""
    if prior.unit.is_decibel:
        return Warp()
    known = prior.data.values[np.isfinite(prior.data.values)]
    is_power = Unit("W").convert(1.0, prior.unit) is not None
    skewed = np.mean(((known - known.mean()) / known.std()) ** 3) >= MIN_SKEWNESS
    if np.quantile(known, 0.25) <= 0 or not (is_power or skewed or unit.is_decibel):
        return Warp()
    return Warp(float(known.min()) / 10) if known.min() > 0 else Warp.logarithmic(known)


def _warped_std(warp: Warp, values: Floats, std: Floats) -> Floats:
    return np.asarray(warp.forward(values + std) - warp.forward(values))


class _Gridded:
    """Bilinear between the centres of the cells that have a value."""

    def __init__(
        self,
        cells: Cells,
        warp: Warp,
        decibel: bool,
        to_map: Callable[[Floats], Floats],
        from_map: Callable[[Floats], Floats],
    ) -> None:
        self.decibel, self._cells, self._warp, self._from_map = decibel, cells, warp, from_map
        self._to_cells = np.linalg.inv(np.vstack([cells.affine, [0, 0, 1]]))[:2]
        known = np.isfinite(cells.values)
        rows, columns = np.nonzero(known & ~ndimage.binary_erosion(known))
        edge_m = to_map(np.column_stack([columns + 0.5, rows + 0.5, np.ones(len(rows))]) @ cells.affine.T)
        placed = np.isfinite(edge_m).all(axis=1)
        self._edge, self._edge_cells = KDTree(edge_m[placed]), (rows[placed], columns[placed])

    def at(self, xy_m: Floats) -> Levels:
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
        return Levels(values, std, beyond_m, np.zeros(len(xy_m)))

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
        levels = self._warp.forward(values), _warped_std(self._warp, values, std)
        return np.where(known, [*levels, known], 0.0)


class _Scattered:
    """Kriged between its points."""

    def __init__(
        self, points: Points, warp: Warp, decibel: bool, to_map: Callable[[Floats], Floats], name: str
    ) -> None:
        xy_m = to_map(points.positions)
        placed = np.isfinite(xy_m).all(axis=1)
        if placed.sum() < MIN_VALUES or len(positions := DistinctPositions.of(xy_m[placed])) < MIN_VALUES:
            raise InputError(f"{name} has fewer than the {MIN_VALUES} positions that a prior needs")
        std = np.zeros(len(xy_m)) if points.std is None else np.nan_to_num(points.std)
        self.decibel = decibel
        self._values = positions.mean(warp.forward(points.values[placed]))
        self._std = positions.mean(_warped_std(warp, points.values, std)[placed])
        if not np.ptp(self._values) > 0:
            raise InputError(f"{name} is the same everywhere, so it cannot serve as a prior")
        none = np.zeros(len(positions), bool)
        first = fit_field(positions, self._values, none, path_loss=False)
        # A deep fade says little about the ground beside it, so the smooth level gives it less of a say.
        extra = first.held_out_variance * np.maximum(first.squared_z - USUAL_SQUARED_Z, 0.0)
        self._field = fit_field(positions, self._values, none, path_loss=decibel, extra_variance=extra)
        # Those fades happen between the points too, which the second fit's variance no longer shows.
        misses = self._values - self._field.held_out
        self._widening = max(1.0, float(np.mean(misses**2 / self._field.calibrated())))
        tree = self._field.tree
        gaps_m = nearest(tree, positions.xy_m[evenly(len(positions), _PROBES)], 5)[0]
        self._same_m = min(SAME_POINT * float(np.median(gaps_m[:, 1])), SAME_POINT_M)
        self._reach_m = max(float(np.quantile(gaps_m[:, -1], 0.75)), 0.02 * positions.reach_m())

    def at(self, xy_m: Floats) -> Levels:
        distance_m, point = self._field.tree.query(xy_m)
        values, variance = self._field.predict(xy_m)
        own = np.clip(2 - distance_m / self._same_m, 0.0, 1.0)
        std = np.sqrt(np.maximum((1 - own) * self._widening * variance, self._std[point] ** 2))
        beyond_m = np.maximum(distance_m - self._reach_m, 0.0)
        return Levels(values, std, beyond_m, own * (self._values[point] - values))

    def known_beside(self, xy_m: Floats) -> int:
        distance_m, point = self._field.tree.query(xy_m)
        return len(self._values) - len(np.unique(point[distance_m <= self._same_m]))
