"""From weights to inclusion probabilities, and from those to a sample."""

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices

_CURVE_BITS = 16
_MIN_POOL = 10_000
_DECIDED = 1e-9
_NEGLIGIBLE = 1e-200


def inclusion_probabilities(weights: Floats, count: int) -> Floats:
    """Probabilities in proportion to the weights, which sum to ``count`` and never pass 1.

    What the cap cuts off goes to the others. Weights of zero share what is left when all others are at 1.

    >>> inclusion_probabilities(np.array([10.0, 1.0, 3.0, 0.0]), 2).tolist()
    [1.0, 0.25, 0.75, 0.0]
    """
    if count >= len(weights):
        return np.ones(len(weights))
    if count <= 0:
        return np.zeros(len(weights))
    weights = weights / (weights.max() or 1.0)
    positive = weights > _NEGLIGIBLE
    if positive.sum() <= count:
        return np.where(positive, 1.0, (count - positive.sum()) / (~positive).sum())
    ascending = np.sort(weights)
    descending, tails = ascending[::-1][:count], np.cumsum(ascending)[::-1][:count]
    # With the k largest capped, the rest share count - k. The least k that keeps them under 1 is the answer.
    scales = (count - np.arange(count)) / tails
    capped = np.argmax(descending * scales <= 1.0 + 1e-12)
    return np.asarray(np.minimum(weights * scales[capped], 1.0))


def draw_fixed(probability: Floats, order: Indices, rng: np.random.Generator) -> Indices:
    """Exactly ``probability.sum()`` indices, each with its own probability: the ordered pivotal method.

    Neighbours in ``order`` compete for a place, so an order that follows space spreads the sample out.
    """
    chosen: list[int] = []
    holder, held = -1, 0.0
    for index, share, chance in zip(
        order.tolist(), probability[order].tolist(), rng.random(len(order)).tolist(), strict=True
    ):
        total = held + share
        if share >= 1.0:
            chosen.append(index)
        elif total < 1.0:
            holder, held = (index if chance * total < share else holder), total
        else:
            winner, holder = (holder, index) if chance * (2.0 - total) < 1.0 - share else (index, holder)
            chosen.append(winner)
            held = total - 1.0
    # The total is whole, so what is still held is 0 or 1 but for rounding.
    if held > 0.5:
        chosen.append(holder)
    return np.sort(np.array(chosen, dtype=np.intp))


def draw_spread(probability: Floats, xy_m: Floats, rng: np.random.Generator) -> Indices:
    """As ``draw_fixed``, but nearest neighbours compete: the local pivotal method of Grafström et al."""
    count, left = round(float(probability.sum())), probability.copy()
    # Most of a large fleet drops out in a first, quicker draw, which leaves every probability as it is.
    if len(left) > (pool := max(_MIN_POOL, 4 * count)):
        in_pool = inclusion_probabilities(probability, pool)
        drawn, left = draw_fixed(in_pool, hilbert_order(xy_m), rng), np.zeros(len(left))
        left[drawn] = probability[drawn] / in_pool[drawn]
    while len(undecided := np.flatnonzero((left > _DECIDED) & (left < 1 - _DECIDED))) > 1:
        # A little noise breaks the ties of a lattice, and of sensors at one position.
        points = xy_m[undecided]
        points = points + rng.normal(0, 1e-6 * (np.ptp(points, axis=0).max() or 1.0), points.shape)
        other, own = KDTree(points).query(points, k=[2])[1][:, 0], np.arange(len(points))
        pairs = own[(other[other] == own) & (own < other)]
        first, second = undecided[pairs], undecided[other[pairs]]
        total = left[first] + left[second]
        high, low = np.minimum(total, 1.0), np.maximum(total - 1.0, 0.0)
        first_wins = rng.random(len(pairs)) * (high - low) < left[first] - low
        left[first], left[second] = np.where(first_wins, high, low), np.where(first_wins, low, high)
    return np.sort(np.argsort(-left, kind="stable")[:count])


def draw_independent(probability: Floats, limit: int, rng: np.random.Generator) -> Indices:
    """One coin for each index. A draw of more than ``limit`` is thinned at random."""
    chosen = np.flatnonzero(rng.random(len(probability)) < probability)
    return chosen if len(chosen) <= limit else np.sort(rng.choice(chosen, limit, replace=False))


def hilbert_order(xy_m: Floats) -> Indices:
    """The order in which a Hilbert curve over their bounding square visits the points.

    >>> hilbert_order(np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])).tolist()
    [0, 2, 3, 1]
    """
    last = (1 << _CURVE_BITS) - 1
    offsets = xy_m - xy_m.min(axis=0)
    x, y = np.rint(offsets / (offsets.max() or 1.0) * last).astype(np.int64).T
    distance = np.zeros(len(xy_m), np.int64)
    for bit in reversed(range(_CURVE_BITS)):
        east, north = (x >> bit) & 1, (y >> bit) & 1
        distance = 4 * distance + ((3 * east) ^ north)
        mirror = last * (east & (1 - north))
        x, y = np.where(north, x, y ^ mirror), np.where(north, y, x ^ mirror)
    return np.argsort(distance, kind="stable")
