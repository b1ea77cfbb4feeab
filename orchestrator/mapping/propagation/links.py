"""An antenna, its straight paths to many receivers, and a term that describes them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orchestrator.mapping.data.arrays import Floats

# The Earth's radius times 4/3, which allows for the bending of a ray in the standard atmosphere.
EFFECTIVE_EARTH_M = 6_371_000 * 4 / 3
# A receiver is carried by hand, this far above its floor.
RECEIVER_M = 1.5


class PathTerm(NamedTuple):
    """Each ``unit`` of the term takes ``loss_db`` from the signal, until readings say otherwise.

    ``spread_db`` is the standard deviation of that loss from site to site.
    """

    name: str
    unit: str
    loss_db: float
    spread_db: float


@dataclass(frozen=True)
class Antenna:
    """A transmitter's end of a path, at ``xy_m`` in the map's plane. What is not known is None.

    ``storey`` is numbered as in ``PlacedScene.storeys``, and ``height_m`` is above it.
    ``azimuth_deg`` is clockwise from the plane's y axis. Without one, the antenna radiates all round.
    """

    xy_m: tuple[float, float]
    storey: float | None = None
    height_m: float | None = None
    frequency_mhz: float | None = None
    azimuth_deg: float | None = None
    beamwidth_deg: float | None = None


@dataclass(frozen=True, eq=False)
class Links:
    """Paths from ``origin_m``, in true metres, with nothing left unknown. Each array has a row for a path.

    ``offsets_m`` lead to the receivers. ``start_m`` and ``end_m`` are heights above the terrain's datum.
    """

    origin_m: Floats
    offsets_m: Floats
    start_m: Floats
    end_m: Floats
    start_storey: Floats
    end_storey: Floats
    frequency_mhz: float

    def __len__(self) -> int:
        return len(self.offsets_m)

    @cached_property
    def lengths_m(self) -> Floats:
        """Along the ground, and never quite 0."""
        return np.asarray(np.maximum(np.hypot(*self.offsets_m.T), 1e-3))
