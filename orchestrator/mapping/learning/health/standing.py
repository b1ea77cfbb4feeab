"""A sensor's last reading beside its own past and its neighbours'."""

from typing import NamedTuple

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.learning.health.records import Records, around, median, neighbours_of


class Standing(NamedTuple):
    """``value`` is in the campaign's unit, and the others in dB. Each is NaN where it is unknown."""

    value: Floats
    from_past: Floats
    from_neighbours: Floats
    noise: Floats


def standing(levels: Records, xy_m: Floats, floors: Indices, offsets: Floats, *, decibel: bool) -> Standing:
    """Neighbours are the nearest sensors that have been read."""
    latest = levels["values"][:, :, -1].astype(float)
    strongest_db = np.fmax.reduce(latest, axis=1)
    from_past = np.where(levels["step"] != 0, median(latest - levels["former"]), levels["departure"])
    read, from_neighbours = np.flatnonzero(np.isfinite(strongest_db)), np.full(len(levels), np.nan)
    if len(read):
        own = (strongest_db + decibel * offsets)[read]
        from_neighbours[read] = own - around(
            own, neighbours_of(np.arange(len(read)), xy_m[read], floors[read])
        )
    value = (strongest_db if decibel else 10 ** (strongest_db / 10)) + offsets
    return Standing(
        value, from_past.round(2), from_neighbours.round(2), levels["noise"].astype(float).round(2)
    )
