"""The choice of candidates, across floors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.sampling.design import most_informative
from orchestrator.mapping.sampling.spreading import fill_space
from orchestrator.mapping.suggesting.floors import Floor

# Targets, and candidates, of a site with one floor. Memory and time grow with the square of their sum.
POOL = 900


@dataclass(frozen=True)
class Choice:
    """Pairs of a floor's index and one of its candidates, the best first, and the RMSE before and after."""

    picks: list[tuple[int, int]]
    errors: tuple[float, float] | None = None


def first_survey(floors: Sequence[Floor], count: int) -> Choice:
    """Evenly, with floors sharing the count by their area."""
    room, areas = np.array([[len(each.usable), each.cells.sum()] for each in floors]).T
    shares, picks = np.zeros(len(floors), int), list[tuple[int, int]]()
    for _ in range(count):
        shares[np.where(shares < room, areas / (shares + 0.5), -1).argmax()] += 1
    for number, floor in enumerate(floors):
        if shares[number]:
            chosen = fill_space(floor.candidates_m[floor.usable], shares[number], np.random.default_rng(0))
            picks += [(number, row) for row in floor.usable[chosen].tolist()]
    return Choice(picks)


def best_candidates(floors: Sequence[Floor], count: int, objective: str, threshold: float | None) -> Choice:
    """One by one, the candidate that takes most off the squared error where the objective cares."""
    size, room = round(POOL / math.sqrt(len(floors))), sum(len(each.usable) for each in floors)
    parts = [
        floor.design(size, max(size, math.ceil(2 * count * len(floor.usable) / room)), objective, threshold)
        for floor in floors
    ]
    before = [part.design.variance + part.design.noise for part in parts]
    numbers, points, _ = most_informative([part.design for part in parts], count)
    picks = [
        (int(number), int(parts[number].candidates[point]))
        for number, point in zip(numbers, points, strict=True)
    ]
    if any(part.errors is None for part in parts):
        return Choice(picks)
    areas, squares = (
        np.concatenate(each) for each in zip(*((part.areas, part.errors) for part in parts), strict=True)
    )
    left = np.concatenate([part.design.variance + part.design.noise for part in parts]) / np.concatenate(
        before
    )
    now, then = (math.sqrt(np.average(squares**2 * share, weights=areas)) for share in (1.0, left))
    return Choice(picks, (now, then))
