"""How much a reading at each candidate would lower a map's error, given the readings before it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import cdist

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.positions import DistinctPositions
from orchestrator.mapping.methods.kriging.likelihood import inverse_root
from orchestrator.mapping.methods.kriging.method import Kriged

MAX_READINGS = 1200
# Errors that the covariance does not account for, such as those past the survey, are alike over this
# share of the site's side.
RANGE = 0.2
# Readings that look like pure noise still leave this share of their variance to be learnt by going there.
LEAST_STRUCTURE = 0.05
# Of the variance, where there is no model.
_NUGGET = 0.2


@dataclass
class Design:
    """The errors of a map at its targets and candidates, as readings are added one by one.

    ``across`` is their covariance, targets by candidates, and ``among`` that of the candidates, whose
    readings have the variance ``noise`` besides. ``variance`` is the squared error at each target.
    """

    across: Floats
    among: Floats
    noise: Floats
    variance: Floats
    taken: list[int] = field(default_factory=list)

    @classmethod
    def of_model(cls, model: Kriged, targets_m: Floats, candidates_m: Floats) -> "Design":
        """Variances are in the square of the readings' unit."""
        xy_m, kriged = np.vstack([targets_m, candidates_m]), model.field
        covariance, sites = kriged.process.covariance, kriged.scales.sites(xy_m)
        known = kriged.process.readings.take(model.positions.thinned(MAX_READINGS))
        columns = np.arange(len(targets_m), len(xy_m))
        whitened = inverse_root(covariance.among(known)) @ covariance.between(known.sites, sites)
        shared = covariance.between(sites, sites.take(columns)) - whitened.T @ whitened[:, columns]
        own = np.maximum(covariance.variance(sites) - (whitened**2).sum(axis=0), 1e-12)

        # The model's own variance is scaled as the map's is. What the map's has beyond that is wider doubt.
        warped = model.predict_warped(xy_m)[1] / kriged.scales.std**2
        factor = np.minimum(kriged.calibration.at(xy_m)[0], (1 - LEAST_STRUCTURE) * warped / own)
        estimate = model.predict(xy_m)
        assert estimate.rmse is not None
        in_unit = estimate.rmse**2 / np.maximum(warped, 1e-300)
        scale, rest = np.sqrt(factor * in_unit), np.sqrt((warped - factor * own) * in_unit)
        shared *= np.outer(scale, scale[columns])
        shared += np.outer(rest, rest[columns]) * _alike(xy_m, candidates_m, _side_m(xy_m))
        noise = (covariance.nugget(sites) * scale**2)[columns]
        return cls._of(shared, noise, estimate.rmse[: len(targets_m)] ** 2)

    @classmethod
    def of_positions(
        cls, read_m: Floats, targets_m: Floats, candidates_m: Floats, variance: float
    ) -> "Design":
        """Where the readings are too few for a model: a usual field of this variance."""
        xy_m = np.vstack([targets_m, candidates_m])
        side_m = _side_m(xy_m)
        shared, own = _alike(xy_m, candidates_m, side_m), np.full(len(targets_m), 1 + _NUGGET)
        if len(read_m):
            positions = DistinctPositions.of(read_m)
            read_m = positions.xy_m[positions.thinned(MAX_READINGS)]
            root = inverse_root(_alike(read_m, read_m, side_m) + _NUGGET * np.eye(len(read_m)))
            whitened = root @ _alike(read_m, xy_m, side_m)
            shared -= whitened.T @ whitened[:, len(targets_m) :]
            own -= (whitened[:, : len(targets_m)] ** 2).sum(axis=0)
        return cls._of(variance * shared, np.full(len(candidates_m), variance * _NUGGET), variance * own)

    @classmethod
    def _of(cls, shared: Floats, noise: Floats, variance: Floats) -> "Design":
        across, among = (np.asfortranarray(part) for part in np.split(shared, [len(variance)]))
        return cls(across, among, noise + 1e-6 * among.diagonal().max() + 1e-300, variance)

    def scale(self, targets: Floats, candidates: Floats) -> None:
        """Multiply the error at each target and candidate."""
        self.across *= np.outer(targets, candidates)
        self.among *= np.outer(candidates, candidates)
        self.noise, self.variance = self.noise * candidates**2 + 1e-300, self.variance * targets**2

    def best(self, weights: Floats) -> tuple[int, float]:
        """The candidate that takes most off the weighted variances, and how much: −1 if none is left."""
        gains = np.einsum("t,tc,tc->c", weights, self.across, self.across) / self._of_reading()
        gains[self.taken] = -1.0
        return int(gains.argmax()), float(gains.max())

    def read(self, candidate: int) -> None:
        """Take a reading there into account. Its value does not matter."""
        root = np.sqrt(self._of_reading()[candidate])
        at_targets, at_candidates = self.across[:, candidate] / root, self.among[:, candidate] / root
        self.across = blas.dger(-1.0, at_targets, at_candidates, a=self.across, overwrite_a=True)
        self.among = blas.dger(-1.0, at_candidates, at_candidates, a=self.among, overwrite_a=True)
        self.variance = np.maximum(self.variance - at_targets**2, 0.0)
        self.taken.append(candidate)

    def _of_reading(self) -> Floats:
        return np.asarray(np.maximum(self.among.diagonal(), 0.0) + self.noise)


def _alike(one_m: Floats, other_m: Floats, side_m: float) -> Floats:
    return np.asarray(np.exp(-np.minimum(cdist(one_m, other_m) / (RANGE * side_m), 60.0)))


def _side_m(xy_m: Floats) -> float:
    return float(np.ptp(xy_m, axis=0).max()) or 1.0
