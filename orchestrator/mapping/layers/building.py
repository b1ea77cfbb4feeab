"""What the positions of the scans say about the ground: how its floors lie, and which way each runs."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import evenly, nearest

_NEIGHBOURS = 40
_PROBES = 200


@dataclass(frozen=True)
class Building:
    """``apart`` is how many storeys lie between each two floors.

    ``directions`` has each floor's corridors as a complex number: its argument is twice their angle to
    the x axis, and its size runs from 0 for open ground to 1 for a single line.
    """

    apart: Floats
    directions: np.ndarray
    _metrics: dict[float, Floats] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, xy_m: Floats, floor: Indices, apart: Floats) -> Self:
        return cls(apart, np.array([_direction(xy_m[floor == each]) for each in range(len(apart))], complex))

    def metric(self, stretch: float) -> Floats:
        """For each two floors: the factors of dx², dx dy and dy² in a squared distance, and of correlation.

        Distances along a corridor count for less as ``stretch`` grows. Between floors the two ellipses are
        averaged, which keeps a covariance positive definite.
        """
        if (metric := self._metrics.get(stretch)) is None:
            size = stretch * np.abs(self.directions)
            even, odd = np.cosh(size), np.sinh(size) * np.exp(1j * np.angle(self.directions))
            even, odd = (even[:, None] + even) / 2, (odd[:, None] + odd) / 2
            determinant = even**2 - np.abs(odd) ** 2
            squares = np.array([even - odd.real, -2 * odd.imag, even + odd.real]) / determinant
            metric = self._metrics[stretch] = np.array([*squares, determinant**-0.5])
        return metric


def _direction(xy_m: Floats) -> complex:
    probes_m = xy_m[evenly(len(xy_m), _PROBES)]
    nearby_m = xy_m[nearest(KDTree(xy_m), probes_m, _NEIGHBOURS)[1]] @ np.array([1, 1j])
    offsets = nearby_m - nearby_m.mean(axis=1, keepdims=True)
    return complex(np.mean((offsets**2).sum(axis=1) / np.maximum((np.abs(offsets) ** 2).sum(axis=1), 1e-18)))
