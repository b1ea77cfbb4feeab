"""The probability that a scan hears a transmitter, from the hits and misses of the scans nearby."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.layers.scans import Scans

NEIGHBOURS = 32
CLOSEST = 4
# As a share of the survey's side.
UNTESTED_RANGE = 0.2
_CHUNK = 20_000


@dataclass(frozen=True)
class Neighbourhood:
    """The weight of each scan at each of some points. All layers of a floor share it.

    ``closest`` is the same, but for the few nearest scans only. ``untested`` rises from 0 among the scans
    to 1 far past them.
    """

    scans: Scans
    weights: csc_array
    closest: csc_array
    untested: Floats

    def heard(self, transmitter: int) -> Floats:
        """The weighted share of hits. In a partial list only a reported miss is one."""
        scans = self.scans
        hits = self._sum(scans.counts.indices[scans.entries(transmitter)])
        if scans.listing != "partial":
            return np.minimum(hits, 1.0)
        missed = scans.misses.indices[slice(*scans.misses.indptr[transmitter : transmitter + 2])]
        misses = self._sum(np.union1d(missed, np.flatnonzero(scans.silent)))
        return np.asarray((hits + 1e-3) / (hits + misses + 1e-3))

    def leading(self, transmitter: int) -> Floats:
        """How far the transmitter was the strongest in the closest scans, from 0 to 1."""
        scans, entries = self.scans, self.scans.entries(transmitter)
        rows = scans.counts.indices[entries]
        return np.asarray(
            self.closest[:, rows] @ np.exp((scans.levels[entries] - scans.strongest_db[rows]) / 2)
        )

    def listed(self, transmitter: int) -> Floats:
        """The weighted share of the closest scans that list the transmitter."""
        rows = self.scans.counts.indices[self.scans.entries(transmitter)]
        return np.asarray(self.closest[:, rows] @ np.ones(len(rows)))

    def strongest_db(self) -> Floats:
        """The weighted mean of the scans' strongest levels."""
        return np.asarray(self.weights @ self.scans.strongest_db)

    @cached_property
    def silent(self) -> Floats:
        """The weighted share of scans that heard nothing."""
        return self._sum(np.flatnonzero(self.scans.heard_nothing))

    def _sum(self, columns: Indices) -> Floats:
        return np.asarray(self.weights[:, columns] @ np.ones(len(columns)))


def around(scans: Scans, floor: int, xy_m: Floats) -> Neighbourhood:
    """The scans of this floor around each point."""
    beyond_m = KDTree(scans.xy_m[scans.floor == floor]).query(xy_m)[0] - scans.gaps_m[floor]
    untested = -np.expm1(-np.maximum(beyond_m, 0.0) / (UNTESTED_RANGE * scans.side_m))
    wide, close = _weights(scans, floor, xy_m, skip=0)
    return Neighbourhood(scans, wide.tocsc(), close.tocsc(), untested)


def around_scans(scans: Scans) -> Neighbourhood:
    """The other scans around each scan, which is how a point between scans sees them."""
    floors = (scans.xy_m[scans.floor == floor] for floor in range(len(scans.floors)))
    parts = [_weights(scans, floor, xy_m, skip=int(len(xy_m) > 1)) for floor, xy_m in enumerate(floors)]
    wide, close = (vstack(part, "csr").tocsc() for part in zip(*parts, strict=True))
    return Neighbourhood(scans, wide, close, np.zeros(len(scans.xy_m)))


def persistence(between: Neighbourhood) -> float:
    """How far a scan misses a leading transmitter if the closest others did: 0 where misses are random.

    ``between`` is ``around_scans``. The result is the slope of a regression, from 0 to 1.
    """
    scans = between.scans
    hits, leads = scans.counts.astype(bool).astype(float), scans.counts.astype(float)
    leads.data = np.exp((scans.levels - scans.strongest_db[leads.indices]) / 2)
    # Near the floor every miss recurs, which the levels show already.
    leads.data[(leads.data < 0.1) | (scans.levels < scans.weakest_db + 15)] = 0
    leads.eliminate_zeros()
    weights, others = between.weights @ leads, between.closest @ hits
    total = max(float(weights.sum()), 1e-9)
    own, near = weights.multiply(hits), weights.multiply(others)
    covariance = own.multiply(others).sum() / total - own.sum() * near.sum() / total**2
    variance = near.multiply(others).sum() / total - (near.sum() / total) ** 2
    return float(np.clip(covariance / (variance + 0.01), 0, 1))


def _weights(scans: Scans, floor: int, xy_m: Floats, skip: int) -> tuple[csr_array, csr_array]:
    own = np.flatnonzero(scans.floor == floor).astype(np.int32)
    tree, wide, close = KDTree(scans.xy_m[own]), [], []
    for part_m in np.array_split(xy_m, len(xy_m) // _CHUNK + 1):
        distance, index = nearest(tree, part_m, NEIGHBOURS + skip)
        distance, index = distance[:, skip:], index[:, skip:]
        share = distance / np.maximum(distance[:, -1:], 1e-9)
        # The weight fades out at the last neighbour, so that the probability has no steps.
        wide.append(_matrix((1.001 - share**2) / (share**2 + 0.1) ** 2, own[index], len(scans.xy_m)))
        close.append(_matrix((share[:, :CLOSEST] + 1e-6) ** -3.0, own[index[:, :CLOSEST]], len(scans.xy_m)))
    return vstack(wide, "csr"), vstack(close, "csr")


def _matrix(weights: Floats, columns: np.ndarray, width: int) -> csr_array:
    shares = weights / weights.sum(axis=1, keepdims=True)
    starts = np.arange(len(weights) + 1, dtype=np.int32) * weights.shape[1]
    return csr_array((shares.ravel(), columns.ravel(), starts), (len(weights), width))
