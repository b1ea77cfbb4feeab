"""Whether a prior is used, and an account of how much it helped."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.positions import evenly, nearest
from orchestrator.mapping.data.scans import Scans
from orchestrator.mapping.maps.prior_effect import PriorEffect
from orchestrator.mapping.model.estimates import in_unit
from orchestrator.mapping.model.posterior import Posterior
from orchestrator.mapping.model.prediction import Points
from orchestrator.mapping.model.signal import PriorLevels, PriorMap
from orchestrator.mapping.priors.lookup import PlacedPrior
from orchestrator.mapping.screening.neighbours import STD_PER_MAD

MIN_POSITIONS = 10
# A prior with fewer other positions than this share of the readings' is little more than those readings.
MIN_NEW_SHARE = 0.05
# It must lower the held-out error by so many standard errors, or that may be luck.
EVIDENCE = 1.5
# The readings contradict it where so many neighbours leave it by this many of their usual departures.
NEIGHBOURS, STALE_SPREADS = 3, 3.0
_MAX_TRANSMITTERS = 40
_MAX_PROBES = 2000


def with_prior(plain: Posterior, placed: PlacedPrior) -> tuple[Posterior, str | None]:
    """The model with the prior if the readings bear that out; or else ``plain``, and the cause."""
    scans = plain.scans
    heard_m = scans.xy_m[np.unique(scans.counts.indices)]
    beyond_m = placed.lookup.at(heard_m := heard_m[evenly(len(heard_m), _MAX_PROBES)]).beyond_m
    if (count := int((beyond_m == 0).sum())) < MIN_POSITIONS:
        if not count and np.isfinite(beyond_m.min()):
            return plain, f"it lies {beyond_m.min():,.0f} m from the nearest reading"
        return (
            plain,
            f"it takes readings at {MIN_POSITIONS} positions that it covers to test it, "
            f"and there are {count}",
        )
    if placed.lookup.known_beside(scans.xy_m) < MIN_NEW_SHARE * len(heard_m):
        return plain, "nearly all of its positions have a reading, so it has nothing to add"
    if not (np.ptp(scans.levels) > 0 and np.ptp(placed.lookup.at(heard_m[beyond_m == 0]).values) > 0):
        return plain, "it or the signal is the same at all the readings that it covers"
    guided = plain.with_prior(_fresh_part(plain, placed))
    gains = np.abs(held_out_errors(plain)) - np.abs(held_out_errors(guided))
    if gains.mean() < EVIDENCE * gains.std() / np.sqrt(len(gains)):
        return plain, "it predicts the readings no better than they predict each other"
    return guided, None


def effect_of(
    plain: Posterior, guided: Posterior, placed: PlacedPrior, cells: Points
) -> tuple[PriorEffect, list[str]]:
    """On these cells, with warnings.

    The slope and the offset are those of the transmitter that follows it best.
    """
    expected, without = (in_unit(each, each.predict(cells)).rmse for each in (guided, plain))
    assert expected is not None
    assert without is not None
    _, slope, offset, xy_m, departures = _best_line(plain.scans, placed)
    effect = PriorEffect(
        placed.prior.name,
        placed.prior.digest,
        None,
        float(np.mean(placed.lookup.at(cells.xy_m).beyond_m == 0)),
        float(np.clip(1 - (_rms(expected) / _rms(without)) ** 2, 0.0, 1.0)),
        _rms(expected),
        _rms(without),
        _rms(held_out_errors(guided, unit=True)),
        _rms(held_out_errors(plain, unit=True)),
        slope,
        offset,
    )
    return effect, list(_contradiction(placed, plain, xy_m, departures))


def _some(scans: Scans) -> list[int]:
    sizes = np.diff(scans.counts.indptr)[scans.listed]
    return list(scans.listed[np.argsort(-sizes, kind="stable")[:_MAX_TRANSMITTERS]].tolist())


def held_out_errors(posterior: Posterior, *, unit: bool = False) -> Floats:
    inverse = posterior.scans.scale.inverse if unit else np.asarray
    found = map(posterior.leave_one_out, _some(posterior.scans))
    return np.concatenate([inverse(held_out.value) - inverse(levels) for _, levels, held_out in found])


def _best_line(scans: Scans, placed: PlacedPrior) -> tuple[float, float, float, Floats, Floats]:
    return min((_line(scans, placed, transmitter) for transmitter in _some(scans)), key=lambda line: line[0])


def _line(scans: Scans, placed: PlacedPrior, transmitter: int) -> tuple[float, float, float, Floats, Floats]:
    """The line through a transmitter's readings against the prior, by the median slope between pairs of them.

    It gives the share of their spread that is left, the slope, the offset, and the positions with their
    departures.
    """
    entries = scans.entries(transmitter)
    some = evenly(entries.stop - entries.start, _MAX_PROBES)
    xy_m, levels = scans.xy_m[scans.counts.indices[entries][some]], scans.levels[entries][some]
    found = placed.lookup.at(xy_m)
    xy_m, levels, prior = (each[found.beyond_m == 0] for each in (xy_m, levels, found.values + found.fading))
    if len(levels) < MIN_POSITIONS or not np.ptp(prior) > 0:
        return np.inf, 0.0, 0.0, xy_m[:0], levels[:0]
    low, high = (part[: len(prior) // 2] for part in np.array_split(np.argsort(prior), 2))
    slope = float(np.median((levels[high] - levels[low]) / np.maximum(prior[high] - prior[low], 1e-9)))
    offset = float(np.median(levels - slope * prior))
    departures = levels - offset - slope * prior
    return float(departures.std() / (levels.std() or 1.0)), slope, offset, xy_m, departures


def _stale(plain: Posterior, xy_m: Floats, departures: Floats) -> tuple[Mask, Floats]:
    """The readings that contradict the prior together with their neighbours, and by how much."""
    if not len(xy_m):
        return np.zeros(0, bool), departures
    together = np.median(departures[nearest(KDTree(xy_m), xy_m, NEIGHBOURS)[1]], axis=1)
    usual = STD_PER_MAD * np.median(np.abs(departures))
    return np.abs(together) > max(STALE_SPREADS * usual, _rms(held_out_errors(plain))), together


def _fresh_part(plain: Posterior, placed: PlacedPrior) -> PriorMap:
    xy_m, departures = _best_line(plain.scans, placed)[3:]
    stale = _stale(plain, xy_m, departures)[0]
    return (
        _FreshPart(placed.lookup, KDTree(xy_m[~stale]), KDTree(xy_m[stale])) if stale.any() else placed.lookup
    )


@dataclass(frozen=True)
class _FreshPart:
    """A prior ends where the readings that contradict it are nearer than those that do not."""

    whole: PriorMap
    agreeing: KDTree
    stale: KDTree

    def at(self, xy_m: Floats) -> PriorLevels:
        found, inside_m = self.whole.at(xy_m), self.agreeing.query(xy_m)[0] - self.stale.query(xy_m)[0] / 2
        return replace(found, beyond_m=np.maximum(found.beyond_m, inside_m))


def _contradiction(placed: PlacedPrior, plain: Posterior, xy_m: Floats, departures: Floats) -> Iterator[str]:
    stale, together = _stale(plain, xy_m, departures)
    if stale.sum() > 1:
        worst = int(np.abs(together).argmax())
        east, north = placed.frame.to_positions(xy_m[[worst]])[0]
        where = f"{north:.6f}, {east:.6f}" if placed.frame.geographic else f"x {east:.1f}, y {north:.1f}"
        by = f"{abs(together[worst]):.0f} dB" if plain.scans.scale.is_decibel else "far"
        yield (
            f"around {where} the readings are {by} {'above' if together[worst] > 0 else 'below'} what "
            f"{placed.prior.name} leads to expect, so the map follows the readings alone there"
        )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
