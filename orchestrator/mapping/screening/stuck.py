"""Exact values that a stuck sensor or logger repeats wherever it is.

Such a value may be most of a survey, so it is judged only against the readings that have other values.
"""

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.positions import DistinctPositions, evenly, nearest
from orchestrator.mapping.screening.neighbours import STD_PER_MAD

MAX_VALUES = 5
MIN_OTHERS = 8
# A candidate is this many times as common as any of the values next to it.
SPIKE, BESIDE_DB = 4, 3.0
# It must turn up in this many cells of a coarse grid: a parked receiver repeats itself honestly.
MIN_CELLS, CELLS_ACROSS = 3, 30
MIN_MISS_DB, MISS_SPREADS = 6.0, 2.0
_NEIGHBOURS = 5
_MAX_PROBES = 2000


def stuck_readings(positions: DistinctPositions, levels_db: Floats, heard: Mask) -> tuple[Mask, Mask]:
    """The stuck readings, and those whose repeated low value may be the receiver's code for no signal."""
    (stuck, codes), xy_m = np.zeros((2, len(levels_db)), bool), positions.xy_m[positions.of_reading]
    candidates = _spikes(xy_m[heard], levels_db[heard], positions)
    others = heard & ~np.isin(levels_db, candidates)
    if not candidates or not others.any() or len(rest := DistinctPositions.of(xy_m[others])) < MIN_OTHERS:
        return stuck, codes
    tree, levels = KDTree(rest.xy_m), rest.median(levels_db[others])
    probes = evenly(len(rest), _MAX_PROBES)
    around = levels[nearest(tree, rest.xy_m[probes], _NEIGHBOURS + 1)[1][:, 1:]]
    usual_miss = float(np.median(np.abs(levels[probes] - np.median(around, axis=1))))
    low, high = np.quantile(levels, [0.05, 0.95])
    for value in candidates:
        rows = heard & (levels_db == value)
        where_m = DistinctPositions.of(xy_m[rows]).xy_m
        near = nearest(tree, where_m[evenly(len(where_m), _MAX_PROBES)], _NEIGHBOURS)[1]
        miss = np.median(np.abs(value - np.median(levels[near], axis=1)))
        # At either end of the range a receiver clips honestly. In the middle of it, nothing explains a spike.
        if low < value < high and len(where_m) >= 10:
            stuck |= rows & (miss > MISS_SPREADS * usual_miss)
        elif miss > max(MIN_MISS_DB, MISS_SPREADS * STD_PER_MAD * usual_miss):
            is_code = value <= low and _marks_no_signal(where_m, rest.xy_m, levels)
            (codes if is_code else stuck)[rows] = True
    return stuck, codes


def _spikes(xy_m: Floats, levels_db: Floats, positions: DistinctPositions) -> list[float]:
    values, counts = np.unique(levels_db, return_counts=True)
    common = np.argsort(-counts, kind="stable")[: 4 * MAX_VALUES]
    if not len(common := common[counts[common] >= SPIKE]):
        return []
    # A receiver that reports in coarse steps repeats every value, and none of them stands out.
    window_db = max(BESIDE_DB, 1.5 * np.median(np.diff(values)) if len(values) > 1 else 0.0)
    spikes, gaps = [], np.abs(values - values[common, None])
    for at in common[
        counts[common] >= SPIKE * np.where((gaps > 0) & (gaps <= window_db), counts, 1).max(axis=1)
    ]:
        cells = np.floor(
            (xy_m[levels_db == values[at]] - xy_m.min(axis=0)) / positions.reach_m() * CELLS_ACROSS
        )
        spikes += [float(values[at])] * (len(np.unique(cells, axis=0)) >= MIN_CELLS)
    return spikes[:MAX_VALUES]


def _marks_no_signal(where_m: Floats, others_m: Floats, levels: Floats) -> bool:
    """Whether a low value may stand for a dead zone, which must stay on the map.

    It may if it lies in one patch, or if the readings that border on it are the weaker ones.
    """
    if np.ptp(where_m, axis=0).max() < np.ptp(others_m, axis=0).max() / 3:
        return True
    to_value = KDTree(where_m).query(others_m)[0]
    borders = to_value <= nearest(KDTree(others_m), others_m, 3)[0][:, -1]
    inner = np.sort(levels[~borders])
    return len(inner) < MIN_OTHERS or bool(
        np.searchsorted(inner, levels[borders]).sum() < 0.35 * len(inner) * borders.sum()
    )
