"""Means over seeds and paired gains, each with its 95 % confidence interval."""

import math
from dataclasses import dataclass

from scipy.special import stdtrit

from orchestrator.mapping.data.arrays import Floats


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
        """Three digits of the value, and the margin to the same place."""
        place = math.floor(math.log10(self.value)) if self.value > 0 else 0
        form = f".{max(0, 2 - place)}f" if -4 <= place < 7 else ".2e"
        return f"{self.value:{form}}" + (f" ± {self.margin:{form}}" if self.margin >= 0 else "")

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
