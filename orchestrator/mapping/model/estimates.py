"""From the model's predictions in decibels to estimates in the readings' unit."""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.interfaces import Z_90, Estimate
from orchestrator.mapping.model.posterior import Posterior
from orchestrator.mapping.model.prediction import Points, Prediction

# On a logarithmic scale a wide doubt has a huge mean. No outcome counts for more than this many times
# the largest reading, or the second number if a prior or a scene may know of stronger spots.
LARGEST, LARGEST_WITH_PRIOR = 1.5, 1000.0


@dataclass(frozen=True)
class Kriged:
    """One layer of a posterior, as a ``Model``."""

    posterior: Posterior
    floor: int = 0
    transmitter: int | None = None

    def points(self, xy_m: Floats) -> Points:
        transmitter = self.posterior.scans.listed[0] if self.transmitter is None else self.transmitter
        return Points.on(xy_m, self.floor, transmitter)

    def predict(self, xy_m: Floats) -> Estimate:
        return in_unit(self.posterior, self.posterior.predict(self.points(xy_m)))


def in_unit(posterior: Posterior, found: Prediction) -> Estimate:
    """In a linear unit the value is the mean of a reading, which the doubt about unsurveyed ground does not
    raise."""
    scale, (weakest, strongest) = posterior.scans.scale, posterior.scans.range
    if scale.knee is None and scale.step == 1.0:
        return Estimate(found.value, found.std, found.error)
    most = max(abs(weakest), abs(strongest)) * (LARGEST_WITH_PRIOR if posterior.knows_peaks else LARGEST)
    capped, smooth = replace(scale, largest=most), found.value - found.lift
    values = capped.moments(
        smooth, np.maximum(found.error**2 - found.unsurveyed**2 - found.lift * found.rise, 0.0)
    )[0]
    mean, error = capped.moments(smooth, found.error**2 - found.lift * found.rise)
    lowest = min(weakest, 0.0) if posterior.scans.is_censored else weakest
    shown = np.clip(values, lowest, most if posterior.knows_peaks else strongest)
    # The way there and back costs the last digits.
    shown[found.read > 0] = [float(f"{each:.12g}") for each in scale.inverse(smooth[found.read > 0])]
    # A lone strong reading is there or not, so its two outcomes are mixed in the unit itself.
    spot = found.lift + found.rise
    chance, height = (
        found.lift / np.maximum(spot, 1e-300),
        (scale.inverse(smooth + spot) - shown) * (spot > 0),
    )
    error = np.sqrt(error**2 + np.maximum(mean - shown, 0.0) ** 2 + chance * (1 - chance) * height**2)
    reach = np.maximum((1 - chance) * height, capped.inverse(smooth + found.unseen) - capped.inverse(smooth))
    return Estimate(shown + chance * height, np.hypot(error, reach / Z_90), error)
