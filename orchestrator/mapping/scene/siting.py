"""Takes a scene's coordinates to a map's plane, and says why a part does not lie where the map does."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.grid import Bounds
from orchestrator.mapping.data.site_layout import WGS84, spans_degrees

if TYPE_CHECKING:
    from pyproj import Transformer

_UNITS_M = {"millimetres": 0.001, "centimetres": 0.01, "inches": 0.0254, "feet": 0.3048, "kilometres": 1000.0}
# Two boxes are the same ground if they share this much of their union.
_SAME_GROUND = 0.4


class Misplaced(Exception):
    """A part cannot be used on this map. The message is the likely cause."""


@dataclass(frozen=True)
class Siting:
    """A map's frame, and its ``bounds`` in the plane."""

    frame: Frame
    bounds: Bounds

    @cached_property
    def box(self) -> Floats:
        """The lowest and the highest corner."""
        return np.reshape(self.bounds, (2, 2)).astype(float)

    @cached_property
    def unit_m(self) -> float:
        """The metres on the ground in one unit of the plane: not 1 for a CRS in feet, or Web Mercator."""
        if self.frame.geographic or self.frame.crs is None:
            return 1.0
        from pyproj import Geod

        here, there = self.frame.to_lon_lat(self.box.mean(axis=0) + np.array([[0.0, 0.0], [1.0, 0.0]]))
        unit_m = float(Geod(ellps="WGS84").inv(*here, *there)[2])
        return unit_m if unit_m > 0 else 1.0

    def north_deg(self, xy: Floats) -> Floats:
        """The bearing of true north in the plane, clockwise from its y axis."""
        if self.frame.crs is None:
            return np.zeros(len(xy))
        step = self.to_plane(self.frame.to_lon_lat(xy) + np.array([0.0, 1e-5]), WGS84) - xy
        return np.asarray(np.nan_to_num(np.degrees(np.arctan2(step[:, 0], step[:, 1]))))

    def crs_for(self, crs: str | None, points: Floats, *, spread: bool = True) -> str | None:
        """The CRS of a part, or None for the plane itself. ``spread`` says that it must have an extent."""
        low, high = points.min(axis=0), points.max(axis=0)
        if crs is None and self.frame.geographic:
            if np.abs(points).max() > 360 or (spread and 2 < (high - low).max() < 350):
                raise Misplaced(
                    "the readings have latitude and longitude, and the file has x and y with no CRS"
                )
            return WGS84
        if crs is None and spread and spans_degrees((*low, *high)):
            crs = WGS84
        if crs is not None and self.frame.crs is None:
            raise Misplaced(
                "the file is in degrees or names a CRS, and the readings are local x and y: "
                "name their projection with --crs"
            )
        return None if crs == self.frame.crs else crs

    def to_plane(self, points: Floats, crs: str | None) -> Floats:
        """Positions that the projection cannot reach are NaN."""
        return self._moved(points, crs, "FORWARD")

    def from_plane(self, xy: Floats, crs: str | None) -> Floats:
        return self._moved(xy, crs, "INVERSE")

    def distances_m(self, xy: Floats) -> Floats:
        """From the map's box. Infinite for NaN."""
        outside = np.maximum(np.maximum(self.box[0] - xy, xy - self.box[1]), 0)
        return np.asarray(np.nan_to_num(np.hypot(*outside.T), nan=np.inf, posinf=np.inf) * self.unit_m)

    def covered(self, xy: Floats) -> float:
        """The share of the map that the box around these positions covers."""
        return _shared(_box(xy), self.box) / _area(self.box)

    def other_unit(self, points: Floats, crs: str | None) -> str | None:
        """A unit in which the positions would span the map as they do not in metres."""
        if crs is not None or _likeness(_box(points), self.box) >= _SAME_GROUND / 2:
            return None
        fits = {unit: _likeness(_box(points) * m / self.unit_m, self.box) for unit, m in _UNITS_M.items()}
        best = max(fits, key=fits.__getitem__)
        return best if fits[best] >= _SAME_GROUND else None

    def shift(self, xy: Floats) -> str | None:
        """How far the positions seem shifted, if they have the map's size."""
        box = _box(xy)
        offset = box.mean(axis=0) - self.box.mean(axis=0)
        if not _likeness(box - offset, self.box) >= _SAME_GROUND:
            return None
        x, y = offset * self.unit_m
        return f"the file seems shifted by {x:,.0f} m in x and {y:,.0f} m in y, as if from another origin"

    def why_elsewhere(self, points: Floats, crs: str | None) -> str:
        """The likely cause for a part that lies away from the map."""
        if unit := self.other_unit(points, crs):
            return f"the coordinates seem to be in {unit}, not metres"
        if self.covered(self.to_plane(points[:, ::-1], crs)) > 0 or (
            len(points) == 1 and self.distances_m(self.to_plane(points[:, ::-1], crs))[0] < 50_000
        ):
            return f"{'longitude and latitude' if crs == WGS84 else 'x and y'} seem to be swapped"
        if crs is None and self.covered(points * [1, -1]) > _SAME_GROUND:
            return "y seems to run the other way, as in a picture"
        xy = self.to_plane(points, crs)
        if (crs is None or self.distances_m(xy).min() < 2000) and (shift := self.shift(xy)):
            return shift
        away_m = float(self.distances_m(xy).min())
        away = f"{away_m / 1000:,.0f} km" if away_m >= 2000 else f"{away_m:,.0f} m"
        where = f"{away} from the map" if np.isfinite(away_m) else "off the map's projection"
        return f"the nearest part is {where}, so the file is probably of another site or in another CRS"

    def _moved(self, points: Floats, crs: str | None, direction: str) -> Floats:
        if crs is None:
            return points
        transformer = _transformer(crs, str(self.frame.crs))
        x, y = (points[:, 0], points[:, 1]) if len(points) > 1 else points.T.tolist()
        moved = np.column_stack(transformer.transform(x, y, direction=direction))
        return np.where(np.isfinite(moved), moved, np.nan)


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> "Transformer":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError(f"there is no way from the scene's CRS {source[:80]!r} to the map's") from None


def _box(xy: Floats) -> Floats:
    return np.array([np.fmin.reduce(xy), np.fmax.reduce(xy)])


def _area(box: Floats) -> float:
    return max(float(np.prod(box[1] - box[0])), 1e-12)


def _shared(one: Floats, other: Floats) -> float:
    sides = np.minimum(one[1], other[1]) - np.maximum(one[0], other[0])
    return float(np.prod(sides)) if (sides > 0).all() else 0.0


def _likeness(one: Floats, other: Floats) -> float:
    shared = _shared(one, other)
    return shared / (_area(one) + _area(other) - shared)
