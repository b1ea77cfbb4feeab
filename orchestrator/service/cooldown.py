"""Which sensors are in cooldown, so that wake-ups spread over the fleet and low batteries last."""

from collections.abc import Sequence

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices, Mask

# In the long run no sensor is woken more than this many times as often as the fleet's average.
MOST_TIMES_AVERAGE = 1.8
# Below this charge a sensor is woken less and less, down to never at the reserve.
EASY_BELOW = 0.5
# A strategy is left at least this many candidates for each sensor that it may choose.
CHOICE = 1.5


def wake_debt(
    past_runs: Sequence[Indices], batteries: Floats, reserve: float, rng: np.random.Generator
) -> Floats:
    """Above 0 for a sensor that should cool down. ``past_runs`` holds the sensors woken, oldest run first.

    Each wake-up is a debt of 1, which later runs pay off. The debt a sensor may carry is drawn at random:
    with one limit for all, the sensors round a source would all pause in the same run and leave it unseen.
    """
    easy_span = max(EASY_BELOW - reserve, 0.1)
    strength = np.clip((np.nan_to_num(batteries, nan=1.0) - reserve) / easy_span, 0.0, 1.0)
    debt = np.zeros(len(batteries))
    for woken in past_runs:
        np.add.at(debt, woken, 1.0)
        debt -= strength * (MOST_TIMES_AVERAGE * len(woken) / len(debt))
        np.maximum(debt, 0.0, out=debt)
    return np.asarray(debt + (1.0 - strength) - rng.random(len(debt)))


def available(debts: Floats, candidates: Mask, wanted: int) -> Mask:
    """The candidates that need no cooldown. Where they are too few, those with the least debt join them."""
    least = min(int(CHOICE * wanted), int(candidates.sum()))
    limit = np.partition(debts[candidates], least - 1)[least - 1] if least else 0.0
    return np.asarray(candidates & (debts <= max(0.0, limit)))
