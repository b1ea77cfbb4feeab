"""Where a transmitter stands: a posterior over positions, with its power and path loss integrated out.

Only the readings around the strongest count. Farther ones, and those through a floor, follow corridors and
shafts more than distance, and would pull the estimate with false confidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.layers.propagation import Observed
from orchestrator.mapping.layers.scans import MIN_POSITIONS, Scans

SOURCES = 12
NEAREST_READINGS = 40
FARTHEST_SIDES = 10.0
# However small a survey is, what it hears may come from some way off.
LEAST_SIDE_M = 30.0
# The prior: dB for each tenfold distance, and the scatter about that, worth so many readings.
SLOPE, EDGE_SLOPE, SLOPE_SPREAD = 20.0, 8.0, 6.0
SCATTER_DB, SCATTER_READINGS = 4.5, 6
CLOSE_FIT_DB = 3.5
# Even along a corridor a signal loses this many dB for each tenfold distance.
LEAST_SLOPE = 10.0
# Real path loss is no exact power law, so its likelihood is not taken at full weight.
TEMPERING = 0.85
_RINGS, _RAYS = 24, 16
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class Location:
    """``radius_m`` about ``xy_m`` holds 90 % of the posterior, from which ``sources_m`` are drawn."""

    floor: int
    xy_m: Floats
    radius_m: float
    sources_m: Floats


@dataclass(frozen=True)
class Locator:
    """Locates the transmitters of these scans."""

    scans: Scans

    def locate(self, observed: Observed) -> Location:
        """From one transmitter's readings."""
        floor, side_m = observed.home_floor(), self.scans.side_m
        height_m = side_m / 30
        centroid_m, spread_m = _centroid(observed)
        spread_m = float(np.hypot(spread_m, height_m))
        own = observed.take(observed.floor == floor)
        peak_db, openness = _peak_db(observed.levels), self._openness(floor, centroid_m, spread_m)
        # One that is nowhere as strong as the others are beside a scan is probably farther from all scans.
        weakness = 10 ** (np.clip(self._usual_peak_db - peak_db - 8, 0, 45) / 30)
        # So is one that is hardly stronger at the survey's edge than elsewhere.
        flatness = 10 ** (openness * np.clip(14 - peak_db + np.median(own.levels), 0, 14) / 15)
        # From the edge, a steep fall from afar looks like a gentle one from nearby: both must stay possible.
        tail, slopes = 2.5 - 1.2 * openness, SLOPE + np.array([[EDGE_SLOPE * openness**2], [-2.0]])
        own = own.take(np.argsort(np.hypot(*(own.xy_m - centroid_m).T), kind="stable")[:NEAREST_READINGS])

        def posterior(centre_m: Floats, finest_m: float) -> tuple[Floats, Floats, Floats, Floats]:
            """Positions, their areas, and their weights under a wide prior and under a close one."""
            farthest_m = FARTHEST_SIDES * max(side_m, spread_m, LEAST_SIDE_M)
            sources_m, areas = _rings(centre_m, finest_m, farthest_m)
            evidence = TEMPERING * _evidence(own, sources_m, height_m, side_m / 15, slopes)
            wide, close = np.exp(evidence - evidence.max(axis=1, keepdims=True)) * areas
            squares = ((sources_m - centroid_m) ** 2).sum(axis=1) / spread_m**2
            remoteness = 1 + squares / max(weakness, flatness) ** 2
            wide *= (tail - 1) * remoteness**-tail + 0.025 * remoteness**-1.25
            return sources_m, areas, wide / wide.sum(), close * (1 + squares / weakness**2) ** -3.5

        sources_m, areas, weights, close = posterior(centroid_m, spread_m / 8)
        if (weights**2).sum() > 1 / 12:
            # The rings are too coarse where the weight lies.
            top = int(weights.argmax())
            sources_m, areas, weights, close = posterior(sources_m[top], float(np.sqrt(areas[top])) / 6)

        # The estimate leaves the centroid only on clear evidence; the radius allows for all of the doubt.
        xy_m = _median(sources_m, close / close.sum())
        moved = np.hypot(*(centroid_m - xy_m)) / (2 * spread_m)
        # Where the readings follow a power law closely, it deserves more trust than the centroid.
        doubt = min(_scatter_db(own, xy_m, height_m) / CLOSE_FIT_DB, 1.0) ** 2
        xy_m += (centroid_m - xy_m) * 0.8 * doubt / (1 + moved**2) / weakness
        distance_m = np.hypot(*(sources_m - xy_m).T)
        order = np.argsort(distance_m, kind="stable")
        radius_m = np.hypot(distance_m[order[np.searchsorted(np.cumsum(weights[order]), 0.9)]], height_m / 2)
        if len(observed) < MIN_POSITIONS:
            radius_m = max(radius_m, side_m, LEAST_SIDE_M)
        radius_m = max(radius_m, _to_second_site(observed, xy_m, float(radius_m), peak_db))
        drawn = np.searchsorted(np.cumsum(weights), (np.arange(SOURCES) + 0.5) / SOURCES)
        return Location(floor, xy_m, float(radius_m), sources_m[drawn])

    def _openness(self, floor: int, centroid_m: Floats, spread_m: float) -> float:
        """0 where scans surround a peak. 1 at the survey's edge, or where the strongest lie scattered."""
        tree = self._trees[floor]
        distance_m, index = (row[0, 3:] for row in nearest(tree, centroid_m[None], 60))
        if len(index) < 3:
            return 1.0
        directions = (tree.data[index] - centroid_m) / np.maximum(distance_m, 1e-12)[:, None]
        one_sided = (np.hypot(*directions.mean(axis=0)) - 0.25) / 0.3
        among_strongest = tree.query_ball_point(centroid_m, spread_m, return_length=True)
        return float(np.clip(max(one_sided, among_strongest / max(12, 0.08 * tree.n) - 1), 0, 1))

    @cached_property
    def _trees(self) -> list[KDTree]:
        return [KDTree(self.scans.xy_m[self.scans.floor == floor]) for floor in range(len(self.scans.floors))]

    @cached_property
    def _usual_peak_db(self) -> float:
        scans = self.scans
        listed = np.flatnonzero(scans.mapped.any(axis=1)).tolist()
        return float(np.quantile([_peak_db(scans.levels[scans.entries(each)]) for each in listed], 0.8))


def _to_second_site(observed: Observed, xy_m: Floats, radius_m: float, peak_db: float) -> float:
    """Metres to readings too strong for their distance, as where two sites share a name. Else 0."""
    distance_m = np.hypot(*(observed.xy_m - xy_m).T)
    decades = np.log10(np.maximum(distance_m / radius_m, 1.0))
    unexplained = (decades > 1) & (observed.levels > peak_db - LEAST_SLOPE * decades)
    return float(np.median(distance_m[unexplained])) if unexplained.sum() >= MIN_POSITIONS else 0.0


def _peak_db(levels: Floats) -> float:
    return float(np.sort(levels)[-2:].mean())


def _centroid(observed: Observed) -> tuple[Floats, float]:
    """The centroid of the five strongest readings, weighted by amplitude, and how far they lie from it."""
    top = np.argsort(-observed.levels, kind="stable")[:5]
    centroid_m = np.average(
        observed.xy_m[top], 0, 10 ** ((observed.levels[top] - observed.levels.max()) / 20)
    )
    return centroid_m, float(np.sqrt(((observed.xy_m[top] - centroid_m) ** 2).sum(axis=1).mean()))


def _evidence(own: Observed, sources_m: Floats, height_m: float, range_m: float, slope: Floats) -> Floats:
    """The log likelihood of each position, over all powers, slopes and sizes of the scatter.

    There is a row for each prior mean in the column ``slope``.
    """
    correlation = 0.7 * np.exp(-cdist(own.xy_m, own.xy_m) / range_m) + 0.3 * np.eye(len(own))
    nearness = -0.5 * np.log10(cdist(own.xy_m, sources_m, "sqeuclidean") + height_m**2)
    columns = np.column_stack([own.levels, nearness])
    # The constant term leaves the power free.
    root = np.linalg.cholesky(correlation + 100.0)
    whitened = solve_triangular(root, columns - columns.mean(axis=0), lower=True, check_finite=False)
    levels, nearness, prior = whitened[:, 0], whitened[:, 1:], (SCATTER_DB / SLOPE_SPREAD) ** 2
    precision = (nearness**2).sum(axis=0) + prior
    slopes = (levels @ nearness + slope * prior) / precision
    misfit = levels @ levels + slope**2 * prior - slopes**2 * precision + SCATTER_READINGS * SCATTER_DB**2
    # A negative slope would take a hole for a source.
    falling = log_ndtr(slopes * np.sqrt(precision) / SCATTER_DB)
    return np.asarray(falling - (np.log(precision) + (len(own) - 1 + SCATTER_READINGS) * np.log(misfit)) / 2)


def _scatter_db(own: Observed, source_m: Floats, height_m: float) -> float:
    """Of the readings about the best power law from this position, with two readings' worth of the prior."""
    nearness = np.log10(((own.xy_m - source_m) ** 2).sum(axis=1) + height_m**2)
    design = np.column_stack([np.ones(len(own)), nearness])
    rest = own.levels - design @ np.linalg.lstsq(design, own.levels)[0]
    return float(np.sqrt((rest @ rest + 2 * SCATTER_DB**2) / max(len(own) - 2, 2)))


def _rings(centre_m: Floats, finest_m: float, farthest_m: float) -> tuple[Floats, Floats]:
    """Positions on ever wider rings, and the area that each stands for."""
    edges = finest_m * np.sinh(np.linspace(0, np.arcsinh(farthest_m / finest_m), _RINGS + 1))
    angles = 2 * np.pi * (np.arange(_RAYS) + _GOLDEN * np.arange(_RINGS)[:, None]) / _RAYS
    offsets = ((edges[1:] + edges[:-1]) / 2)[:, None] * np.exp(1j * angles)
    areas = np.repeat(np.pi * np.diff(edges**2) / _RAYS, _RAYS)
    return centre_m + np.column_stack([offsets.real.ravel(), offsets.imag.ravel()]), areas


def _median(sources_m: Floats, weights: Floats) -> Floats:
    """The point of least expected distance, by Weiszfeld's iteration."""
    xy_m = weights @ sources_m
    for _ in range(10):
        distance = np.hypot(*(sources_m - xy_m).T)
        pull = weights / (distance + 0.1 * (weights @ distance) + 1e-12)
        xy_m = pull @ sources_m / pull.sum()
    return np.asarray(xy_m)
