"""From the user's positions to plane metres and back."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from orchestrator.mapping.data.arrays import Floats

if TYPE_CHECKING:
    from pyproj import Transformer


@dataclass(frozen=True)
class Frame:
    """The plane that a map lies in.

    Positions are rows of ``(x, y)``, or of ``(lon, lat)`` when ``geographic``: east always comes first.
    ``crs`` describes the plane to PROJ, and is None for local metres with no place on Earth.
    """

    geographic: bool = False
    crs: str | None = None

    @classmethod
    def around(cls, lon_lat: Floats) -> Self:
        """A projection centred on the positions, also where they straddle the antimeridian."""
        radians = np.radians(lon_lat[:, 0])
        mean_lon = np.degrees(np.arctan2(np.sin(radians).mean(), np.cos(radians).mean()))
        offsets = (lon_lat[:, 0] - mean_lon + 180.0) % 360.0 - 180.0
        lon = (mean_lon + (offsets.min() + offsets.max()) / 2 + 180.0) % 360.0 - 180.0
        lat = (lon_lat[:, 1].min() + lon_lat[:, 1].max()) / 2
        return cls(True, f"+proj=aeqd +lat_0={lat:.6f} +lon_0={lon:.6f} +datum=WGS84 +units=m +no_defs")

    def to_metres(self, positions: Floats) -> Floats:
        if not self.geographic:
            return positions
        return np.column_stack(self._from_lon_lat.transform(positions[:, 0], positions[:, 1]))

    def to_positions(self, xy_m: Floats) -> Floats:
        return self.to_lon_lat(xy_m) if self.geographic else xy_m

    def to_lon_lat(self, xy_m: Floats) -> Floats:
        """Only for a frame with a ``crs``."""
        return np.column_stack(self._from_lon_lat.transform(xy_m[:, 0], xy_m[:, 1], direction="INVERSE"))

    @cached_property
    def _from_lon_lat(self) -> "Transformer":
        from pyproj import Transformer

        return Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)
