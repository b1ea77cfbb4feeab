"""Plausible path-loss trends, drawn from their posterior.

Readings seldom fix where a source stands, how strong it is, or whether it is there at all. The best fit alone
would draw a confident peak in the wrong spot, so a map averages over many. They come from Markov chains that
start at the best fit, and that move, add and remove sources (Green, Biometrika 82, 1995).

Lengths are in units of the survey's reach, and levels in nepers of power.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.methods.kriging.trend import (
    HEIGHT,
    MAX_SOURCES,
    REFERENCE,
    TYPICAL_EXPONENT,
    PathLoss,
)

CHAINS = 16
SWEEPS = 36
KEPT_SWEEPS = (24, 36)
SLOTS = MAX_SOURCES + 2

# The priors. Sources may stand this far beyond the readings, and are about as strong as those found.
_MARGIN = 0.1
_LEVEL_STD = 1.5
_EXPECTED_SOURCES = 4.0
_USUAL_HEIGHT = 0.006
_SHARED_STD = np.array([3.0, 1.0, 1.0])
# The proposals: for the floor, the exponent and the log of the height; and for a new source's level.
_SHARED_STEP = np.array([1.0, 0.25, 0.7])
_BIRTH_LEVEL_STD = 0.8
_ABSENT = -200.0
_CHUNK = 1000


@dataclass(frozen=True)
class TrendDraws:
    """One row per draw. ``shared`` is as in ``PathLoss``; ``sources`` holds x, y and level, slot by slot."""

    shared: Floats
    sources: Floats

    def levels(self, xy: Floats) -> Floats:
        """A column for each draw."""
        draw, slot = np.nonzero(self.sources[..., 2] > _ABSENT)
        adding = (draw == np.arange(len(self.shared))[:, None]).astype(float)
        parts = [
            adding @ _powers(self.shared[draw], self.sources[draw, slot], xy[start : start + _CHUNK])
            for start in range(0, max(len(xy), 1), _CHUNK)
        ]
        return np.asarray(np.log(np.hstack(parts) + np.exp(self.shared[:, :1])).T)


def draw_trends(best: PathLoss, xy: Floats, levels: Floats, whitener: Floats) -> TrendDraws:
    """``whitener`` turns the readings' departures from a trend into independent ones of variance 1."""
    chains, kept = _Chains(best, xy, levels, whitener), []
    for sweep in range(1, SWEEPS + 1):
        for _ in range(3):
            chains.move_a_source()
        chains.add_or_remove_a_source()
        if sweep % 2:
            chains.move_shared_terms()
        if sweep in KEPT_SWEEPS:
            kept.append((chains.shared.copy(), chains.sources.copy()))
    return TrendDraws(*(np.concatenate(part) for part in zip(*kept, strict=True)))


def _powers(shared: Floats, sources: Floats, xy: Floats) -> Floats:
    """What each source gives each point. The two arrays have a row for each source."""
    squared = (sources[:, :1] - xy[:, 0]) ** 2
    squared += (sources[:, 1:2] - xy[:, 1]) ** 2
    squared += np.exp(2 * shared[:, 2:])
    np.log(squared, out=squared)
    squared *= -0.5 * shared[:, 1:2]
    squared += sources[:, 2:] + shared[:, 1:2] * np.log(REFERENCE)
    return np.exp(np.minimum(squared, -_ABSENT, out=squared), out=squared)


class _Chains:
    """All chains take each step together, so that a step is a few operations on arrays."""

    def __init__(self, best: PathLoss, xy: Floats, levels: Floats, whitener: Floats) -> None:
        # The same readings must give the same map.
        self._rng = np.random.default_rng(0)
        self._xy, self._levels, self._whitener = xy, levels, np.ascontiguousarray(whitener.T)
        self._tree, self._all = KDTree(xy), np.arange(CHAINS)
        self._gap = float(np.median(self._tree.query(xy, k=[min(3, len(xy))])[0]))
        found = best.terms[3:].reshape(-1, 3) - [0, 0, best.terms[1] * np.log(REFERENCE)]
        corners = np.vstack([xy, found[:, :2]])
        self._low, self._high = corners.min(axis=0) - _MARGIN, corners.max(axis=0) + _MARGIN
        self._usual_level = float(found[:, 2].mean())
        self._usual_shared = np.array([best.terms[0], TYPICAL_EXPONENT, np.log(_USUAL_HEIGHT)])
        self._birth_exponent = float(best.terms[1])
        self.shared = np.tile(best.terms[:3], (CHAINS, 1))
        # Readings can show that a source is low, but seldom that it is high.
        heights = self._rng.normal(np.log(_USUAL_HEIGHT), _SHARED_STD[2], CHAINS)
        self.shared[:, 2] = np.minimum(np.clip(best.terms[2], -9.0, 1.0), heights)
        self.sources = np.tile([0.0, 0.0, _ABSENT], (CHAINS, SLOTS, 1))
        self.sources[:, : len(found)] = found
        self._power = self._all_powers(self.shared)
        self._cost = self._misfit(self.shared, self._power.sum(axis=1))

    def move_a_source(self) -> None:
        slot, possible = self._pick(self._present())
        old = self.sources[self._all, slot]
        size = np.exp(self._rng.uniform(np.log(0.05), np.log(0.8), (CHAINS, 1)))
        new = old + size * self._rng.normal(size=(CHAINS, 3)) * [self._gap, self._gap, 0.7]
        self._try(slot, new, np.where(possible, self._log_prior(new) - self._log_prior(old), -np.inf))

    def add_or_remove_a_source(self) -> None:
        present, adds = self._present(), self._rng.random(CHAINS) < 0.5
        slot, possible = self._pick(present ^ adds[:, None])
        source = self.sources[self._all, slot]
        source[adds, :2] = self._rng.uniform(self._low, self._high, (adds.sum(), 2))
        fitting = self._level_to_matter(source[:, :2])
        source[adds, 2] = self._rng.normal(fitting[adds], _BIRTH_LEVEL_STD)
        log_proposal = -0.5 * ((source[:, 2] - fitting) / _BIRTH_LEVEL_STD) ** 2 - np.log(_BIRTH_LEVEL_STD)
        count_with = np.maximum(present.sum(axis=1) + adds, 1)
        log_odds = self._log_prior(source) - log_proposal + np.log(_EXPECTED_SOURCES / count_with)
        source[~adds, 2] = _ABSENT
        self._try(slot, source, np.where(possible, np.where(adds, log_odds, -log_odds), -np.inf))

    def move_shared_terms(self) -> None:
        which = self._rng.integers(3, size=(CHAINS, 1)) == np.arange(3)
        shared = self.shared + which * _SHARED_STEP * self._rng.normal(size=(CHAINS, 1))
        strains = [
            (((each - self._usual_shared) / _SHARED_STD) ** 2).sum(axis=1) for each in (self.shared, shared)
        ]
        power = self._all_powers(shared)
        taken = self._accept(shared, power.sum(axis=1), (strains[0] - strains[1]) / 2)
        self.shared[taken], self._power[taken] = shared[taken], power[taken]

    def _try(self, slot: Indices, source: Floats, log_odds: Floats) -> None:
        power = self._power.copy()
        power[self._all, slot] = _powers(self.shared, source, self._xy)
        taken = self._accept(self.shared, power.sum(axis=1), log_odds)
        rows = self._all[taken], slot[taken]
        self.sources[rows], self._power[rows] = source[taken], power[rows]

    def _accept(self, shared: Floats, power: Floats, log_odds: Floats) -> Mask:
        """Metropolis and Hastings's rule, given all of the odds but those of the readings."""
        cost = self._misfit(shared, power)
        taken = self._rng.exponential(size=CHAINS) > cost - self._cost - log_odds
        self._cost[taken] = cost[taken]
        return taken

    def _misfit(self, shared: Floats, power: Floats) -> Floats:
        whitened = (self._levels - np.log(power + np.exp(shared[:, :1]))) @ self._whitener
        return np.asarray(0.5 * np.einsum("ij,ij->i", whitened, whitened))

    def _all_powers(self, shared: Floats) -> Floats:
        power, present = np.zeros((CHAINS, SLOTS, len(self._xy))), self._present()
        power[present] = _powers(shared[np.nonzero(present)[0]], self.sources[present], self._xy)
        return power

    def _present(self) -> Mask:
        return self.sources[..., 2] > _ABSENT

    def _pick(self, slots: Mask) -> tuple[Indices, Mask]:
        """One of these slots in each chain, and whether it has any."""
        return np.argmax(slots * (1 + self._rng.random(slots.shape)), axis=1), np.asarray(slots.any(axis=1))

    def _log_prior(self, source: Floats) -> Floats:
        inside = ((source[:, :2] >= self._low) & (source[:, :2] <= self._high)).all(axis=1)
        by_level = -0.5 * ((source[:, 2] - self._usual_level) / _LEVEL_STD) ** 2 - np.log(_LEVEL_STD)
        return np.asarray(by_level - 1e6 * ~inside)

    def _level_to_matter(self, xy: Floats) -> Floats:
        """The level at which a source here would give the nearest reading about half of its power."""
        distance, row = self._tree.query(xy)
        loss = self._birth_exponent * np.log(np.hypot(distance, HEIGHT) / REFERENCE)
        return np.asarray(self._levels[row] - 0.7 + loss)
