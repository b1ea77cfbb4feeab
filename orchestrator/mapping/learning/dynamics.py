"""The time terms of the model: how a layer behaves from run to run, as learned from its own readings.

A reading is the sum of its sensor's lasting level, a change of the whole site, a change that neighbours
share, a change of the sensor's own, and noise. The changes fade in time. A level that is not settled yet is
itself a spatial field plus an offset. Levels are in dB or a like scale, distances in units of the site's
side, and time in runs.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.model.fitting import fit
from orchestrator.mapping.model.kernel import Kernel, Observations, Parameter
from orchestrator.mapping.model.terms import Coefficient, Decay, Inputs

# Stored states hold these in this order, so a new one goes last.
PARAMETERS = {
    # No receiver repeats itself to better than 0.3 dB for long, even if a short record says so.
    "noise": Parameter(2.0, 2.5, least=0.09),
    "shared": Parameter(1.0, 3.0, least=1e-3),
    "shared_range": Parameter(0.5, 1.0, least=0.02),
    "own": Parameter(0.2, 2.5, least=1e-3),
    "fading_time": Parameter(3.0, 1.5, least=0.2),
    "level": Parameter(60.0, 2.5, least=1e-2),
    "level_range": Parameter(0.3, 1.0, least=0.01),
    "offset": Parameter(8.0, 2.0, least=1e-2),
    "whole": Parameter(0.1, 3.0, least=1e-3),
    "whole_time": Parameter(3.0, 1.5, least=0.2),
}
_FIXED = {"mean": Parameter(10.0), "settled": Parameter(1.0)}
_TERMS: list[Coefficient | Decay] = [
    Decay("shared", {"xy": "shared_range"}, {"run": "fading_time"}),
    Decay("whole", fades={"run": "whole_time"}),
    Decay("own", fades={"run": "fading_time"}, same="sensor"),
    Decay("settled", same="sensor", weight="level_std"),
    Decay("level", {"xy": "level_range"}, weight="unsettled"),
    Decay("offset", same="sensor", weight="unsettled"),
    Coefficient("unsettled", spread="mean"),
]
_USUAL = np.log([each.usual for each in PARAMETERS.values()])
_USUAL_PRECISION = np.array([each.spread for each in PARAMETERS.values()]) ** -2.0
# What older readings taught loses this share of its weight in each run, so that a site may change its ways.
FORGETTING = 0.08


def inputs(
    sensors: Indices, xy: Floats, runs: Floats, level_variance: Floats, counts: Floats | float = 1.0
) -> Inputs:
    """``level_variance`` is NaN where the sensor's level is not settled.

    A row is the mean of ``counts`` readings.
    """
    return Inputs(
        xy=xy,
        sensor=sensors.astype(float),
        run=runs,
        level_std=np.sqrt(np.nan_to_num(level_variance)),
        unsettled=np.isnan(level_variance).astype(float),
        noise_share=np.ones(len(xy)) / np.sqrt(counts),
    )


@dataclass(frozen=True)
class Dynamics:
    """``logs`` is the best fit. ``prior`` and ``precision`` sum up the readings that are no longer kept.

    ``information`` is what the readings of the last fit added to ``precision``.
    """

    logs: Floats
    prior: Floats
    precision: Floats
    information: Floats

    @classmethod
    def unknown(cls) -> Self:
        return cls(_USUAL, _USUAL, _USUAL_PRECISION, np.zeros(len(_USUAL)))

    def completed(self) -> Self:
        """With the parameters that an older release did not have."""
        known = len(self.logs)
        return type(self)(
            *(
                np.append(own, first[known:])
                for own, first in zip(astuple(self), astuple(self.unknown()), strict=True)
            )
        )

    def __getitem__(self, parameter: str) -> float:
        return self.kernel.values[parameter]

    @cached_property
    def kernel(self) -> Kernel:
        beliefs = zip(
            PARAMETERS.items(), np.exp(self.prior).tolist(), (self.precision**-0.5).tolist(), strict=True
        )
        parameters = {
            name: replace(first, usual=usual, spread=spread) for (name, first), usual, spread in beliefs
        }
        kernel = Kernel.of(_TERMS, Decay("noise", weight="noise_share"), parameters | _FIXED)
        return kernel.with_values(dict(zip(PARAMETERS, np.exp(self.logs).tolist(), strict=True)))

    def fitted(self, blocks: Sequence[Observations]) -> Self:
        """The most probable parameters, from the present ones on."""
        found = fit(self.kernel, blocks)
        logs = np.log([found.kernel.values[name] for name in PARAMETERS])
        return replace(
            self, logs=logs, information=np.array([found.information[name] for name in PARAMETERS])
        )

    def after_dropping(self, share: float) -> Self:
        """Keep what that share of the fitted readings taught."""
        parts = [
            ((1 - FORGETTING) * self.precision, self.prior),
            (FORGETTING * _USUAL_PRECISION, _USUAL),
            (share * self.information, self.logs),
        ]
        precision = np.sum([weight for weight, _ in parts], axis=0)
        prior = np.sum([weight * logs for weight, logs in parts], axis=0) / precision
        return replace(self, prior=prior, precision=precision)
