"""Readings that no neighbour in their own layer bears out."""

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Mask
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.positions import DistinctPositions, nearest
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.layers.rows import coded
from orchestrator.mapping.layers.scale import LevelScale

MIN_POSITIONS = 12
SUSPECT_DB = 25.0
ABSURD_DB = 45.0
_NEIGHBOURS = 8


def outliers(readings: Readings, frame: Frame) -> tuple[Mask, Mask]:
    """The suspect readings, and those of them that no transmitter or wall could explain."""
    heard = np.flatnonzero(~readings.below_floor)
    excess = np.zeros(len(readings))
    xy_m, levels = frame.to_metres(readings.positions), LevelScale.of(readings).to_db(readings.values)
    floors, floor = coded(readings.floors)
    layer = (coded(readings.transmitters)[1] * len(floors) + floor)[heard]
    order = np.argsort(layer, kind="stable")
    for rows in np.split(heard[order], np.flatnonzero(np.diff(layer[order])) + 1):
        if len(rows) < MIN_POSITIONS or np.ptp(levels[rows]) < SUSPECT_DB:
            continue
        if len(places := DistinctPositions.of(xy_m[rows])) < MIN_POSITIONS:
            continue
        others = nearest(KDTree(places.xy_m), places.xy_m, _NEIGHBOURS + 1)[1][:, 1:]
        nearby = places.median(levels[rows])[others]
        low, high = nearby.min(axis=1)[places.of_reading], nearby.max(axis=1)[places.of_reading]
        excess[rows] = np.maximum(levels[rows] - high, low - levels[rows])
    return excess > SUSPECT_DB, excess > ABSURD_DB
