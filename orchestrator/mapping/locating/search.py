"""How many sources the readings of a plain survey show, and about where.

Sources are added one by one, for as long as each explains more than shadowing could. Shadowing is correlated,
so a broad rise in the readings is weaker evidence than the number of its readings suggests.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.data.scale import DB_PER_NEPER
from orchestrator.mapping.locating.position import USUAL_HEIGHT, whitener
from orchestrator.mapping.locating.sources import REFERENCE, USUAL_SLOPE, Sources

MAX_SOURCES = 6
# A source has three terms, and needs several readings for each.
READINGS_PER_SOURCE = 15
# The log likelihood that a further source must add. The best of many places gains about 5 by luck.
MIN_EVIDENCE = 7.0
# The spreads of the prior: of the noise floor, the slope and the log of the height; of a source's x, y,
# level.
_SHARED_SPREAD, _SOURCE_SPREAD = (15.0, 8.0, 0.7), (0.3, 0.3, 30.0)
_GUESSES = 2
_MAX_EVALUATIONS = 15


def find_sources(xy: Floats, levels: Floats, *, with_floor: bool) -> Sources | None:
    """The best fit to levels in dB, if any source stands out. ``with_floor`` allows for a noise floor."""
    white, tree = whitener(xy), KDTree(xy)
    distance, near = nearest(tree, xy, 5)
    gap = float(np.median(distance[:, -1]))
    shared = np.array(
        [np.quantile(levels, 0.02) - (4.0 if with_floor else 100.0), USUAL_SLOPE, np.log(USUAL_HEIGHT)]
    )
    terms, residuals = shared, levels - levels.mean()
    misfit = float(np.sum((white @ residuals) ** 2))
    if not misfit > 0:
        return None
    for _ in range(min(MAX_SOURCES, len(xy) // READINGS_PER_SOURCE)):
        fits = []
        for position, level in _guesses(xy, levels, residuals, near):
            start = np.concatenate(
                [terms, position, [level + terms[1] * np.log10(max(gap / 2, 0.02) / REFERENCE)]]
            )
            trial = _least_squares(
                xy, levels, white / np.sqrt(misfit / len(xy)), start, np.append(shared, start[3:])
            )
            if trial[1] > 0:
                left = levels - _level_and_slopes(trial, xy)[0]
                fits.append((float(np.sum((white @ left) ** 2)), trial, left))
                if len(xy) / 2 * np.log(misfit / fits[-1][0]) > 2 * MIN_EVIDENCE:
                    break
        best = min(fits, key=lambda fit: fit[0], default=None)
        if best is None or len(xy) / 2 * np.log(misfit / best[0]) < MIN_EVIDENCE:
            break
        misfit, terms, residuals = best[0], best[1], best[2] - best[2].mean()
    if len(terms) == len(shared):
        return None
    x, y, level = terms[3:].reshape(-1, 3).T
    xyz = np.column_stack([x, y, np.full(len(x), _height(terms))])
    return Sources(xyz[None], level[None], float(terms[1]), float(terms[0]))


def _guesses(xy: Floats, levels: Floats, residuals: Floats, near: Indices) -> Iterator[tuple[Floats, float]]:
    """Positions and levels for a further source: among neighbours that are strong and least explained."""
    promise = (residuals + 0.5 * levels)[near].mean(axis=1)
    for _ in range(_GUESSES):
        first = near[np.argmax(promise)]
        around = near[first[np.argmax(levels[first])]]
        yield (xy[around].mean(axis=0) + xy[around[0]]) / 2, float(levels[around].mean())
        promise[near[np.append(first, around)]] = -np.inf


def _least_squares(xy: Floats, levels: Floats, white: Floats, start: Floats, usual: Floats) -> Floats:
    """The terms are the floor, the slope and the log of the height, then x, y and level of each source."""
    stiffness = 1 / np.concatenate([_SHARED_SPREAD, np.tile(_SOURCE_SPREAD, len(start) // 3 - 1)])

    # The optimiser asks for the residuals and the slopes of the same terms, one after the other.
    @lru_cache(maxsize=1)
    def at(terms: bytes) -> tuple[Floats, Floats]:
        return _level_and_slopes(np.frombuffer(terms), xy)

    found = leastsq(
        lambda terms: np.append(white @ (levels - at(terms.tobytes())[0]), stiffness * (usual - terms)),
        start,
        Dfun=lambda terms: -np.hstack([at(terms.tobytes())[1] @ white.T, np.diag(stiffness)]),
        col_deriv=True,
        ftol=2e-3,
        maxfev=_MAX_EVALUATIONS,
        factor=0.1,
        # Otherwise it warns when it stops at the limit, where the fit is good enough.
        full_output=True,
    )
    return np.asarray(found[0])


def _height(terms: Floats) -> float:
    return float(np.exp(np.clip(terms[2], -9.0, 1.0)))


def _level_and_slopes(terms: Floats, xy: Floats) -> tuple[Floats, Floats]:
    x, y, level = terms[3:].reshape(-1, 3).T[:, :, None]
    east, north = xy[:, 0] - x, xy[:, 1] - y
    squared = east * east + north * north + _height(terms) ** 2
    decades = 0.5 * np.log10(squared / REFERENCE**2)
    parts = np.vstack([np.full(len(xy), terms[0]), level - terms[1] * decades])
    top = parts.max(axis=0)
    shares = np.exp(np.maximum((parts - top) / DB_PER_NEPER, -50.0))
    total = shares.sum(axis=0)
    shares /= total
    pull = terms[1] / np.log(10) * shares[1:] / squared
    by_source = np.stack([pull * east, pull * north, shares[1:]], axis=1).reshape(-1, len(xy))
    by_shared = shares[0], -(shares[1:] * decades).sum(axis=0), -(_height(terms) ** 2) * pull.sum(axis=0)
    return top + DB_PER_NEPER * np.log(total), np.vstack([*by_shared, by_source])
