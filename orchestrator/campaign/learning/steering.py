"""How what is known of a site changes a strategy's choice of sensors."""

import math
from dataclasses import dataclass

import numpy as np

from orchestrator.campaign.learning.learner import Evidence, Learner
from orchestrator.campaign.learning.site_state import LayerName
from orchestrator.mapping import Plan, Samples, Situation, Strategy
from orchestrator.mapping.data.arrays import Indices
from orchestrator.mapping.data.positions import DistinctPositions
from orchestrator.mapping.learning.changes import Judgement
from orchestrator.mapping.learning.revisiting import Due, with_checks
from orchestrator.mapping.methods.kriging import Kriging
from orchestrator.mapping.quality.error import estimated_error, far_cells, surveyed_cells
from orchestrator.mapping.sampling.target import MARGIN_SIGMAS, MIN_READINGS, UntilError
from orchestrator.mapping.screening.outliers import screen

MAX_ROUNDS = 12
# However well a site is known, a change shows only if this much of the budget is read.
WATCH_SHARE, MIN_WATCH = 0.15, 12
# The rest waits for a second round, in which surprises can be checked.
FIRST_SHARE = 0.8
# A target that is out of reach is given up once readings could lower the error by no more than this share.
MIN_GAIN = 0.05


@dataclass(frozen=True)
class Informed:
    """A strategy on one floor, whose sensors are these ``rows`` of the roster."""

    strategy: Strategy
    learner: Learner
    evidence: Evidence
    floor: str
    rows: Indices

    def plan(self, situation: Situation, rng: np.random.Generator) -> Plan:
        judgement = self.learner.judge(self.evidence, self.floor)
        layer = self.learner.state.layers[LayerName(None, self.floor)]
        if not layer.levels.sensors.known.any():
            return self.strategy.plan(situation, rng)
        if self.learner.memory:
            # With a fixed seed every run would otherwise draw the same sensors in its later rounds.
            rng = np.random.default_rng([int(rng.integers(2**32)), int(self.learner.state.run)])
            plan = self._remembering(situation, judgement, rng)
        else:
            plan = self.strategy.plan(situation, rng)
        if situation.round >= MAX_ROUNDS or not (self.learner.memory or self.learner.changes):
            return plan
        # The layer's sensors begin with the floor's own, in the same order.
        checks = judgement.to_check()
        return with_checks(plan, checks[checks < len(self.rows)], situation, rng)

    def _remembering(self, situation: Situation, judgement: Judgement, rng: np.random.Generator) -> Plan:
        campaign, read = self.learner.setup.campaign, len(situation.samples)
        if isinstance(self.strategy, UntilError):
            watch = max(MIN_WATCH, math.ceil(WATCH_SHARE * situation.budget))
            done = read and self._good_enough(situation, judgement, self.strategy.target)
            count = 0 if done or situation.round >= MAX_ROUNDS else max(watch, read // 2)
        elif (campaign.strategy, campaign.objective) == ("adaptive", "coverage"):
            count = situation.remaining if read else math.ceil(FIRST_SHARE * situation.budget)
            count *= situation.round < MAX_ROUNDS
        else:
            plan = self.strategy.plan(situation, rng)
            if read:
                return plan
            count = len(plan.sensors)
        if not count:
            return Plan(np.empty(0, np.intp), np.empty(0))
        return self._due().plan(situation, min(count, situation.remaining), rng)

    def _due(self) -> Due:
        state = self.learner.state
        levels, fleet = state.layers[LayerName(None, self.floor)].levels, state.fleet.take(self.rows)
        known, variance = levels.sensors.known[: len(self.rows)], np.zeros(len(self.rows))
        variance[known] = levels.expected(np.flatnonzero(known), state.run)[1]
        # One that was forgotten is as good as new. One that was woken in vain waits its turn like the others.
        forgotten = ~known & fleet.answered
        variance[~known] = np.median(variance[known]) if known.any() else 1.0
        return Due(np.where(forgotten, np.inf, state.run - fleet.woken), variance)

    def _good_enough(self, situation: Situation, judgement: Judgement, target: float) -> bool:
        """Whether the map as it would be now meets the target, or is as good as this fleet can make it."""
        lesson, scale, state = judgement.lesson(), self.evidence.scale, self.learner.state
        sensors = np.flatnonzero(lesson.shown.sensors.known[: len(self.rows)])
        if scale is None or len(sensors) < min(MIN_READINGS, len(self.rows)):
            return False
        level, variance, below = lesson.present(sensors, state.run)
        samples = Samples(situation.sensors_m[sensors], scale.inverse(level), situation.samples.unit, below)
        samples, grid = samples.take(screen(samples).fitted), situation.grid
        cells = surveyed_cells(far_cells(DistinctPositions.of(samples.xy_m), grid))
        error = estimated_error(Kriging().fit(samples, grid), grid, cells)
        if error is None:
            return False
        noise = np.full(len(level), lesson.shown.dynamics["noise"])
        now, least = (
            np.sqrt(error**2 + np.mean(scale.moments(level, each)[1] ** 2)) for each in (variance, noise)
        )
        if np.isinf(self._due().waiting[situation.eligible]).any():
            return bool(now * (1 + MARGIN_SIGMAS / math.sqrt(len(sensors))) <= target)
        # Every sensor is known, and no reading lowers the error between them.
        return bool(now <= max(target, (1 + MIN_GAIN) * least))
