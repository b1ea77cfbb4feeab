"""Local polynomial regression: a weighted plane or quadric through the readings nearest to each point."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.interfaces import Estimate, Model

NEIGHBOURS = 20
BANDWIDTHS = (0.15, 0.2, 0.3, 0.45, 0.7)

_RIDGE = 0.05
_CHUNK = 10_000
_MAX_HELD_OUT = 2000


@dataclass(frozen=True)
class LocalPolynomial:
    """``bandwidth`` is the Gaussian kernel's width, as a share of the distance to the farthest neighbour.

    None chooses it by leave-one-out error. An estimate never leaves the range of its neighbours.
    """

    degree: int = 1
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        if self.degree not in (0, 1, 2):
            raise InputError(f"the degree of a local polynomial is 0, 1 or 2, not {self.degree}")
        if self.bandwidth is not None and not 0.01 <= self.bandwidth <= 100:
            raise InputError(f"the bandwidth is from 0.01 to 100, not {self.bandwidth}")

    def fit(self, samples: Samples, grid: Grid) -> Model:
        # Repeats at one position would crowd out every other neighbour, and vouch for each other if left out.
        xy_m, place, counts = np.unique(samples.xy_m, axis=0, return_inverse=True, return_counts=True)
        values = np.bincount(place.ravel(), samples.values) / counts
        model = _Fitted(KDTree(xy_m), xy_m, values, self.degree, self.bandwidth or BANDWIDTHS[0])
        if self.bandwidth is not None or len(values) < 3:
            return model
        held = np.linspace(0, len(values) - 1, min(len(values), _MAX_HELD_OUT)).astype(np.intp)
        others = model.nearest(xy_m[held], NEIGHBOURS + 1)[:, 1:]
        # Absolute errors, since one peak would decide a sum of squares alone.
        return min(
            (replace(model, bandwidth=bandwidth) for bandwidth in BANDWIDTHS),
            key=lambda trial: float(np.abs(trial.regress(xy_m[held], others) - values[held]).sum()),
        )


@dataclass(frozen=True)
class _Fitted:
    tree: KDTree
    xy_m: Floats
    values: Floats
    degree: int
    bandwidth: float

    def predict(self, xy_m: Floats) -> Estimate:
        values = np.empty(len(xy_m))
        for start in range(0, len(xy_m), _CHUNK):
            points = xy_m[start : start + _CHUNK]
            values[start : start + _CHUNK] = self.regress(points, self.nearest(points, NEIGHBOURS))
        return Estimate(values)

    def nearest(self, xy_m: Floats, count: int) -> Indices:
        return np.asarray(self.tree.query(xy_m, k=list(range(1, min(count, len(self.values)) + 1)))[1])

    def regress(self, xy_m: Floats, neighbours: Indices) -> Floats:
        offsets = self.xy_m[neighbours] - xy_m[:, None, :]
        reach = np.linalg.norm(offsets[:, -1], axis=1)
        offsets /= (np.where(reach > 0, reach, 1.0) * self.bandwidth)[:, None, None]
        x, y = offsets[..., 0], offsets[..., 1]
        squared = x * x + y * y
        weights = np.exp(-0.5 * np.minimum(squared - squared[:, :1], 200.0))
        weights /= weights.sum(axis=1, keepdims=True)
        terms = [x**i * y**j for i in range(self.degree + 1) for j in range(self.degree + 1 - i)]
        design = np.stack(terms, axis=2)
        weighted = design.transpose(0, 2, 1) * weights[:, None, :]
        # The ridge spares the constant. It keeps readings along one road from giving a singular system.
        normal = weighted @ design + np.diag([0.0] + [_RIDGE] * (len(terms) - 1))
        values = self.values[neighbours]
        constant = np.linalg.solve(normal, weighted @ values[..., None])[:, 0, 0]
        return np.asarray(np.clip(constant, values.min(axis=1), values.max(axis=1)))
