"""The maths that the state machine asks for. It runs in a worker thread."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.campaign.engine.events import Batch, PlanRound, Replace
from orchestrator.campaign.engine.setup import Setup
from orchestrator.campaign.engine.transmitters import of_transmitters
from orchestrator.campaign.engine.trust import FULL_TRUST, Trust, among
from orchestrator.campaign.learning.learner import Learner
from orchestrator.campaign.learning.steering import Informed
from orchestrator.campaign.result import table_of
from orchestrator.mapping import Situation, Strategy, plan_round
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.rows import strongest

# A floor with few sensors still needs about this many readings for a map.
MIN_PER_FLOOR = 10
MAX_CHECKED_SHARE = 0.25


def choose(
    setup: Setup,
    strategy: Strategy,
    request: PlanRound | Replace,
    allowed: Mask | None = None,
    trust: Trust = FULL_TRUST,
    learner: Learner | None = None,
) -> Batch:
    """Answer a request, choosing only among the ``allowed`` sensors if that is given."""
    allowed = np.ones(len(setup.roster), bool) if allowed is None else allowed
    trusted = allowed & ~among(setup.roster, trust.distrusted)
    if isinstance(request, Replace):
        return _replacements(setup, request, request.eligible & trusted)
    due = among(setup.roster, trust.to_check if request.round == 1 else ()) & request.eligible & allowed
    checks = np.flatnonzero(due)[: max(1, int(MAX_CHECKED_SHARE * request.remaining))]
    eligible = request.eligible & trusted
    eligible[checks] = False
    request = replace(
        request, remaining=request.remaining - len(checks), readings=trust.believed(request.readings)
    )
    batch = _round(setup, strategy, request, eligible, request.repeatable & trusted, learner)
    scores = dict(zip(batch.sensors, batch.scores, strict=True)) | dict.fromkeys(checks.tolist(), 1.0)
    return replace(batch, sensors=sorted(scores), scores=[scores[row] for row in sorted(scores)])


def _round(
    setup: Setup,
    strategy: Strategy,
    request: PlanRound,
    eligible: Mask,
    repeatable: Mask,
    learner: Learner | None,
) -> Batch:
    """A strategy knows one plane and one signal, so it plans each floor by itself, for the strongest."""
    roster, floors = setup.roster, [name or None for name in setup.roster.floors]
    signal = of_transmitters(request.readings, setup.campaign.transmitters)
    read = Counter({(each.round, each.node, each.sensor): each.floor for each in request.readings}.values())
    spent = np.array([read[floor] for floor in floors])
    remaining = _remaining_by_floor(setup, request.remaining, spent, eligible)
    evidence = learner and learner.evidence(request.readings)
    scores: dict[int, float] = {}
    probability: Floats | None = None
    for number, floor in enumerate(floors):
        rows = np.flatnonzero(roster.floor_of == number)
        table = table_of([reading for reading in signal if reading.floor == floor], setup.unit, setup.frame)
        situation = Situation(
            setup.sensors_m[rows],
            eligible[rows],
            strongest(table).samples(setup.frame),
            setup.grid,
            setup.budget if len(floors) == 1 else int(spent[number] + remaining[number]),
            int(remaining[number]),
            request.round - 1,
            repeatable[rows],
        )
        own = Informed(strategy, learner, evidence, floor or "", rows) if learner and evidence else strategy
        plan = plan_round(own, situation, setup.seed + number)
        scores.update(zip(rows[plan.sensors].tolist(), plan.scores.tolist(), strict=True))
        if plan.probability is not None:
            probability = np.zeros(len(roster)) if probability is None else probability
            probability[rows] = plan.probability
    sensors = sorted(scores)
    return Batch(
        request.round, 0, sensors, [scores[row] for row in sensors], None, probability, not eligible.any()
    )


def _remaining_by_floor(setup: Setup, remaining: int, spent: Indices, eligible: Mask) -> Indices:
    """Floors share the budget by their number of sensors. What one cannot use goes to the others."""
    sizes = np.bincount(setup.roster.floor_of)
    if len(sizes) == 1:
        return np.array([remaining])
    room = np.bincount(setup.roster.floor_of[eligible], minlength=len(sizes))
    shares = _apportion(setup.budget, np.minimum(sizes, MIN_PER_FLOOR), sizes)
    return _apportion(remaining, np.clip(shares - spent, 0, room), room)


def _apportion(total: int, first: Indices, most: Indices) -> Indices:
    """Whole shares of ``total``. The ``first`` claims are met before any other, up to ``most``."""
    given = np.zeros_like(most)
    for claims in (first, most - first):
        amount = min(total - given.sum(), claims.sum())
        whole, remainders = np.divmod(amount * claims, max(1, claims.sum()))
        whole[np.argsort(-remainders, kind="stable")[: amount - whole.sum()]] += 1
        given += whole
    return given


def _replacements(setup: Setup, request: Replace, eligible: Mask) -> Batch:
    floor_of, stand_ins = setup.roster.floor_of, dict[int, int]()
    for number in np.unique(floor_of[request.silent]):
        silent = [index for index in request.silent if floor_of[index] == number]
        found = _nearest_free(setup.sensors_m, silent, eligible & (floor_of == number))
        stand_ins.update(zip(silent, found, strict=False))
    replaced, scores = list(stand_ins), dict(zip(request.silent, request.scores, strict=True))
    return Batch(
        request.round, request.wave, list(stand_ins.values()), [scores[n] for n in replaced], replaced
    )


def _nearest_free(sensors_m: Floats, silent: list[int], eligible: Mask) -> list[int]:
    """For each silent sensor in turn, the nearest eligible one that no earlier one took."""
    candidates = np.flatnonzero(eligible)
    tree, taken = KDTree(sensors_m[candidates]), np.zeros(len(candidates), bool)
    chosen: list[int] = []
    for index in silent[: len(candidates)]:
        count, free = 8, np.empty(0, np.intp)
        while not len(free):
            near = np.atleast_1d(tree.query(sensors_m[index], k=min(count, len(candidates)))[1])
            count, free = 4 * count, near[~taken[near]]
        taken[free[0]] = True
        chosen.append(int(candidates[free[0]]))
    return chosen
