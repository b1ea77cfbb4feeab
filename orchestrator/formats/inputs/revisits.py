"""Notices that a later visit disagrees with an earlier one at the same positions."""

import numpy as np

from orchestrator.formats.inputs.times import DAY_S, Times, spelt
from orchestrator.formats.tables.text import quoted
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.readings import Readings

MIN_CHANGE_DB = 6.0
MIN_PAIRS = 8
MIN_SHARE = 0.2
MAX_BREAKS_TRIED = 6
_SAMPLE_ROWS = 20_000
_DIRECTIONS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


def revisit_warning(
    readings: Readings, xy_m: Floats, layers: Indices, times: Times, column: str
) -> str | None:
    """``column`` is the name of the times for ``--split``."""
    visits = times.visits()
    rows = np.flatnonzero((visits >= 0) & ~readings.below_floor)
    if not readings.unit.is_decibel or visits.max() < 1 or len(rows) < 4 * MIN_PAIRS:
        return None
    if len(rows) > _SAMPLE_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _SAMPLE_ROWS, replace=False))
    side_m = float(np.ptp(np.quantile(xy_m[rows], [0.05, 0.95], axis=0), axis=0).max())
    # The third coordinate keeps layers further apart than any two positions.
    points = np.column_stack([xy_m[rows], layers[rows] * (4 * float(np.ptp(xy_m[rows], axis=0).max()) + 4)])
    moments = np.unique(times.utc_s[rows])
    found = []
    for at in np.argsort(-np.diff(moments))[: min(MAX_BREAKS_TRIED, visits.max())].tolist():
        later = times.utc_s[rows] > moments[at]
        changed, steps, share = _changes(points, readings.values[rows], layers[rows], later, side_m)
        if len(changed):
            found.append((float(np.abs(steps).sum()), at, rows[changed], steps, share))
    if not found:
        return None
    _, at, changed, steps, share = max(found, key=lambda each: each[0])
    before, after = (times.written_s[times.utc_s == moment][0] for moment in moments[at : at + 2])
    earlier, since = (spelt(moment, before // DAY_S != after // DAY_S) for moment in (before, after))
    offset = xy_m[changed].mean(axis=0) - xy_m[rows].mean(axis=0)
    place = f" in the {_DIRECTIONS[round(np.arctan2(offset[1], offset[0]) / (np.pi / 4)) % 8]}"
    name, step = readings.transmitters[changed[0]], float(np.median(steps))
    subject, change = quoted(name) if name else "the signal", "stronger" if step > 0 else "weaker"
    change += place if share < 0.8 and np.hypot(*offset) > side_m / 8 else ""
    return (
        f"a revisit disagrees: from {since} on, {subject} is {abs(step):.0f} dB {change} "
        f"than up to {earlier}, and the map averages the two. "
        f"Map the later readings with --since {since}, or each visit with --split {column}"
    )


def _changes(
    points: Floats, values: Floats, layers: Indices, later: Mask, side_m: float
) -> tuple[Indices, Floats, float]:
    """In the layer that changed most: the later rows that did, by how many dB, and their share."""
    from scipy.spatial import KDTree

    nothing = np.empty(0, np.intp), np.empty(0), 0.0
    old, new = (_once_each(points, np.flatnonzero(rows), side_m) for rows in (~later, later))
    if min(len(old), len(new)) < MIN_PAIRS:
        return nothing
    tree = KDTree(points[old])
    spacings_m, neighbours = (each[:, 1] for each in tree.query(points[old], 2))
    noise_db = 1.48 * np.median(np.abs(values[old] - values[old][neighbours]))
    distances_m, nearest = tree.query(points[new])
    paired = (distances_m <= np.median(spacings_m)) & (layers[old][nearest] == layers[new])
    if paired.sum() < MIN_PAIRS:
        return nothing
    new, steps = new[paired], (values[new] - values[old][nearest])[paired]
    local = np.median(steps[KDTree(points[new]).query(points[new], MIN_PAIRS)[1]], axis=1)
    best, pairs = nothing, np.bincount(layers[new])
    for sign in (1, -1):
        changed = sign * local > max(MIN_CHANGE_DB, 1.5 * noise_db)
        counts = np.bincount(layers[new], changed)
        counts[counts < np.maximum(MIN_PAIRS, MIN_SHARE * pairs)] = 0
        if counts.max() > len(best[0]):
            changed &= layers[new] == counts.argmax()
            best = new[changed], steps[changed], float(counts.max() / pairs[counts.argmax()])
    return best


def _once_each(points: Floats, rows: Indices, side_m: float) -> Indices:
    """One row in each hundredth of the side, so that a long stop counts once."""
    squares = (points[rows] / (side_m / 100 or 1.0)).round()
    return rows[np.unique(squares, axis=0, return_index=True)[1]]
