"""Sampling on a site that earlier runs have read."""

import math
from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.interfaces import Plan, Situation
from orchestrator.mapping.sampling.confirming import giving_way
from orchestrator.mapping.sampling.spreading import fill_gaps, fill_space

# Only a sensor that was read before can show a change, so these are never left out for new ones.
KNOWN_SHARE = 0.25
# This share goes strictly to the sensors that have waited longest, so that none waits for ever.
OVERDUE_SHARE = 0.15
DUE_SHARE = 0.6
CHECKED_SHARE = 0.3


@dataclass(frozen=True)
class Due:
    """For each sensor: the runs since it was last woken, infinite if never, and the variance of its level."""

    waiting: Floats
    variance: Floats

    def plan(self, situation: Situation, count: int, rng: np.random.Generator) -> Plan:
        """Sensors never read, in the gaps between the known; and an even spread of those most due."""
        xy_m, eligible, never = (
            situation.sensors_m,
            np.flatnonzero(situation.eligible),
            np.isinf(self.waiting),
        )
        new, old = eligible[never[eligible]], eligible[~never[eligible]]
        count = min(count, len(eligible))
        exploring = min(len(new), count - min(len(old), int(KNOWN_SHARE * count)))
        chosen = _spread(xy_m, new, np.vstack([xy_m[~never], situation.samples.xy_m]), exploring, rng)
        if wanted := count - exploring:
            old = rng.permutation(old)
            overdue = old[np.argsort(-self.waiting[old], kind="stable")[: math.ceil(OVERDUE_SHARE * wanted)]]
            rest = old[~np.isin(old, overdue)]
            worth = np.nan_to_num(self.waiting[rest] * self.variance[rest], nan=0.0)
            due = rest[np.argsort(-worth, kind="stable")[: max(wanted, int(DUE_SHARE * len(rest)))]]
            read_m = np.vstack([xy_m[overdue], situation.samples.xy_m])
            chosen = np.concatenate([chosen, overdue, _spread(xy_m, due, read_m, wanted - len(overdue), rng)])
        return Plan(chosen, np.full(len(chosen), count / max(len(eligible), 1)))


def with_checks(plan: Plan, checks: Indices, situation: Situation, rng: np.random.Generator) -> Plan:
    """The plan with some of these sensors too: from the budget that is left, or in place of others."""
    allowed = (
        situation.eligible if situation.repeatable is None else situation.eligible | situation.repeatable
    )
    yielding = np.flatnonzero(~np.isin(plan.sensors, checks))
    spare = situation.remaining - len(plan.sensors)
    room = min(max(4, int(CHECKED_SHARE * len(plan.sensors))), len(yielding) + spare)
    added = checks[allowed[checks] & ~np.isin(checks, plan.sensors)][:room]
    if not len(added):
        return plan
    dropped = giving_way(plan, yielding, min(len(added), len(yielding)), rng)
    sensors, scores = np.delete(plan.sensors, dropped), np.delete(plan.scores, dropped)
    return Plan(np.append(sensors, added), np.append(scores, np.ones(len(added))), plan.probability)


def _spread(xy_m: Floats, among: Indices, read_m: Floats, count: int, rng: np.random.Generator) -> Indices:
    if count <= 0 or count >= len(among):
        return among[: max(count, 0)]
    if not len(read_m):
        return among[fill_space(xy_m[among], count, rng)]
    return among[fill_gaps(xy_m[among], np.ones(len(among)), read_m, count, rng)[0]]
