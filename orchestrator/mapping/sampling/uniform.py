"""A simple random sample of the fleet: the baseline for every other strategy."""

from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.interfaces import Plan, Situation


@dataclass(frozen=True)
class UniformSampling:
    """Spends the budget in one round. A second round makes up for readings that did not come."""

    def plan(self, situation: Situation, rng: np.random.Generator) -> Plan:
        return uniform_plan(situation, situation.remaining if situation.round < 2 else 0, rng)


def uniform_plan(situation: Situation, count: int, rng: np.random.Generator) -> Plan:
    """``count`` of the eligible sensors, or all of them if there are fewer."""
    eligible = np.flatnonzero(situation.eligible)
    count = min(count, len(eligible))
    if count <= 0:
        return Plan(np.empty(0, np.intp), np.empty(0))
    probability = np.where(situation.eligible, count / len(eligible), 0.0)
    sensors = np.sort(rng.choice(eligible, count, replace=False))
    return Plan(sensors, probability[sensors], probability)
