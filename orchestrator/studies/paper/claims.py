"""What the paper says, beside what was measured."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.studies.intervals import Interval, gain_of
from orchestrator.studies.paper import theorems
from orchestrator.studies.paper.design import DIRECT, KNN, Design
from orchestrator.studies.paper.trials import ENERGY, LEVERAGE, UNIFORM, Trial

# The paper puts no number on reaching the best error.
NEAR_BEST = 0.05


@dataclass(frozen=True)
class Claim:
    """``verdict`` is undecided while the claimed figure lies inside the confidence interval."""

    subject: str
    claimed: str
    measured: str
    verdict: str
    figure: Interval


def gain_claim(subject: str, least: float, gain: Interval) -> Claim:
    verdict = _verdict(gain.low > least) if gain.low > least or gain.high < least else "undecided"
    return Claim(subject, f"over {100 * least:g} %", gain.as_percentage(), verdict, gain)


def measured_claims(design: Design, nmse: Mapping[Trial, Floats]) -> list[Claim]:
    """Each figure is the share by which the energy-modified scheme's mean NMSE is below the other's."""
    claims = []
    curves = design.sampling.curves
    for percent in (10, 20):
        for other in (UNIFORM, LEVERAGE):
            gain = gain_of(nmse[curves[ENERGY][percent]], nmse[curves[other][percent]])
            claims.append(gain_claim(f"Completion, {percent} % read: gain on {other}", 0.1, gain))

    curves = design.interpolation.curves
    for other in (UNIFORM, LEVERAGE, KNN):
        gain = gain_of(nmse[curves[ENERGY][10]], nmse[curves[other][10]])
        claims.append(gain_claim(f"Assisted, 10 % interpolated: gain on {other}", 0.2, gain))
    best = min((nmse[trial] for x, trial in curves[ENERGY].items() if x != 50), key=np.mean)
    gain = gain_of(nmse[curves[ENERGY][50]], best)
    claims.append(gain_claim("Assisted, 50 % interpolated: gain on the best other share", -NEAR_BEST, gain))

    means = {
        label: np.mean([nmse[trial] for trial in curve.values()], axis=0)
        for label, curve in design.assisted.curves.items()
    }
    for other, least in ((UNIFORM, 0.1), (LEVERAGE, 0.1), (KNN, 0.1), (DIRECT, 0.0)):
        gain = gain_of(means[ENERGY], means[other])
        claims.append(gain_claim(f"Assisted, 5 to 45 % read: gain on {other}", least, gain))
    return claims


def exact_claims() -> list[Claim]:
    """These involve no chance, and so have no interval."""
    example = theorems.pseudo_images()
    images, wasted = len(example.positions_m(example.leverage)), example.wasted(example.leverage)
    at_image = [theorems.ratios(beta, theorems.DELTA).pseudo_image for beta in theorems.BETAS]
    falls = bool((np.diff(at_image) < 0).all()) and at_image[-1] < 1e-12
    before, limit = (theorems.ratios(beta, 0).source_high for beta in theorems.BETAS[-2:])
    settles = limit > 0 and math.isclose(before, limit, rel_tol=0.01)
    return [
        _exact("Pseudo images of two sources", "2", images, images == 2),
        _exact("Share of leverage's draws where the signal vanishes", "reaches 0.5", wasted, wasted >= 0.5),
        _exact("Theorem 1: power / probability at a pseudo image", "tends to 0", at_image[-1], falls),
        _exact("Theorem 2: power / probability at a source", "a constant", limit, settles),
        _exact("Theorem 2: that constant", "0.25", limit, math.isclose(limit, 0.25, rel_tol=0.01)),
    ]


def _exact(subject: str, claimed: str, value: float, holds: bool) -> Claim:
    return Claim(subject, claimed, f"{value:.2g}", _verdict(holds), Interval(float(value), math.nan))


def _verdict(holds: bool) -> str:
    return "reproduced" if holds else "not reproduced"
