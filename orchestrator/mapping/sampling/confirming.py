"""Keep outliers from steering a strategy, and find out whether they were true."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Indices
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.interfaces import Plan, Situation, Strategy
from orchestrator.mapping.screening.outliers import Screening, screen

WITNESSES = 2
MAX_SHARE = 0.2


@dataclass(frozen=True)
class ConfirmingOutliers:
    """One reading 40 dB too high would draw a whole round to itself. But it may be a small hot spot.

    So that sensor is woken again, with the nearest others, in place of a few that the strategy chose.
    """

    strategy: Strategy

    def plan(self, situation: Situation, rng: np.random.Generator) -> Plan:
        screening = screen(situation.samples)
        plan = self.strategy.plan(replace(situation, samples=situation.samples.take(screening.fitted)), rng)
        checks = sensors_to_check(situation, screening)
        if not (len(checks) and len(plan.sensors)):
            return plan
        room = max(int(MAX_SHARE * len(plan.sensors)), WITNESSES + 1)
        yielding = np.flatnonzero(~np.isin(plan.sensors, checks))
        added = checks[~np.isin(checks, plan.sensors)][: min(room, len(yielding))]
        sensors, scores = plan.sensors.copy(), plan.scores.copy()
        replaced = giving_way(plan, yielding, len(added), rng)
        sensors[replaced], scores[replaced] = added, 1.0
        return Plan(sensors, scores, plan.probability)


def giving_way(plan: Plan, among: Indices, count: int, rng: np.random.Generator) -> Indices:
    """So many of these entries of a plan, to make room for checks. The surer one was to be woken, the less
    likely.

    A sensor whose probability was 1 stands at a peak, and losing it can cost more than all checks gain.
    """
    if not count:
        return among[:0]
    chances = 1.000001 - np.clip(plan.scores[among], 0.0, 1.0)
    return np.asarray(rng.choice(among, count, replace=False, p=chances / chances.sum()))


def sensors_to_check(situation: Situation, screening: Screening) -> Indices:
    """For each unconfirmed hot spot, its own sensor and the nearest others, as far as they may be woken."""
    rows = np.flatnonzero(screening.unconfirmed | (screening.impossible & (screening.excess_db > 0)))
    if not len(rows):
        return rows
    # The less a reading stands out, the likelier it is true.
    rows = rows[np.argsort(screening.excess_db[rows], kind="stable")]
    near = nearest(KDTree(situation.sensors_m), situation.samples.xy_m[rows], WITNESSES + 1)[1]
    allowed = situation.eligible[near]
    if situation.repeatable is not None:
        allowed[:, 0] |= situation.repeatable[near[:, 0]]
    return np.array(list(dict.fromkeys(near[allowed].tolist())), dtype=np.intp)
