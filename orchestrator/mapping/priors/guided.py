"""The model with a prior: the map with it and the map without it, mixed from place to place."""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.interfaces import Z_90, Estimate
from orchestrator.mapping.methods.kriging.method import Kriged
from orchestrator.mapping.priors.lookup import Lookup
from orchestrator.mapping.priors.regression import Regression
from orchestrator.mapping.priors.trust import Trust
from orchestrator.mapping.threads import one_thread

# Far from all readings, what the prior adds is taken to be wrong by this share of itself.
UNTESTED = 0.5
UNTESTED_RANGE = 0.15
# The prior is of another field where the readings leave it by this many of their usual departures.
STALE_SPREADS = 3.0
_TINY = 1e-300


@dataclass(frozen=True)
class Mixture:
    """On the warped scale: the map's ``mean`` and ``variance``, and the prior's ``weight`` in them.

    ``claim`` is how far the prior takes the mean outside the interval of the readings alone.
    ``stale`` runs from 0 to 1 as the readings contradict the prior, by ``departure``.
    """

    mean: Floats
    variance: Floats
    weight: Floats
    claim: Floats
    stale: Floats
    departure: Floats


@dataclass(frozen=True)
class Guided:
    """``plain`` is the model of the readings alone. Past its end the prior fades out over ``fade_m``.

    ``held_out`` predicts each of its positions from the others, on the warped scale.
    """

    plain: Kriged
    lookup: Lookup
    regression: Regression
    trust: Trust
    fade_m: float
    held_out: Floats

    def predict(self, xy_m: Floats) -> Estimate:
        with one_thread():
            plain, mean, variance = self.plain.predict_with_warped(xy_m)
            mixed = self.mix(xy_m, mean, variance)
        assert plain.std is not None
        assert plain.rmse is not None
        # A prior may know of stronger and weaker spots than were read, so the limits yield with its weight.
        warp = replace(self.plain.warp, largest=self.plain.warp.largest * 1000)
        values, error = warp.back(mixed.mean, mixed.variance)
        shown = values + (1 - mixed.weight) * (np.clip(values, *self.plain.limits) - values)
        error = np.maximum(np.hypot(error, np.maximum(values - shown, 0.0)), self.plain.repeat_std)
        # A peak that only the prior knows may be gone, and one that it does not know may have come.
        claim = warp.inverse(mixed.mean) - warp.inverse(mixed.mean - mixed.claim)
        unexplained = np.minimum(mixed.variance / np.maximum(variance, _TINY), 1.0)
        unseen = np.maximum(plain.std**2 - plain.rmse**2, 0.0) * unexplained
        std, used = np.sqrt(error**2 + (claim / Z_90) ** 2 + unseen), mixed.weight > 0
        return Estimate(
            np.where(used, shown, plain.values),
            np.where(used, std, plain.std),
            np.where(used, error, plain.rmse),
        )

    def predict_warped(self, xy_m: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance, on the scale of the plain model's ``warp``."""
        mixed = self.mix(xy_m, *self.plain.predict_warped(xy_m))
        return mixed.mean, mixed.variance

    def error_share(self, xy_m: Floats) -> Floats:
        """The error with the prior over that without it."""
        own, plain = self.predict(xy_m).rmse, self.plain.predict(xy_m).rmse
        assert own is not None
        assert plain is not None
        return np.asarray(own / np.maximum(plain, _TINY))

    def mix(self, xy_m: Floats, mean: Floats, variance: Floats) -> Mixture:
        """``mean`` and ``variance`` are those of the readings alone."""
        levels, regression = self.lookup.at(xy_m), self.regression
        guided, its_variance, doubt, departure = regression.predict(xy_m, levels)
        shift, rest = guided - mean, regression.rest
        untested = -np.expm1(-rest.calibration.at(xy_m)[1] / (UNTESTED_RANGE * rest.scales.reach_m))
        loose = min(regression.slope_std / max(abs(regression.line.slope), _TINY), 1.0)
        its_variance += (untested * UNTESTED**2 + loose**2) * shift**2
        # A prior that was made from these very readings predicts them well, and other points no better.
        least = np.where(levels.beyond_m > 0, variance, np.minimum(doubt, variance))
        its_variance = np.maximum(its_variance, least)

        usual = np.sqrt(np.mean(self.plain.field.calibrated()))
        stale = np.clip(np.abs(departure) / max(STALE_SPREADS * regression.spread, usual) - 1, 0.0, 1.0)
        covers = np.clip(1 - levels.beyond_m / self.fade_m, 0.0, 1.0)
        knows = np.clip(2 - doubt / np.maximum(variance, _TINY), 0.0, 1.0)
        weight = self.trust.at(xy_m) * covers * knows * (1 - stale)
        shift *= weight
        claim = np.sign(shift) * np.maximum(np.abs(shift) - Z_90 * np.sqrt(variance), 0.0)
        mixed = variance + weight * (its_variance - variance)
        return Mixture(mean + shift, mixed, weight, claim, stale * covers, departure)
