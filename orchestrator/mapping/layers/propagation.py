"""The model that all layers share: path loss from the transmitter, correlated shadowing, and fading."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.layers.building import Building

# Next to nothing is assumed about a layer's overall level.
OFFSET_DB = 30.0


@dataclass(frozen=True)
class Points:
    """Positions on floors, with the probability that one transmitter is heard at each."""

    xy_m: Floats
    floor: Indices
    heard: Floats


@dataclass(frozen=True)
class Observed(Points):
    """One transmitter's levels in dB. Each is worth as much as ``weights`` independent readings."""

    levels: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.levels)

    def take(self, rows: Indices | Mask) -> Self:
        return replace(self, **{name: column[rows] for name, column in vars(self).items()})

    def home_floor(self) -> int:
        """The floor whose three strongest readings are the strongest."""
        floors = np.unique(self.floor)
        return int(floors[np.argmax([np.sort(self.levels[self.floor == f])[-3:].mean() for f in floors])])

    def merged(self, most: int) -> "Observed":
        """At most ``most`` rows: the means over the smallest squares that give so few."""
        if len(self) <= most:
            return self
        offsets = self.xy_m - self.xy_m.min(axis=0)
        side_m = max(float(offsets.max()), 1e-9) / (4 * most)
        while True:
            x, y = (offsets // side_m).astype(np.int64).T
            _, first, group = np.unique((self.floor << 40) + (x << 20) + y, True, True)
            if len(first) <= most or side_m > offsets.max():
                break
            side_m *= 1.2
        counts = np.bincount(group)
        x, y, heard, levels = (
            np.bincount(group, column) / counts for column in (*self.xy_m.T, self.heard, self.levels)
        )
        return Observed(np.column_stack([x, y]), self.floor[first], heard, levels, np.sqrt(counts))


@dataclass(frozen=True)
class Propagation:
    """Standard deviations are in dB, and slopes in dB for each tenfold distance.

    Shadowing decorrelates over ``range_m`` along a floor, and its broad part over eight times that.
    Between floors both do over ``range_storeys``.
    A transmitter is ``height_m`` from the plane of its own floor, and ``storey_m`` more from each next one.
    ``heard_db`` is how much stronger a signal is where every scan hears it than where none does.
    ``stretch`` is how much farther shadowing carries along a corridor than across it, as a logarithm.
    """

    shadowing_db: float
    broad_db: float
    range_m: float
    range_storeys: float
    fading_db: float
    height_m: float
    storey_m: float
    slope_spread: float
    slope: float
    heard_db: float
    stretch: float

    def covariance(self, one: Points, other: Points, building: Building) -> Floats:
        """Of the shadowing and of each floor's overall level."""
        # All of a prediction's points are on one floor, and one row of factors then serves them all.
        rows = one.floor[:1] if (one.floor == one.floor[0]).all() else one.floor
        storeys = building.apart[rows][:, other.floor]
        xx, xy, yy, overlap = building.metric(self.stretch)[:, rows][:, :, other.floor]
        dx, dy = (np.subtract.outer(one.xy_m[:, axis], other.xy_m[:, axis]) for axis in (0, 1))
        matrix = np.sqrt((xx * dx + xy * dy) * dx + yy * dy * dy)
        matrix *= -1.0 / (8 * self.range_m)
        np.exp(matrix, out=matrix)
        # Three squarings give the short range for less than a second exponential would cost.
        short = matrix * matrix
        short *= short
        short *= short
        short *= self.shadowing_db**2
        matrix *= self.broad_db**2
        matrix += short
        matrix *= overlap * np.exp(-storeys / self.range_storeys)
        matrix += OFFSET_DB**2 * (storeys == 0)
        return np.asarray(matrix)

    def among(self, observed: Observed, building: Building) -> Floats:
        """The covariance of the readings, with their fading."""
        matrix = self.covariance(observed, observed, building)
        matrix.flat[:: len(observed) + 1] += self.fading_db**2 / observed.weights
        return matrix

    def nearness(self, points: Points, sources_m: Floats, storeys: Floats) -> Floats:
        """Minus the decades of distance, with a column for each source. ``storeys`` is by floor."""
        squares = cdist(points.xy_m, sources_m, "sqeuclidean")
        squares += ((self.height_m + self.storey_m * storeys[points.floor]) ** 2)[:, None]
        return np.asarray(np.log(squares / self.range_m**2) * (-0.5 / np.log(10)))

    def remainder(self, observed: Observed) -> Floats:
        """The levels about their mean, less what the probability of hearing explains."""
        levels = observed.levels - self.heard_db * observed.heard
        return np.asarray(levels - levels.mean())
