"""Adaptive sampling: fill the space, then steer small rounds by what has been read."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from orchestrator.errors import InputError
from orchestrator.mapping.coverage.probability import near_threshold
from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import evenly, local_mean, nearest
from orchestrator.mapping.interfaces import Plan, Situation
from orchestrator.mapping.methods.kriging.method import Kriged, Kriging
from orchestrator.mapping.sampling.spreading import fill_gaps, fill_space

OBJECTIVES = ("coverage", "peaks", "holes")
STEERED_ROUNDS = 8
SPARE_ROUNDS = 2
MIN_READINGS = 8
PEAK_SHARE = 0.5
OPTIMISM = 2.0
MIN_SHORTLIST = 10_000
ROUGHNESS_NEIGHBOURS = 10
ROUGHNESS_PRIOR = 1.0


@dataclass(frozen=True)
class AdaptiveSampling:
    """``iota`` of the budget is spread evenly. The rest goes, in small rounds, to where the map errs most.

    For ``peaks``, half of each later round goes instead to the sensors that may be the strongest.
    For ``holes``, the later rounds go to where it is unsure which side of ``threshold`` a place is on.
    """

    objective: str = "coverage"
    iota: float = 0.3
    threshold: float | None = None

    def __post_init__(self) -> None:
        if self.objective not in OBJECTIVES:
            raise InputError(f"there is no objective {self.objective!r}: choose from {', '.join(OBJECTIVES)}")
        if self.objective == "holes" and self.threshold is None:
            raise InputError("the objective holes needs a threshold: the level that counts as covered")
        if not 0 < self.iota <= 1:
            raise InputError(f"iota, the first round's share, is above 0 and at most 1, not {self.iota}")

    def plan(self, situation: Situation, rng: np.random.Generator) -> Plan:
        eligible, samples = np.flatnonzero(situation.eligible), situation.samples
        first = max(MIN_READINGS, round(self.iota * situation.budget))
        later = math.ceil((situation.budget - first) / STEERED_ROUNDS)
        if not len(samples):
            count = first
        else:
            count = later if later > 0 and situation.round < STEERED_ROUNDS else situation.remaining
        count = min(count, situation.remaining, len(eligible))
        if count <= 0 or situation.round > STEERED_ROUNDS + SPARE_ROUNDS:
            return Plan(np.empty(0, np.intp), np.empty(0))
        xy_m = situation.sensors_m[eligible]
        if len(samples):
            chosen, scores = self._steer(situation, xy_m, count, rng)
        else:
            chosen, scores = fill_space(xy_m, count, rng), np.full(count, count / len(eligible))
        return Plan(eligible[chosen], scores)

    def _steer(
        self, situation: Situation, xy_m: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Indices, Floats]:
        read_m = situation.samples.xy_m
        model = Kriging().fit(situation.samples, situation.grid)
        if not isinstance(model, Kriged):
            return fill_gaps(xy_m, np.ones(len(xy_m)), read_m, count, rng)
        if self.objective == "holes" and self.threshold is not None:
            return fill_gaps(xy_m, _doubt(model, xy_m, self.threshold), read_m, count, rng)
        weights = _roughness(model, xy_m)
        if self.objective == "coverage":
            return fill_gaps(xy_m, weights, read_m, count, rng)
        strong, hopes = _highest_upper_bounds(model, xy_m, math.ceil(PEAK_SHARE * count))
        rest = np.setdiff1d(np.arange(len(xy_m)), strong)
        if len(strong) == count:
            return strong, hopes
        read_m = np.vstack([read_m, xy_m[strong]])
        chosen, scores = fill_gaps(xy_m[rest], weights[rest], read_m, count - len(strong), rng)
        return np.append(strong, rest[chosen]), np.append(hopes, scores)


def _roughness(model: Kriged, xy_m: Floats) -> Floats:
    """How large the errors of the map have been near each point, as a variance relative to the usual."""
    squared_z = model.field.squared_z / max(model.field.squared_z.mean(), 1e-12)
    nearby = local_mean(model.field.tree, squared_z, xy_m, ROUGHNESS_NEIGHBOURS, ROUGHNESS_PRIOR)
    return nearby * model.field.relative_variance(xy_m)


def _doubt(model: Kriged, xy_m: Floats, threshold: float) -> Floats:
    """How much a better estimate would help to tell the side of the threshold at each point."""
    # In a large fleet each sensor takes the figure of a near one.
    some = evenly(len(xy_m), MIN_SHORTLIST)
    mean, variance = model.field.predict(xy_m[some])
    doubt = near_threshold(mean, np.sqrt(variance), float(model.warp.forward(np.array(threshold))))
    return doubt if len(some) == len(xy_m) else doubt[KDTree(xy_m[some]).query(xy_m)[1]]


def _highest_upper_bounds(model: Kriged, xy_m: Floats, count: int) -> tuple[Indices, Floats]:
    """The sensors with the highest plausible values, and those values."""
    beside = model.values[nearest(model.field.tree, xy_m, 3)[1]].max(axis=1)
    shortlist = np.argsort(-beside, kind="stable")[: max(MIN_SHORTLIST, 10 * count)]
    mean, variance = model.field.predict(xy_m[shortlist])
    hope = mean + OPTIMISM * np.sqrt(variance)
    best = np.argsort(-hope, kind="stable")[:count]
    return shortlist[best], model.warp.inverse(hope[best])
