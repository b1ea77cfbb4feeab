"""A sampler to try against the paper's: radiomap compare --strategy examples/own_sampler.py:Loudest"""

import numpy as np

from orchestrator.mapping import Plan, Situation, method_named


class Loudest:
    """Reads 70 % of the budget at random, and the rest where a rough map is strongest."""

    def plan(self, situation: Situation, rng: np.random.Generator) -> Plan:
        free = np.flatnonzero(situation.eligible)
        if not len(situation.samples):
            count = max(1, round(0.7 * situation.remaining))
            scores = rng.random(len(free))
        else:
            count = situation.remaining
            rough = method_named("knn").fit(situation.samples, situation.grid)
            scores = rough.predict(situation.sensors_m[free]).values
        best = np.argsort(-scores)[:count]
        return Plan(free[best], scores[best])
