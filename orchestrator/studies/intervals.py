"""Means over seeds and paired gains, each with its 95 % confidence interval."""

import math
from dataclasses import dataclass

from scipy.special import stdtrit

from orchestrator.mapping.arrays import Floats


@dataclass(frozen=True)
class Interval:
    """``value`` ± ``margin``. One seed gives no margin, which is NaN."""

    value: float
    margin: float

    @property
    def low(self) -> float:
        return self.value - self.margin

    @property
    def high(self) -> float:
        return self.value + self.margin

    def as_number(self) -> str:
        return f"{self.value:#.3g}".rstrip(".") + (f" ± {self.margin:.2g}" if self.margin >= 0 else "")

    def as_percentage(self) -> str:
        if math.isnan(self.value):
            return ""
        return f"{100 * self.value:.1f}" + (f" ± {100 * self.margin:.1f}" if self.margin >= 0 else "") + " %"


def mean_of(errors: Floats) -> Interval:
    """Student's interval."""
    seeds = len(errors)
    margin = stdtrit(seeds - 1, 0.975) * errors.std(ddof=1) / math.sqrt(seeds) if seeds > 1 else math.nan
    return Interval(float(errors.mean()), float(margin))


def gain_of(errors: Floats, baseline: Floats) -> Interval:
    """The share by which the mean of ``errors`` is below that of ``baseline``, on the same seeds.

    This is the delta method for a ratio of means. What a seed does to both sides alike cancels.
    """
    level = float(baseline.mean())
    if not level > 0:
        return Interval(math.nan, math.nan)
    ratio = float(errors.mean()) / level
    return Interval(1.0 - ratio, mean_of(errors - ratio * baseline).margin / level)
