"""Where one source stands: a posterior over positions and heights, with its power and slope integrated out.

Only the readings around it count. Farther ones follow corridors and streets more than distance, and would
pull the estimate with false confidence. Lengths are in units of the survey's side.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit, log_ndtr, ndtri

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.scale import DB_PER_NEPER

DRAWS = 16
# So many readings count. In a dense survey they thin out with distance, so that they reach this far.
NEAREST_READINGS, REACH = 40, 0.25
# The prior of the height over the receivers: a mast in a town, or at least a ceiling's.
USUAL_HEIGHT, CEILING_M, HEIGHT_SPREAD = 0.015, 2.0, 0.8
# The prior of the fall in dB for each tenfold distance, and of the scatter about it, worth so many readings.
SLOPE_SPREAD = 7.0
SCATTER_DB, SCATTER_READINGS = 4.5, 6
# Before anything is fitted, this share of the scatter is taken for shadowing with this range.
SHADOWING_SHARE, SHADOWING_RANGE = 0.7, 1 / 15
# Walls and antenna patterns bend the readings of a whole neighbourhood in ways that a power law does not
# know. So its likelihood has only this weight.
TEMPERING = 0.6
# A signal from ground that nobody walked may come through a door or a gap, and seem to start there.
# This is the probability of that, and how far behind the gap the source then usually stands.
HIDDEN, HIDDEN_RANGE = 0.5, 0.12
# The prior over positions falls with this power of the squared distance from the strongest readings. The
# radius allows for all that this leaves open. The draws take a steeper prior, and the estimate goes only this
# share of the way from those readings unless the evidence is clear: on real sites that misses by least.
TAILS, CLOSE_TAIL, SHARE = (1.3, 1.75), 2.9, 0.5
_RINGS, _RAYS = 24, 16
_GOLDEN = 0.6180339887498949
_TURNS = np.exp(2j * np.pi * (np.arange(_RAYS) + _GOLDEN * np.arange(_RINGS)[:, None]) / _RAYS)
_HEIGHTS = np.exp(HEIGHT_SPREAD * ndtri((np.arange(_RINGS * _RAYS) * 0.7548776662 + 0.5) % 1.0))


@dataclass(frozen=True)
class Surveyed:
    """The scans of a floor, and the distance from them within which ground counts as walked.

    A source is at most ``farthest`` away, and usually at ``height`` over the receivers.
    """

    tree: KDTree
    gap: float
    farthest: float
    height: float


@dataclass(frozen=True)
class Position:
    """``radius`` about ``xy`` holds 90 % of the posterior. ``xyz`` are draws from it, with their heights.

    ``gains`` is how much stronger each draw must be than the best fit, to give the readings as much.
    """

    xy: Floats
    radius: float
    xyz: Floats
    gains: Floats


def whitener(xy: Floats) -> Floats:
    """The matrix that makes usual shadowing independent, and that leaves the overall level free."""
    correlation = SHADOWING_SHARE * np.exp(-cdist(xy, xy) / SHADOWING_RANGE) + 100.0
    correlation.flat[:: len(xy) + 1] += 1 - SHADOWING_SHARE
    return np.asarray(lapack.dtrtri(lapack.dpotrf(correlation, lower=True)[0], lower=True)[0])


def centroid(xy: Floats, levels: Floats) -> tuple[Floats, float]:
    """Of the five strongest readings, weighted by amplitude; and how far they lie from it."""
    top = np.argsort(-levels, kind="stable")[:5]
    middle = np.average(xy[top], 0, 10 ** ((levels[top] - levels.max()) / 20))
    return middle, float(np.sqrt(((xy[top] - middle) ** 2).sum(axis=1).mean() + USUAL_HEIGHT**2))


def locate(
    xy: Floats,
    levels: Floats,
    surveyed: Surveyed,
    start: Floats,
    spread: float,
    slope: float,
    others: tuple[Floats, Floats, Floats] | None = None,
) -> Position:
    """The source is expected about ``spread`` from ``start``, and to fall by about ``slope``.

    Among other sources, ``others`` has the level of those at each reading, and this one's level and
    place by the best fit.
    """
    near = _around(xy, start)
    evidence = _Evidence(xy[near], levels[near], slope, others and (others[0][near], others[1][near]))

    def posterior(centre: Floats, finest: float) -> tuple[Floats, Floats, Floats, Floats, float]:
        xyz, areas = _rings(centre, finest, surveyed)
        log_likelihood, nearness, scatter_db = evidence.at(xyz)
        # Readings that follow a power law closely have met no walls.
        rough = min(scatter_db / SCATTER_DB, 1.0) ** 2
        weights = areas * np.exp((1 - rough * (1 - TEMPERING)) * (log_likelihood - log_likelihood.max()))
        weights *= (1 + ((xyz[:, :2] - start) ** 2).sum(axis=1) / spread**2) ** -_tail(rough)
        return xyz, areas, weights / weights.sum(), nearness, rough

    xyz, areas, weights, nearness, rough = posterior(start, spread / 8)
    if (weights**2).sum() > 1 / DRAWS:
        # The rings are too coarse where the weight lies.
        top = int(weights.argmax())
        xyz, areas, weights, nearness, rough = posterior(xyz[top, :2], float(np.sqrt(areas[top])) / 6)
    close = weights * (1 + ((xyz[:, :2] - start) ** 2).sum(axis=1) / spread**2) ** (_tail(rough) - CLOSE_TAIL)
    drawn = np.searchsorted(np.cumsum(close), close.sum() * (np.arange(DRAWS) + 0.5) / DRAWS)
    estimate = _median(xyz[:, :2], close / close.sum())
    estimate += (
        (start - estimate) * rough * (1 - SHARE) / (1 + ((start - estimate) ** 2).sum() / (2 * spread) ** 2)
    )
    distance = np.hypot(*(xyz[:, :2] - estimate).T)
    hidden = areas * np.exp(-0.5 * np.minimum(distance / HIDDEN_RANGE, 30.0) ** 2)
    unwalked = np.isinf(surveyed.tree.query(xyz[:, :2], distance_upper_bound=surveyed.gap)[0])
    weights = (1 - rough * HIDDEN) * weights + rough * HIDDEN * unwalked * hidden / (hidden.sum() or 1.0)
    order = np.argsort(distance, kind="stable")
    radius = distance[order[np.searchsorted(np.cumsum(weights[order]), 0.9 * weights.sum())]]
    gains = slope * (evidence.at(others[2][None])[1] - nearness[drawn]) if others else np.zeros(DRAWS)
    return Position(estimate, float(np.hypot(radius, USUAL_HEIGHT)), xyz[drawn], gains)


def _tail(rough: float) -> float:
    """Clean readings can be trusted to point far off, and rough ones cannot."""
    return float(np.interp(rough, (0, 1), TAILS))


def _around(xy: Floats, start: Floats) -> Indices:
    squares = ((xy - start) ** 2).sum(axis=1)
    order, within = np.argsort(squares, kind="stable"), int((squares < REACH**2).sum())
    if within <= NEAREST_READINGS:
        return order[:NEAREST_READINGS]
    steps = np.arange(NEAREST_READINGS)
    return np.asarray(
        order[steps + ((within - NEAREST_READINGS) * (steps / NEAREST_READINGS) ** 3).astype(np.intp)]
    )


class _Evidence:
    """The log likelihood of a position, over all powers, slopes and sizes of the scatter."""

    def __init__(
        self, xy: Floats, levels: Floats, slope: float, others: tuple[Floats, Floats] | None
    ) -> None:
        self._xy, self._levels, self._slope, self._others = xy, levels, slope, others
        self._white = whitener(xy)
        self._shares = np.ones(len(xy)) if others is None else _share(others[1], others[0]) + 1e-9

    def at(self, xyz: Floats) -> tuple[Floats, Floats, float]:
        """With each position's mean nearness to the readings, and their scatter in dB about the best."""
        nearness = -0.5 * np.log10(cdist(self._xy, xyz[:, :2], "sqeuclidean") + xyz[:, 2] ** 2)
        usual = np.average(nearness, 0, self._shares)
        nearness -= usual
        expected = self._slope * nearness
        if self._others is not None:
            # The source keeps the mean level of its best fit, and matters only where the others let it.
            background, own = (
                self._others[0][:, None],
                expected + np.average(self._others[1], 0, self._shares),
            )
            ratio = np.exp(np.clip((background - own) / DB_PER_NEPER, -30, 30).astype(np.float32))
            expected = own + DB_PER_NEPER * np.log(1 + ratio)
            nearness /= 1 + ratio
        plain, slopes = self._levels[:, None] - expected, nearness
        residuals, nearness = self._white @ (plain - plain.mean(axis=0)), self._white @ slopes
        precision = (nearness**2).sum(axis=0) + (SCATTER_DB / SLOPE_SPREAD) ** 2
        change = (residuals * nearness).sum(axis=0) / precision
        misfit = (residuals**2).sum(axis=0) - change**2 * precision + SCATTER_READINGS * SCATTER_DB**2
        # A negative slope would take a hole for a source.
        falling = log_ndtr((self._slope + change) * np.sqrt(precision) / SCATTER_DB)
        found = falling - (np.log(precision) + (len(self._xy) - 1 + SCATTER_READINGS) * np.log(misfit)) / 2
        left = plain[:, found.argmax()] - change[found.argmax()] * slopes[:, found.argmax()]
        return (
            found,
            usual,
            float(np.sqrt((len(left) * left.var() + 2 * SCATTER_DB**2) / max(len(left) - 2, 1))),
        )


def _share(own: Floats, others: Floats) -> Floats:
    return np.asarray(expit((own - others) / DB_PER_NEPER))


def _rings(centre: Floats, finest: float, surveyed: Surveyed) -> tuple[Floats, Floats]:
    """Positions on ever wider rings, each with a height from the prior; and the area that each stands for."""
    edges = finest * np.sinh(np.linspace(0, np.arcsinh(surveyed.farthest / finest), _RINGS + 1))
    places = centre @ [1, 1j] + (((edges[1:] + edges[:-1]) / 2)[:, None] * _TURNS).ravel()
    areas = np.repeat(np.pi * np.diff(edges**2) / _RAYS, _RAYS)
    return np.column_stack([places.real, places.imag, surveyed.height * _HEIGHTS]), areas


def _median(xy: Floats, weights: Floats) -> Floats:
    """The point of least expected distance, by Weiszfeld's iteration."""
    middle = weights @ xy
    for _ in range(8):
        distance = np.hypot(*(xy - middle).T)
        pull = weights / (distance + 0.1 * (weights @ distance) + 1e-12)
        middle = pull @ xy / pull.sum()
    return np.asarray(middle)
