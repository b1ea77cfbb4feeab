"""A path-loss trend: point sources whose powers fall with distance and add up over a noise floor.

Lengths are in units of the survey's reach, and levels in nepers of power. This is the best fit alone;
``trend_draws.py`` finds how uncertain it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq
from scipy.spatial import KDTree
from scipy.special import log_ndtr

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.positions import nearest

MAX_SOURCES = 6
# A source has three terms, and needs several readings for each.
READINGS_PER_SOURCE = 15
# The share of the remaining variance that a further source must explain.
MIN_GAIN = 0.12
# In noise alone, the best of the guesses explains about as much as this many readings hold.
GAIN_OF_LUCK = 10.0
_GUESSES = 2
# Between free space's 2 and a dense town's 4.
TYPICAL_EXPONENT = 3.0
# How near a reading can come to a source: a roof's height, for a survey of 1 km.
HEIGHT = 0.015
# Sources are compared at this distance. Nearer in, their levels would swing with the exponent.
REFERENCE = 0.1
# About 5 dB. It says how likely a receiver is to hear nothing where the trend is at its floor.
_SHADOWING = 1.2
# How firmly each term is held to its first guess, as 1 / standard deviation. A source's level is left free.
_SHARED_STIFFNESS = (0.3, 1.0, 1.5)
_SOURCE_STIFFNESS = (5.0, 5.0, 0.01)
# How far each term could have been otherwise, as a standard deviation.
_SHARED_FREEDOM = (1.0, 0.7, 0.7)
_SOURCE_FREEDOM = (0.05, 0.05, 1.5)
# A source is first guessed at about this distance from the strong readings that suggest it.
_FIRST_DISTANCE = 0.035
_MAX_EVALUATIONS = 25


@dataclass(frozen=True)
class PathLoss:
    """``terms`` holds the floor, the exponent and the log of the height, then x, y and level of each source.

    ``ceiling`` is its highest level at a reading. The covariance was never tried above that.
    """

    terms: Floats
    ceiling: float

    @property
    def sources(self) -> Floats:
        return self.terms[3:].reshape(-1, 3)[:, :2]

    def freedom(self, xy: Floats) -> Floats:
        """A column for each term: how far the level at each point moves when the term does by its prior.

        The residuals of a best fit are smaller than the field's own, by what these columns can explain.
        """
        priors = np.concatenate([_SHARED_FREEDOM, np.tile(_SOURCE_FREEDOM, len(self.sources))])
        return np.asarray(_level_and_slopes(self.terms, xy)[1].T * priors)

    def strongest_level(self, distance: float, exponent: float) -> float:
        """What the strongest source would give at this distance, falling by ``exponent`` from mid-range."""
        at_reference = self.terms[5::3].max() - self.terms[1] * np.log(REFERENCE)
        return float(at_reference - exponent * np.log(distance / REFERENCE))

    def describe(self, xy: Floats) -> tuple[Floats, Floats]:
        """The level at each point, and its view of the sources: the mean bearing (x, y) and log range."""
        east, north, squared, powers = _paths(self.terms, xy)
        total, shares = _add_powers(powers)
        distance = np.sqrt(squared)
        view = [(shares * part).sum(axis=0) for part in (east / distance, north / distance, np.log(distance))]
        return np.minimum(np.logaddexp(total, self.terms[0]), self.ceiling), np.column_stack(view)


def fit_path_loss(xy: Floats, levels: Floats, below_floor: Mask) -> PathLoss | None:
    """Add sources one by one, for as long as each explains a good share of what is left."""
    tree, misfit = KDTree(xy), _Misfit(xy, levels, below_floor)
    distance, near = nearest(tree, xy, 5)
    # Farther outside the readings than this, a "source" only stands for a slope across the survey.
    within_sight = max(0.05, float(np.median(distance[:, -1])))
    # A receiver that reports its floor does not read noise as signal, so the trend may sink far below it.
    floor = np.quantile(levels, 0.02) - (10.0 if below_floor.any() else 1.0)
    shared = np.array([floor, TYPICAL_EXPONENT, np.log(HEIGHT)])
    terms, residuals, found = shared, levels - levels.mean(), None
    for _ in range(min(MAX_SOURCES, len(xy) // READINGS_PER_SOURCE)):
        fits = []
        for position, level in _guesses(xy, levels, residuals, near):
            start = np.concatenate([terms, position, [level + terms[1] * np.log(_FIRST_DISTANCE)]])
            trial = misfit.minimum(start, prior=np.concatenate([shared, start[3:]]))
            sources = trial[3:].reshape(-1, 3)[:, :2]
            among = ((sources > xy.min(axis=0)) & (sources < xy.max(axis=0))).all(axis=1)
            if trial[1] > 0 and (among | (tree.query(sources)[0] <= within_sight)).all():
                fits.append((trial, misfit.at(trial)[0]))
        trial, left = min(fits, key=lambda fit: float(fit[1] @ fit[1]), default=(terms, residuals))
        if left @ left > (1 - max(MIN_GAIN, GAIN_OF_LUCK / len(xy))) * (residuals @ residuals):
            break
        terms, residuals = trial, left
        found = PathLoss(terms, float(_level_and_slopes(terms, xy)[0].max()))
    return found


def _guesses(xy: Floats, levels: Floats, residuals: Floats, near: Indices) -> Iterator[tuple[Floats, float]]:
    """Positions and levels for a further source: among neighbours that are strong and least explained."""
    promise = (residuals + 0.5 * levels)[near].mean(axis=1)
    for _ in range(_GUESSES):
        first = near[np.argmax(promise)]
        around = near[first[np.argmax(levels[first])]]
        yield (xy[around].mean(axis=0) + xy[around[0]]) / 2, float(levels[around].mean())
        promise[near[np.append(first, around)]] = -np.inf


@dataclass(frozen=True)
class _Misfit:
    xy: Floats
    levels: Floats
    below_floor: Mask

    def at(self, terms: Floats) -> tuple[Floats, Floats]:
        """The residuals, and how fast each term lowers them."""
        fitted, slopes = _level_and_slopes(terms, self.xy)
        left, unheard = self.levels - fitted, self.below_floor
        # Where nothing was heard, the residual is the one that is just as unlikely as that silence.
        headroom = np.minimum(left[unheard] / _SHADOWING, 8.0)
        log_probability = log_ndtr(headroom)
        deviance = np.sqrt(-2.0 * log_probability)
        left[unheard] = -_SHADOWING * deviance
        slopes[:, unheard] *= np.exp(-0.5 * headroom**2 - log_probability) / (np.sqrt(2 * np.pi) * deviance)
        return left, slopes

    def minimum(self, start: Floats, prior: Floats) -> Floats:
        stiffness = np.concatenate([_SHARED_STIFFNESS, np.tile(_SOURCE_STIFFNESS, len(start) // 3 - 1)])

        # The solver asks for the residuals and the slopes of the same terms, one after the other.
        @lru_cache(maxsize=1)
        def at(terms: bytes) -> tuple[Floats, Floats]:
            return self.at(np.frombuffer(terms))

        terms = leastsq(
            lambda terms: np.append(at(terms.tobytes())[0], stiffness * (prior - terms)),
            start,
            Dfun=lambda terms: -np.hstack([at(terms.tobytes())[1], np.diag(stiffness)]),
            col_deriv=True,
            ftol=1e-3,
            maxfev=_MAX_EVALUATIONS,
            factor=0.1,
            # Otherwise it warns when it stops at the limit, where the fit is good enough.
            full_output=True,
        )[0]
        return np.asarray(terms)


def _paths(terms: Floats, xy: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """One row per source: the offsets to the points, the squared distances, and the levels received."""
    x, y, level = terms[3:].reshape(-1, 3).T[:, :, None]
    east, north = xy[:, 0] - x, xy[:, 1] - y
    squared = east * east + north * north + _squared_height(terms)
    return east, north, squared, level - 0.5 * terms[1] * np.log(squared)


def _squared_height(terms: Floats) -> float:
    return float(np.exp(2 * np.clip(terms[2], -9.0, 1.0)))


def _add_powers(levels: Floats) -> tuple[Floats, Floats]:
    top = levels.max(axis=0)
    powers = np.exp(np.maximum(levels - top, -50.0))
    total = powers.sum(axis=0)
    return top + np.log(total), powers / total


def _level_and_slopes(terms: Floats, xy: Floats) -> tuple[Floats, Floats]:
    east, north, squared, powers = _paths(terms, xy)
    level, shares = _add_powers(np.vstack([np.full(len(xy), terms[0]), powers]))
    pull = terms[1] * shares[1:] / squared
    by_exponent = -0.5 * (shares[1:] * np.log(squared)).sum(axis=0)
    by_height = -_squared_height(terms) * pull.sum(axis=0)
    by_source = np.stack([pull * east, pull * north, shares[1:]], axis=1).reshape(-1, len(xy))
    return level, np.vstack([shares[0], by_exponent, by_height, by_source])
