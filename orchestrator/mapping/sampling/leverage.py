"""Leverage sampling, plain and energy-modified (Sun and Chen, IEEE Signal Processing Letters 31, 2024)."""

from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.interfaces import Plan, Reconstructor, Situation
from orchestrator.mapping.methods.knn import NearestNeighbours
from orchestrator.mapping.sampling.draws import (
    draw_fixed,
    draw_independent,
    draw_spread,
    inclusion_probabilities,
)
from orchestrator.mapping.sampling.uniform import uniform_plan

SPECTRUM_SHARE = 0.9
MAX_CHOSEN_RANK = 5
MAX_ROUGH_SIDE = 256


@dataclass(frozen=True)
class LeverageSampling:
    """Two rounds: ``iota`` of the budget with equal probabilities, the rest by weights from a rough map.

    ``energy`` weights by received power as well as by leverage. ``rank`` None is chosen from the spectrum.
    ``spread`` keeps every sensor's probability, but makes it unlikely that neighbours are woken together.
    ``independent`` draws as the paper does, a coin for each sensor, and so may leave some budget unspent.
    """

    energy: bool
    iota: float = 0.7
    rank: int | None = None
    interpolator: Reconstructor = field(default_factory=NearestNeighbours)
    independent: bool = False
    spread: bool = True

    def __post_init__(self) -> None:
        if not 0 < self.iota <= 1:
            raise InputError(f"iota, the first round's share, is above 0 and at most 1, not {self.iota}")
        check_rank(self.rank)

    def plan(self, situation: Situation, rng: np.random.Generator) -> Plan:
        count = situation.remaining if situation.round < 2 else 0
        if situation.round == 0:
            count = min(count, max(1, round(self.iota * situation.budget)))
        eligible = np.flatnonzero(situation.eligible)
        blind = situation.round == 0 or not len(situation.samples)
        if count <= 0 or not len(eligible) or (blind and self.independent):
            return uniform_plan(situation, count, rng)
        xy_m = situation.sensors_m[eligible]
        weights = np.ones(len(eligible)) if blind else self._weights(situation, xy_m)
        probabilities = inclusion_probabilities(weights, count)
        if self.independent:
            drawn = draw_independent(probabilities, count, rng)
        elif self.spread:
            drawn = draw_spread(probabilities, xy_m, rng)
        else:
            drawn = draw_fixed(probabilities, rng.permutation(len(xy_m)), rng)
        probability = np.zeros(len(situation.sensors_m))
        probability[eligible] = probabilities
        return Plan(eligible[drawn], probabilities[drawn], probability)

    def _weights(self, situation: Situation, xy_m: Floats) -> Floats:
        samples, rough_grid = situation.samples, _coarsened(situation.grid)
        if samples.unit.is_decibel:
            # Rounding removes the last bits, in which readings shifted by a constant would still differ.
            samples = replace(samples, values=np.round(samples.values - samples.values.max(), 9))
        rough = self.interpolator.fit(samples, rough_grid).predict(rough_grid.centres()).values
        if not np.isfinite(rough).all():
            raise InputError(f"the rough map from {type(self.interpolator).__name__} is not finite")
        power = samples.unit.relative_power(rough).reshape(rough_grid.shape)
        weights = cell_weights(power, energy=self.energy, rank=self.rank).ravel()
        _, cell, sharers = np.unique(situation.grid.cell_of(xy_m), return_inverse=True, return_counts=True)
        return np.asarray(weights[rough_grid.cell_of(xy_m)] / sharers[cell])


def check_rank(rank: int | None) -> None:
    if rank is not None and rank < 1:
        raise InputError(f"the rank is 1 or more, not {rank}")


def cell_weights(power: Floats, *, energy: bool, rank: int | None = None) -> Floats:
    """μᵢ + νⱼ for every cell of a matrix of linear power, or √(power · (μᵢ + νⱼ)) with ``energy``."""
    if not power.any():
        return np.ones(power.shape)
    rows, columns = leverage_scores(power, rank)
    leverage = rows[:, None] + columns
    return np.asarray(np.sqrt(power * leverage) if energy else leverage)


def leverage_scores(matrix: Floats, rank: int | None = None) -> tuple[Floats, Floats]:
    """The scores μ of the rows and ν of the columns. Each set has a mean of 1.

    >>> [scores.round(6).tolist() for scores in leverage_scores(np.outer([1.0, 0.0], [1.0, 1.0, 1.0]))]
    [[2.0, 0.0], [1.0, 1.0, 1.0]]
    """
    left, spectrum, right = np.linalg.svd(matrix, full_matrices=False)
    # Past the numerical rank, singular vectors are rounding noise.
    rank = min(rank or rank_from_spectrum(spectrum), max(1, int((spectrum > 1e-12 * spectrum[0]).sum())))
    return len(left) * (left[:, :rank] ** 2).mean(axis=1), right.shape[1] * (right[:rank] ** 2).mean(axis=0)


def rank_from_spectrum(spectrum: Floats) -> int:
    """The fewest singular values that hold most of the squared norm, and never many.

    >>> rank_from_spectrum(np.array([5.0, 4.0, 0.5, 0.1]))
    2
    """
    held = np.cumsum(spectrum**2)
    return min(int(np.searchsorted(held, SPECTRUM_SHARE * held[-1])) + 1, MAX_CHOSEN_RANK)


def _coarsened(grid: Grid) -> Grid:
    """A rough map has no fine detail, and the cost of its SVD is cubic in the side."""
    if max(grid.shape) <= MAX_ROUGH_SIDE:
        return grid
    return Grid.covering(
        grid.bounds, (min(grid.shape[0], MAX_ROUGH_SIDE), min(grid.shape[1], MAX_ROUGH_SIDE))
    )
