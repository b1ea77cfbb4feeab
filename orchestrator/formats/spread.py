"""Notices a survey whose map would be mostly the empty ground between it and an outlying group."""

import math

import numpy as np

from orchestrator.mapping.arrays import Floats
from orchestrator.mapping.radio_map import RadioMap

MAX_OUTLYING_SHARE = 0.1
MIN_GAP_SHARE = 0.4
_MIN_READINGS = 30


def spread_warning(radio_map: RadioMap, positions: Floats) -> str | None:
    """``positions`` are those of the readings. The warning gives the ``--area`` of the main group."""
    xy_m = radio_map.frame.to_metres(positions)
    main = radio_map.grid.contains(xy_m)
    mapped = int(main.sum())
    if mapped < _MIN_READINGS:
        return None
    longer_m = np.ptp(xy_m[main], axis=0).max()
    for along in xy_m.T:
        ordered = np.sort(along[main])
        for at in np.flatnonzero(np.diff(ordered) > MIN_GAP_SHARE * longer_m):
            if at + 1 <= MAX_OUTLYING_SHARE * mapped:
                main &= along > ordered[at]
            elif len(ordered) - at - 1 <= MAX_OUTLYING_SHARE * mapped:
                main &= along <= ordered[at]
    if main.sum() == mapped:
        return None
    steps = 10_000 if radio_map.frame.geographic else 10
    low = [math.floor(edge * steps - 1e-6) / steps for edge in positions[main].min(axis=0)]
    high = [math.ceil(edge * steps + 1e-6) / steps for edge in positions[main].max(axis=0)]
    if radio_map.frame.geographic and high[0] - low[0] > 180:
        lon = positions[main, 0]
        low[0], high[0] = (
            math.floor(lon[lon > 0].min() * steps) / steps,
            math.ceil(lon[lon < 0].max() * steps) / steps,
        )
    area = ",".join(f"{edge:.12g}" for edge in (*low, *high))
    return (
        f"{mapped - main.sum():,} of the {mapped:,} readings lie far from the rest and stretch the map: "
        f"for a closer one, give --area={area}"
    )
