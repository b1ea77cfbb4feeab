"""Altitudes become floors where they form levels: tight groups, well apart, above the same ground."""

import re
from itertools import pairwise

import numpy as np

from orchestrator.mapping.data.arrays import TEXT, Floats, Texts

MAX_LEVELS = 40
MIN_LEVEL_POSITIONS = 8
MIN_GAP_M = 2.0
# An altitude from GPS jumps by a few metres on level ground.
MIN_GPS_SPACING_M = 4.5
MIN_SHARE_ON_LEVELS = 0.7
_SAMPLE_ROWS = 20_000


def find_levels(xy_m: Floats, altitudes_m: Floats, geographic: bool) -> Floats:
    """The heights of the levels in metres, from the lowest; none, or at least two."""
    rows = np.column_stack([xy_m, altitudes_m])[np.isfinite(altitudes_m)]
    if len(rows) < max(2 * MIN_LEVEL_POSITIONS, MIN_SHARE_ON_LEVELS * len(altitudes_m)):
        return np.empty(0)
    rows = np.unique(rows[:: len(rows) // _SAMPLE_ROWS + 1], axis=0)
    rows = rows[np.argsort(rows[:, 2], kind="stable")]
    groups = _dense_groups(rows[:, 2], MIN_GPS_SPACING_M if geographic else MIN_GAP_M)
    levels = [
        rows[start:end] for start, end in groups if end - start >= max(MIN_LEVEL_POSITIONS, len(rows) / 50)
    ]
    # Loggers write exactly 0 when they know no altitude.
    if (geographic and any(np.ptp(level[:, 2]) for level in levels)) or (levels and levels[-1][0, 2] > 200):
        levels = [level for level in levels if level[:, 2].any()]
    if not 2 <= len(levels) <= MAX_LEVELS or sum(map(len, levels)) < MIN_SHARE_ON_LEVELS * len(rows):
        return np.empty(0)
    above_one_another = [_share_ground(low[:, :2], high[:, :2]) for low, high in pairwise(levels)]
    if 2 * sum(above_one_another) < len(above_one_another):
        return np.empty(0)
    return np.array([np.median(level[:, 2]) for level in levels])


def name_levels(altitudes_m: Floats, levels_m: Floats) -> Texts:
    """Each altitude's level, such as ``30 m``. One that is not near any has no name."""
    gaps = np.diff(levels_m)
    reach_m = 0.4 * np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    nearest = np.searchsorted((levels_m[1:] + levels_m[:-1]) / 2, altitudes_m)
    names = np.array([*(f"{round(level)} m" for level in levels_m.tolist()), ""], TEXT)
    return names[np.where(np.abs(altitudes_m - levels_m[nearest]) <= reach_m[nearest], nearest, -1)]


def levels_named(floors: list[str]) -> Floats:
    """The heights that ``name_levels`` gave these names; none if they are other floors."""
    if len(floors) < 2 or not all(re.fullmatch(r"-?\d{1,9} m", name) for name in floors):
        return np.empty(0)
    return np.sort([float(name[:-2]) for name in floors])


def _dense_groups(altitudes_m: Floats, min_spacing_m: float) -> list[tuple[int, int]]:
    """Slices of the sorted altitudes. A climb between two levels leaves too few rows to join them."""
    window = max(4, len(altitudes_m) // 100)
    widths = altitudes_m[window:] - altitudes_m[:-window]
    if not len(widths):
        return []
    groups: list[tuple[int, int]] = []
    for start in np.flatnonzero(widths <= max(4 * float(np.median(widths)), 1.0)).tolist():
        end = start + window + 1
        if groups and altitudes_m[start] - altitudes_m[groups[-1][1] - 1] < MIN_GAP_M:
            start = groups.pop()[0]
        groups.append((start, end))

    def spread(group: tuple[int, int]) -> float:
        return float(np.std(altitudes_m[slice(*group)]))

    def middle(group: tuple[int, int]) -> float:
        return float(np.median(altitudes_m[slice(*group)]))

    merged: list[tuple[int, int]] = []
    for group in groups:
        while merged and middle(group) - middle(merged[-1]) < max(
            min_spacing_m, 2.5 * (spread(group) + spread(merged[-1]))
        ):
            group = (merged.pop()[0], group[1])
        merged.append(group)
    return merged


def _share_ground(one_m: Floats, other_m: Floats) -> bool:
    """Terraces of a hill lie side by side, and flights above one another."""
    from scipy.spatial import KDTree

    small, large = sorted((one_m, other_m), key=lambda xy_m: float(np.hypot(*np.ptp(xy_m, axis=0))))
    tree = KDTree(np.unique(large, axis=0))
    spacing_m = np.median(tree.query(tree.data, 2)[0][:, 1])
    reach_m = max(spacing_m, 0.1 * float(np.hypot(*np.ptp(small, axis=0))))
    return bool((tree.query(small)[0] <= reach_m).mean() > 0.6)
