"""One round's planning, shared by live campaigns and by studies."""

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.data.units import Unit
from orchestrator.mapping.interfaces import Plan, Situation, Strategy
from orchestrator.mapping.threads import one_thread

MAX_ROUNDS = 100


def plan_round(strategy: Strategy, situation: Situation, seed: int) -> Plan:
    """Ask a strategy for a round, and check its answer.

    Each round has its own generator, so a resumed campaign chooses what an undisturbed one would.
    """
    if situation.remaining <= 0 or situation.round >= MAX_ROUNDS or not situation.eligible.any():
        return Plan(np.empty(0, np.intp), np.empty(0))
    with one_thread():
        plan = strategy.plan(situation, np.random.default_rng([seed, situation.round]))
    sensors, scores = np.asarray(plan.sensors, dtype=np.intp), np.asarray(plan.scores, dtype=float)
    name, allowed = type(strategy).__name__, situation.eligible
    if situation.repeatable is not None:
        allowed = allowed | situation.repeatable
    if sensors.ndim != 1 or sensors.shape != scores.shape:
        raise InputError(f"strategy {name} must give one score for each sensor it chooses")
    if len(sensors) > situation.remaining:
        raise InputError(f"strategy {name} chose {len(sensors)} sensors with {situation.remaining} remaining")
    if len(np.unique(sensors)) < len(sensors) or not np.isin(sensors, np.flatnonzero(allowed)).all():
        raise InputError(f"strategy {name} chose a sensor twice, or one that is not eligible")
    order = np.argsort(sensors)
    return Plan(sensors[order], scores[order], plan.probability)


def rehearse(
    strategy: Strategy,
    sensors_m: Floats,
    values: Floats,
    unit: Unit,
    grid: Grid,
    *,
    budget: int,
    seed: int,
    below_floor: Mask | None = None,
) -> tuple[Samples, list[Plan]]:
    """Play a whole campaign on known values, with no broker. It chooses as a faultless live one does."""
    fleet = Samples(
        sensors_m, values, unit, np.zeros(len(values), bool) if below_floor is None else below_floor
    )
    budget = min(budget, len(fleet))
    read: Indices = np.empty(0, np.intp)
    plans: list[Plan] = []
    while True:
        times_read, remaining = np.bincount(read, minlength=len(fleet)), budget - len(read)
        situation = Situation(
            sensors_m, times_read == 0, fleet.take(read), grid, budget, remaining, len(plans), times_read == 1
        )
        plan = plan_round(strategy, situation, seed)
        if not len(plan.sensors):
            return situation.samples, plans
        plans.append(plan)
        read = np.concatenate([read, plan.sensors])
