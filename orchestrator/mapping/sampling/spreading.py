"""Choose sensors so that every other sensor has a reading nearby, and nearest where that matters most."""

import heapq

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.sampling.draws import draw_fixed, hilbert_order, inclusion_probabilities

POOL_PER_READING = 4
MIN_POOL = 10_000
NUGGET = 0.5

_CENTRING_PASSES = 4
_MAX_SERVED = 64


def fill_space(xy_m: Floats, count: int, rng: np.random.Generator) -> Indices:
    """An even draw, each pick then moved to the middle of the sensors it stands for (Lloyd's method)."""
    pool, _ = _pool(xy_m, np.ones(len(xy_m)), count, rng)
    xy_m = xy_m[pool]
    # Crowded sensors stand in for each other, so each needs a smaller chance than a lone one.
    room = KDTree(xy_m).query(xy_m, k=[min(len(pool), _MAX_SERVED, 2 * len(pool) // count)])[0][:, 0]
    chosen = draw_fixed(inclusion_probabilities(room**0.7, count), hilbert_order(xy_m), rng)
    for _ in range(_CENTRING_PASSES):
        group = KDTree(xy_m[chosen]).query(xy_m)[1]
        group[chosen] = np.arange(count)
        middles = np.column_stack([np.bincount(group, axis) for axis in xy_m.T]) / np.bincount(group)[:, None]
        ranked = np.lexsort((np.linalg.norm(xy_m - middles[group], axis=1), group))
        chosen = ranked[np.searchsorted(group[ranked], np.arange(count))]
    return pool[chosen]


def fill_gaps(
    xy_m: Floats, weights: Floats, read_m: Floats, count: int, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    """One by one, the sensor that most lowers the weighted error of all; and the share that it takes off.

    A sensor's error variance is taken to be a nugget plus its distance to the nearest reading,
    which is how kriging's behaves for a rough field.
    """
    pool, stands_for = _pool(xy_m, np.sqrt(weights), len(read_m) + count, rng)
    xy_m, weights = xy_m[pool], weights[pool] * stands_for
    served = min(_MAX_SERVED, 8 + 4 * len(pool) // (len(read_m) + count))
    error_with, near = nearest(KDTree(xy_m), xy_m, served)
    error = KDTree(read_m).query(xy_m)[0]
    nugget = NUGGET * (float(np.median(error)) * 1.5 or 1.0)
    error += nugget
    error_with += nugget * (near != np.arange(len(pool))[:, None])
    total = float(weights @ error) or 1.0
    gains = (weights[near] * np.maximum(error[near] - error_with, 0.0)).sum(axis=1)
    queue = list(zip((-gains).tolist(), range(len(pool)), strict=True))
    heapq.heapify(queue)
    chosen: dict[int, float] = {}
    while len(chosen) < count:
        # Gains only ever fall, so a sensor that still leads after an update needs no rival updated.
        _, best = heapq.heappop(queue)
        around = near[best]
        gain = float(weights[around] @ np.maximum(error[around] - error_with[best], 0.0))
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, best))
        else:
            chosen[best] = gain / total
            error[around] = np.minimum(error[around], error_with[best])
    return pool[list(chosen)], np.array(list(chosen.values()))


def _pool(xy_m: Floats, weights: Floats, readings: int, rng: np.random.Generator) -> tuple[Indices, Floats]:
    """A sample that stands for a large fleet, and how many sensors each of its members stands for."""
    size = max(MIN_POOL, POOL_PER_READING * readings)
    if size >= len(xy_m):
        return np.arange(len(xy_m)), np.ones(len(xy_m))
    probabilities = inclusion_probabilities(weights, size)
    pool = draw_fixed(probabilities, hilbert_order(xy_m), rng)
    return pool, 1.0 / probabilities[pool]
