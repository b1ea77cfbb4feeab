"""Interpolation-assisted completion: interpolate some cells, and complete the matrix from them."""

from dataclasses import dataclass, field

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.completion.methods import (
    CompletedMatrix,
    NuclearNorm,
    SingularValueThresholding,
    check_size,
)
from orchestrator.mapping.grid import Grid
from orchestrator.mapping.interfaces import Reconstructor
from orchestrator.mapping.knn import NearestNeighbours
from orchestrator.mapping.samples import Samples
from orchestrator.mapping.sampling.draws import draw_fixed, inclusion_probabilities
from orchestrator.mapping.sampling.leverage import cell_weights, check_rank

WEIGHTINGS = ("uniform", "leverage", "energy-leverage")


@dataclass(frozen=True)
class AssistedCompletion:
    """Draws ``share`` of the grid by ``weighting`` from the cells without a reading, and interpolates those.

    The readings and the interpolated cells together go to ``solver``. ``seed`` fixes the draw.
    """

    share: float = 0.3
    weighting: str = "energy-leverage"
    interpolator: Reconstructor = field(default_factory=NearestNeighbours)
    rank: int | None = None
    solver: NuclearNorm | SingularValueThresholding = field(default_factory=NuclearNorm)
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.share <= 1:
            raise InputError(f"the share of cells to interpolate is above 0 and at most 1, not {self.share}")
        if self.weighting not in WEIGHTINGS:
            raise InputError(f"there is no weighting {self.weighting!r}: choose from {', '.join(WEIGHTINGS)}")
        check_rank(self.rank)

    def fit(self, samples: Samples, grid: Grid) -> CompletedMatrix:
        check_size(*grid.shape)
        centres = grid.centres()
        rough = self.interpolator.fit(samples, grid).predict(centres).values
        weights = np.ones(grid.size)
        if self.weighting != "uniform":
            power = samples.unit.relative_power(rough).reshape(grid.shape)
            weights = cell_weights(power, energy=self.weighting != "leverage", rank=self.rank).ravel()
        read = grid.cell_of(samples.xy_m[grid.contains(samples.xy_m)])
        unread = np.setdiff1d(np.arange(grid.size), read)
        chances = inclusion_probabilities(weights[unread], max(1, round(self.share * grid.size)))
        rng = np.random.default_rng(self.seed)
        drawn = unread[draw_fixed(chances, rng.permutation(len(unread)), rng)]
        together = Samples(
            np.concatenate([samples.xy_m, centres[drawn]]),
            np.concatenate([samples.values, rough[drawn]]),
            samples.unit,
            np.concatenate([samples.below_floor, np.zeros(len(drawn), bool)]),
        )
        return self.solver.fit(together, grid)
