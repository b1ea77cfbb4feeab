"""Adaptive sampling: fill the space, then steer small rounds by what has been read."""

import math
from dataclasses import dataclass, field

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.coverage.probability import near_threshold
from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.interfaces import Plan, Situation
from orchestrator.mapping.methods.kriging import Kriging
from orchestrator.mapping.model.estimates import Kriged
from orchestrator.mapping.model.patches import split_evenly
from orchestrator.mapping.sampling.design import Design, most_informative
from orchestrator.mapping.sampling.draws import draw_fixed, hilbert_order
from orchestrator.mapping.sampling.spreading import fill_space

OBJECTIVES = ("coverage", "peaks", "holes")
STEERED_ROUNDS = 8
SPARE_ROUNDS = 2
MIN_READINGS = 8
PEAK_SHARE = 0.5
OPTIMISM = 2.0
SHORTLIST = 5000
# A large fleet is stood for by a sample, in parts of so many sensors. The cost is square in that number.
POOL, POOL_PER_READING = 1000, 4


@dataclass(frozen=True)
class AdaptiveSampling:
    """``iota`` of the budget is spread evenly. The rest goes, in small rounds, to where the map errs most.

    For ``peaks``, half of each later round goes instead to the sensors that may be the strongest.
    For ``holes``, the later rounds go to where it is unsure which side of ``threshold`` a place is on.
    """

    objective: str = "coverage"
    iota: float = 0.3
    threshold: float | None = None
    kriging: Kriging = field(default_factory=Kriging)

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
        model = self.kriging.fit(situation.samples, situation.grid)
        if self.objective != "peaks":
            return least_error(model, xy_m, count, rng, self.threshold if self.objective == "holes" else None)
        strong, hopes = _highest_upper_bounds(model, xy_m, math.ceil(PEAK_SHARE * count))
        if len(strong) == count:
            return strong, hopes
        rest, points = np.setdiff1d(np.arange(len(xy_m)), strong), model.points(xy_m[strong])
        model = Kriged(model.posterior.condition(points, model.posterior.predict(points).value))
        chosen, scores = least_error(model, xy_m[rest], count - len(strong), rng)
        return np.append(strong, rest[chosen]), np.append(hopes, scores)


def least_error(
    model: Kriged, xy_m: Floats, count: int, rng: np.random.Generator, threshold: float | None = None
) -> tuple[Indices, Floats]:
    """The sensors whose readings lower the error at all sensors most, and the share that each takes off.

    With a ``threshold`` in the readings' unit, an error counts as far as it leaves the side of that in doubt.
    """
    posterior, pool = model.posterior, np.arange(len(xy_m))
    if len(xy_m) > (size := max(POOL, POOL_PER_READING * count)):
        pool = draw_fixed(np.full(len(xy_m), size / len(xy_m)), hilbert_order(xy_m), rng)
    parts, designs = split_evenly(xy_m[pool], POOL), []
    for rows in parts:
        points, weights = model.points(xy_m[pool[rows]]), np.ones(len(rows))
        if threshold is not None:
            found = posterior.predict(points)
            level = float(posterior.scans.scale.forward(np.array(threshold)))
            weights = near_threshold(found.value, found.error, level) / found.error**2
        designs.append(Design.of(posterior, points, weights, np.ones(len(rows), bool)))
    total = sum(each.weights @ (each.variance + each.noise) for each in designs) or 1.0
    part, point, gains = most_informative(designs, count)
    return pool[[parts[number][row] for number, row in zip(part, point, strict=True)]], gains / total


def _highest_upper_bounds(model: Kriged, xy_m: Floats, count: int) -> tuple[Indices, Floats]:
    """The sensors with the highest plausible values, and those values."""
    scans = model.posterior.scans
    beside = scans.strongest_db[nearest(scans.on_floors[0].tree, xy_m, 3)[1]].max(axis=1)
    shortlist = np.argsort(-beside, kind="stable")[: max(SHORTLIST, 10 * count)]
    found = model.posterior.predict(model.points(xy_m[shortlist]))
    hope = np.round(found.level + OPTIMISM * found.error - scans.mean_db, 4)
    best = np.argsort(-hope, kind="stable")[:count]
    return shortlist[best], scans.scale.inverse(hope[best] + scans.mean_db)
