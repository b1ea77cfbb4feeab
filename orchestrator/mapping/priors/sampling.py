"""Sampling with a prior: read where it and the readings disagree, and where it has nothing to say."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import local_mean
from orchestrator.mapping.interfaces import Plan, Situation, Strategy
from orchestrator.mapping.priors.guided import Guided
from orchestrator.mapping.priors.method import KrigingWithPrior
from orchestrator.mapping.sampling.adaptive import AdaptiveSampling
from orchestrator.mapping.sampling.confirming import ConfirmingOutliers
from orchestrator.mapping.sampling.spreading import fill_gaps
from orchestrator.mapping.sampling.target import UntilError

# Of a round, for a strategy with another aim than the least error.
SHARE = 0.5
# Of the prior's part, for the peaks and holes that only the prior knows.
CHECK_SHARE = 0.15
MAX_CANDIDATES = 20_000
NEIGHBOURS = 8


def guided_by(method: KrigingWithPrior, strategy: Strategy) -> Strategy:
    """A built-in strategy that also heeds the prior. One that never looks at readings stays as it is."""
    if isinstance(strategy, UntilError):
        return replace(strategy, strategy=guided_by(method, strategy.strategy), reconstructor=method)
    if not isinstance(strategy, ConfirmingOutliers):
        return strategy
    own = strategy.strategy
    same_aim = isinstance(own, AdaptiveSampling) and own.objective == "coverage"
    return replace(strategy, strategy=Disagreeing(method, own, 1.0 if same_aim else SHARE))


@dataclass(frozen=True)
class Disagreeing:
    """Takes over a ``share`` of each of a strategy's rounds, once readings have borne the prior out."""

    method: KrigingWithPrior
    strategy: Strategy
    share: float

    def plan(self, situation: Situation, rng: np.random.Generator) -> Plan:
        plan = self.strategy.plan(situation, rng)
        if not (len(plan.sensors) and len(situation.samples)):
            return plan
        model = self.method.fit(situation.samples, situation.grid)
        if not isinstance(model, Guided):
            return plan
        count = math.ceil(self.share * len(plan.sensors))
        kept = np.argsort(-plan.scores, kind="stable")[: len(plan.sensors) - count]
        free = np.setdiff1d(np.flatnonzero(situation.eligible), plan.sensors[kept])
        if len(free) <= count:
            return plan
        if len(free) > (most := max(MAX_CANDIDATES, 4 * count)):
            free = np.sort(rng.choice(free, most, replace=False))
        read_m = np.vstack([situation.samples.xy_m, situation.sensors_m[plan.sensors[kept]]])
        chosen, scores = _choose(model, situation.sensors_m[free], read_m, count, rng)
        return Plan(np.append(plan.sensors[kept], free[chosen]), np.append(plan.scores[kept], scores))


def _choose(
    model: Guided, xy_m: Floats, read_m: Floats, count: int, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    plain = model.plain
    mean, variance = plain.predict_warped(xy_m)
    mixed = model.mix(xy_m, mean, variance)
    checks = _apart(xy_m, np.abs(mixed.claim), min(count - 1, round(CHECK_SHARE * count)), 2 * model.fade_m)
    misses = np.where(plain.below_floor, 0.0, plain.warp.forward(plain.values) - model.held_out) ** 2
    nearby = local_mean(plain.field.tree, misses / (misses.mean() or 1.0), xy_m, NEIGHBOURS, 0.2)
    # The gaps are counted by fill_gaps, so of the variance only the share that the prior leaves is wanted.
    left = mixed.variance / np.maximum(variance, 1e-300)
    weights = nearby + left / (left.mean() or 1.0)
    rest = np.setdiff1d(np.arange(len(xy_m)), checks)
    read_m = np.vstack([read_m, xy_m[checks]])
    chosen, scores = fill_gaps(xy_m[rest], weights[rest], read_m, count - len(checks), rng)
    return np.append(checks, rest[chosen]), np.append(np.ones(len(checks)), scores)


def _apart(xy_m: Floats, claims: Floats, count: int, gap_m: float) -> Indices:
    """The largest claims, with one sensor for each."""
    tree, claims, chosen = KDTree(xy_m), claims.copy(), list[int]()
    while len(chosen) < count and claims.max() > 0:
        chosen.append(int(np.argmax(claims)))
        claims[tree.query_ball_point(xy_m[chosen[-1]], gap_m)] = 0.0
    return np.array(chosen, np.intp)
