"""Kriging with a prior, as a reconstructor."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions, evenly, nearest
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.data.units import Unit
from orchestrator.mapping.interfaces import Estimate, Model
from orchestrator.mapping.methods.knn import NearestNeighbours
from orchestrator.mapping.methods.kriging.method import Kriged, Kriging, KrigingMethod
from orchestrator.mapping.priors.guided import Guided
from orchestrator.mapping.priors.lookup import Lookup, place
from orchestrator.mapping.priors.prior import Prior
from orchestrator.mapping.priors.regression import fit_regression
from orchestrator.mapping.priors.trust import Trust
from orchestrator.mapping.quality.findings import MIN_POSITIONS as MIN_FOR_A_MODEL
from orchestrator.mapping.threads import one_thread

MIN_POSITIONS = 10
MIN_NEW_SHARE = 0.05
# Past its end a prior fades out over this share of the gap between readings.
FADE = 0.5
_PROBES = 1000


def require_kriging(method: object) -> None:
    if method not in ("auto", "kriging", Kriging()):
        name = method if isinstance(method, str) else type(method).__name__
        raise InputError(f"a map with a prior is made by kriging, not by {name}: leave out one of the two")


@dataclass(frozen=True)
class KrigingWithPrior(KrigingMethod):
    """For readings in ``unit`` whose metres are those of ``frame``. ``lookup`` is the prior in that plane."""

    label = "kriging with a prior"

    prior: Prior
    frame: Frame
    unit: Unit
    lookup: Lookup

    @classmethod
    def of(cls, prior: Prior, frame: Frame, unit: Unit) -> Self:
        """Raises InputError if the prior cannot be placed in the frame."""
        with one_thread():
            return cls(prior, frame, unit, place(prior, frame, unit))

    def fit(self, samples: Samples, grid: Grid) -> "Guided | Unguided":
        """A model that is ``Guided`` only if the readings bear the prior out."""
        if (count := len(DistinctPositions.of(samples.xy_m))) < MIN_FOR_A_MODEL:
            return Unguided(NearestNeighbours(1).fit(samples, grid), _too_few(count))
        plain = Kriging().fit(samples, grid)
        if not isinstance(plain, Kriged):
            return Unguided(plain, "the readings are the same everywhere")
        with one_thread():
            return self._guide(plain)

    def _guide(self, plain: Kriged) -> "Guided | Unguided":
        levels = self.lookup.at(plain.positions.xy_m)
        covered = np.flatnonzero(levels.beyond_m == 0)
        xy_m, heard = plain.positions.xy_m[covered], ~plain.below_floor[covered]
        if heard.sum() < MIN_POSITIONS:
            cause = _too_few(int(heard.sum()))
            if not len(covered) and np.isfinite(gap_m := levels.beyond_m.min()):
                cause = f"it lies {gap_m:,.0f} m from the nearest reading"
            return Unguided(plain, cause)
        if (new := self.lookup.known_beside(xy_m) / len(xy_m)) < MIN_NEW_SHARE:
            return Unguided(plain, "nearly all of its positions have a reading, so it has nothing to add")
        values = plain.warp.forward(plain.values)[covered]
        regression = np.ptp(values) > 0 and fit_regression(
            xy_m, values, ~heard, levels.take(covered), decibel=self.lookup.decibel, path_loss=plain.path_loss
        )
        if not regression:
            return Unguided(plain, "it or the signal is the same at all the readings that it covers")
        held_out = plain.held_out_warped()
        misses, shifts = values - held_out[covered], regression.held_out - held_out[covered]
        scale = np.sqrt(plain.field.calibrated()[covered])
        trust = Trust.of(xy_m[heard], misses[heard], shifts[heard], scale[heard])
        if not trust.belief:
            return Unguided(plain, "it predicts the readings no better than they predict each other")
        # One that holds little more than these readings predicts them well, but has little to add.
        trust = replace(trust, belief=trust.belief * min(new, 1.0))
        gaps_m = nearest(plain.field.tree, xy_m[evenly(len(xy_m), _PROBES)], 3)[0][:, -1]
        held_out[covered[heard]] += trust.held_out() * shifts[heard]
        return Guided(plain, self.lookup, regression, trust, FADE * float(np.median(gaps_m)), held_out)


def _too_few(count: int) -> str:
    return f"it takes readings at {MIN_POSITIONS} positions that it covers to test it, and there are {count}"


@dataclass(frozen=True)
class Unguided:
    """The map from the readings alone, and the ``cause`` why the prior has no part in it."""

    plain: Model
    cause: str

    def predict(self, xy_m: Floats) -> Estimate:
        return self.plain.predict(xy_m)
