"""The model of a map with a prior, and an account of how much the prior helped."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions, evenly
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.interfaces import Estimate
from orchestrator.mapping.methods.auto import Choice, choose_method
from orchestrator.mapping.methods.knn import NearestNeighbours
from orchestrator.mapping.priors.effect import PriorEffect
from orchestrator.mapping.priors.guided import Guided
from orchestrator.mapping.priors.method import KrigingWithPrior
from orchestrator.mapping.quality.error import MAX_PROBES
from orchestrator.mapping.quality.findings import MIN_POSITIONS

MIN_CONTRADICTING = 2


def choose_with_prior(
    method: KrigingWithPrior, samples: Samples, grid: Grid, cells: Mask
) -> tuple[Choice, PriorEffect]:
    """The model, and the prior's effect on the surveyed ``cells``."""
    prior, model = method.prior, method.fit(samples, grid)
    effect, warnings = PriorEffect(prior.name, prior.digest), [f"{prior.name}: {w}" for w in prior.warnings]
    if not isinstance(model, Guided):
        choice = Choice("knn", NearestNeighbours(1).fit(samples, grid), "there are too few positions")
        if len(DistinctPositions.of(samples.xy_m)) >= MIN_POSITIONS:
            choice = choose_method(samples, grid)
        warnings.append(f"{prior.name} is not used: {model.cause}")
        return replace(choice, warnings=(*choice.warnings, *warnings)), replace(effect, unused=model.cause)
    probes = np.flatnonzero(cells)
    xy_m, plain = grid.centres()[probes[evenly(len(probes), MAX_PROBES)]], model.plain
    covered, heard = method.lookup.at(xy_m).beyond_m == 0, ~plain.below_floor
    with_it, without = (
        _rms((plain.warp.inverse(held_out) - plain.values)[heard])
        for held_out in (model.held_out, plain.held_out_warped())
    )
    effect = replace(
        effect,
        share=float(covered.mean()),
        weight=float(model.mix(xy_m, *plain.predict_warped(xy_m)).weight @ covered / max(covered.sum(), 1)),
        rmse=_expected(model.predict(xy_m)),
        rmse_without=_expected(plain.predict(xy_m)),
        held_out=with_it,
        held_out_without=without,
        slope=model.regression.line.slope,
        offset=model.regression.offset,
    )
    warnings += _contradiction(method, model)
    return Choice(method.label, model, warnings=tuple(warnings), exact=True), effect


def _contradiction(method: KrigingWithPrior, model: Guided) -> Iterator[str]:
    xy_m = model.plain.positions.xy_m
    xy_m = xy_m[evenly(len(xy_m), MAX_PROBES)]
    mixed = model.mix(xy_m, *model.plain.predict_warped(xy_m))
    if (mixed.stale > 0.5).sum() < MIN_CONTRADICTING:
        return
    worst = int(np.argmax(np.abs(mixed.departure) * mixed.stale))
    (east, north), departure = method.frame.to_positions(xy_m[[worst]])[0], mixed.departure[worst]
    where = f"{north:.6f}, {east:.6f}" if method.frame.geographic else f"x {east:.1f}, y {north:.1f}"
    by = f"{abs(departure):.0f} dB" if method.unit.is_decibel else "far"
    yield (
        f"around {where} the readings are {by} {'above' if departure > 0 else 'below'} what "
        f"{method.prior.name} leads to expect, so the map follows the readings alone there"
    )


def _expected(estimate: Estimate) -> float:
    assert estimate.rmse is not None
    return _rms(estimate.rmse)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
