"""Shortens a series for a plot without losing its extremes."""

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices, Mask

_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Buckets:
    """Rising ``times`` in at most ``points`` stretches of ``width_s`` seconds. Empty ones are left out.

    With no more times than points each has a bucket of its own, and the width is 0.
    """

    def __init__(self, times: Floats, points: int) -> None:
        self.width_s = float(np.ptp(times)) / points if len(times) > points else 0.0
        steps = np.arange(len(times)) * (len(times) <= points)
        if self.width_s:
            steps = np.minimum((times - times[0]) // self.width_s, points - 1)
        _, self.first, self.of, self.sizes = np.unique(steps, True, True, True)

    def __len__(self) -> int:
        return len(self.sizes)

    def ranks(self, values: Floats) -> Indices:
        """The rows with the lowest, the median and the highest value of each bucket. NaNs count last."""
        order = np.lexsort((values, self.of))
        last = np.maximum(self.count(~np.isnan(values)) - 1, 0)
        return np.asarray(order[self.first[:, None] + np.column_stack([0 * last, last // 2, last])])

    def spread(self, values: Floats) -> Floats:
        """The lowest, the median and the highest value of each bucket, or NaN where none is known."""
        return np.asarray(values[self.ranks(values)])

    def count(self, marked: Mask) -> Indices:
        """The number of marked rows in each bucket."""
        return np.bincount(self.of[marked], minlength=len(self))


def sample(numbers: Floats, most: int) -> Indices:
    """The places of at most ``most`` run numbers, evenly spread, with the last and the first among them.

    Each number has a rank of its own, so a larger sample holds the smaller, and a new run changes little.
    """
    ranks = numbers * _GOLDEN_RATIO % 1
    ranks[:1], ranks[-1:] = -1, -2
    return np.argsort(ranks)[:most]
