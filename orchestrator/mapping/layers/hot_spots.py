"""Readings far above their layer's map, or of a transmitter that has no layer.

The shared model smooths them away. Each may be a small transmitter or a fault, so the interval reaches it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.interfaces import Z_90
from orchestrator.mapping.layers.scans import Scans

MIN_RISE_DB = 10.0
MIN_RISE_SIGMAS = 3.0


@dataclass(frozen=True)
class HotSpots:
    """Their positions, floors and levels in dB."""

    xy_m: Floats
    floor: Indices
    levels: Floats

    @classmethod
    def joined(cls, parts: list["HotSpots"]) -> "HotSpots":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))

    def std(self, scans: Scans, floor: int, xy_m: Floats, value: Floats, core_m: float) -> Floats:
        """What must be added to that of ``value``. It ends ``core_m`` past halfway to the nearest scan."""
        if not (here := self.floor == floor).any():
            return np.zeros(len(xy_m))
        spots_m = self.xy_m[here]
        reach_m = nearest(KDTree(scans.xy_m[scans.floor == floor]), spots_m, 2)[0][:, -1] / 2
        distance_m, spot = KDTree(spots_m).query(xy_m)
        share = np.clip(1 - (distance_m - core_m) / np.maximum(reach_m[spot], 1e-9), 0.0, 1.0)
        return np.asarray(share * np.maximum(self.levels[here][spot] - value, 0.0) / Z_90)


def of_unmapped(scans: Scans) -> HotSpots:
    """The scans in which a layer that is left out is far stronger than all that are mapped."""
    rows, transmitters = scans.counts.indices, scans.transmitters()
    mapped, best = scans.mapped[transmitters, scans.floor[rows]], np.full(len(scans.xy_m), scans.weakest_db)
    np.maximum.at(best, rows[mapped], scans.levels[mapped])
    found = scans.strongest_db > best + MIN_RISE_DB
    return HotSpots(scans.xy_m[found], scans.floor[found], scans.strongest_db[found])
