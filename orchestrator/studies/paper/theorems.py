"""The paper's two theorems and its pseudo images, in numbers."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from orchestrator.mapping import Grid
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.sampling.draws import inclusion_probabilities
from orchestrator.mapping.sampling.leverage import cell_weights
from sensor_sim import TwoGaussians

SIDE = 100
SPACING = 12
DELTA = 2
BETAS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 6.0)
DRAWS = 600
VANISHED = 0.01


@dataclass(frozen=True)
class Ratios:
    """Power over leverage probability, in units of α / (C·log²(2N)), for sharpness ``beta``.

    ``pseudo_image`` is its largest within ``delta`` cells of one. The other two bound it near a source.
    """

    beta: float
    delta: int
    pseudo_image: float
    source_low: float
    source_high: float


def ratios(beta: float, delta: int) -> Ratios:
    """The paper's example: bells exp(-β·d²) at cells (0, 0) and (``SPACING``, ``SPACING``)."""
    field = TwoGaussians(((0.0, 0.0), (SPACING, SPACING)), width_m=beta**-0.5)
    power = field.values(Grid((-0.5, -0.5), (1.0, 1.0), (SIDE, SIDE)).centres()).reshape(SIDE, SIDE)
    probability = cell_weights(power, energy=False, rank=2) * 2 / SIDE
    near, corner = slice(SPACING - delta, SPACING + delta + 1), slice(delta + 1)
    image, source = (power[near, columns] / probability[near, columns] for columns in (corner, near))
    return Ratios(beta, delta, float(image.max()), float(source.min()), float(source.max()))


def sweep() -> list[Ratios]:
    return [ratios(beta, delta) for beta in BETAS for delta in range(DELTA, -1, -1)]


@dataclass(frozen=True)
class PseudoImages:
    """Two bells, and each cell's chance in ``DRAWS`` draws by plain and by energy-modified leverage."""

    field: TwoGaussians
    grid: Grid
    power: Floats
    leverage: Floats
    energy: Floats

    @property
    def _vanished(self) -> Mask:
        return np.asarray(self.power < VANISHED * self.power.max())

    def wasted(self, probabilities: Floats) -> float:
        """The share of draws expected where the signal has vanished."""
        return float(probabilities[self._vanished].sum() / probabilities.sum())

    def positions_m(self, probabilities: Floats) -> Floats:
        """Strong local maxima of the probabilities where the signal has vanished."""
        peaks = (
            (probabilities == maximum_filter(probabilities, 9))
            & (probabilities > probabilities.max() / 2)
            & self._vanished
        )
        return np.asarray(self.grid.centres()[peaks.ravel()])


def pseudo_images() -> PseudoImages:
    # Sources at the centres of cells, so that each peak is one cell.
    field = TwoGaussians(((510.0, 510.0), (1490.0, 1490.0)))
    grid = Grid.covering(field.area_m, SIDE)
    power = field.values(grid.centres()).reshape(grid.shape)
    leverage, energy = (
        inclusion_probabilities(cell_weights(power, energy=modified).ravel(), DRAWS).reshape(grid.shape)
        for modified in (False, True)
    )
    return PseudoImages(field, grid, power, leverage, energy)
