"""Stop waking sensors once the map is good enough."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.interfaces import Plan, Reconstructor, Situation, Strategy
from orchestrator.mapping.methods.kriging import Kriging
from orchestrator.mapping.quality.error import estimated_error, far_cells, surveyed_cells
from orchestrator.mapping.sampling.confirming import sensors_to_check
from orchestrator.mapping.screening.outliers import screen

FIRST_ROUND = 50
MIN_READINGS = 30
GROWTH = 0.25
SPARE_ROUNDS = 12
MARGIN_SIGMAS = 2.0


@dataclass(frozen=True)
class UntilError:
    """Runs any strategy in small rounds, until the map's estimated error is at most ``target``.

    The strategy is asked by turns for a first round and for a second, since it may know only those two.
    """

    strategy: Strategy
    target: float
    reconstructor: Reconstructor = field(default_factory=Kriging)

    def __post_init__(self) -> None:
        if not 0 < self.target < math.inf:
            raise InputError(f"the target error is finite and above 0, not {self.target}")

    def plan(self, situation: Situation, rng: np.random.Generator) -> Plan:
        needed = math.log(max(1.0, situation.budget / FIRST_ROUND), 1 + GROWTH)
        if situation.round > needed + SPARE_ROUNDS:
            return Plan(np.empty(0, np.intp), np.empty(0))
        screening = screen(situation.samples)
        if self._reached(situation.samples.take(screening.fitted), situation.grid):
            # A map is not good enough while a hot spot on it could still be checked.
            checks = sensors_to_check(situation, screening)[: situation.remaining]
            return Plan(checks, np.ones(len(checks)))
        read = len(situation.samples)
        step = min(situation.remaining, max(FIRST_ROUND - read, math.ceil(GROWTH * read)))
        return self.strategy.plan(replace(situation, remaining=step, round=situation.round % 2), rng)

    def _reached(self, samples: Samples, grid: Grid) -> bool:
        if len(samples) < MIN_READINGS:
            return False
        model = self.reconstructor.fit(samples, grid)
        far = far_cells(DistinctPositions.of(samples.xy_m), grid)
        error = estimated_error(model, grid, surveyed_cells(far))
        # The estimate is itself uncertain, and stopping at its first lucky dip would miss the target.
        # For errors with tails as heavy as shadowing's, its relative standard error is about 1 / √readings.
        return error is not None and error * (1 + MARGIN_SIGMAS / math.sqrt(len(samples))) <= self.target
