"""The sources of each transmitter of a survey.

Among several transmitters, each name is one source. A transmitter that is alone on its floors may be a group,
as that of a plain survey is, so its sources are searched for on each floor.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.scans import MIN_POSITIONS, Scans
from orchestrator.mapping.locating.position import (
    CEILING_M,
    DRAWS,
    USUAL_HEIGHT,
    Position,
    Surveyed,
    centroid,
    locate,
)
from orchestrator.mapping.locating.search import find_sources
from orchestrator.mapping.locating.sources import Sources, add_powers

# The search takes an even thinning of so many readings, and the strongest besides.
SEARCHED, STRONGEST = 130, 30
# However small a survey is, what it hears may come from some way off: up to ten times this, or its side.
LEAST_SIDE_M = 30.0
# Beside one transmitter the signal falls little faster than in free space, in dB for each tenfold distance.
NEAR_SLOPE = 23.0
# Even along a corridor it falls by this much.
LEAST_SLOPE = 10.0
# The strongest readings of transmitters that stand among the scans differ by about this much.
PEAK_SPREAD_DB = 8.0
# The doubt about the power of one source among several.
LEVEL_DOUBT_DB = 1.5
# Shadowing of 4 or 5 dB can lift a neighbourhood, and a weak source then fits it. A source is reported only
# if it is the strongest, or if it lifts a reading this far over all the others.
DISTINCT_DB = 12.0


@dataclass(frozen=True)
class Location:
    """One source. The true position lies within ``radius_m`` of ``xy_m`` with a probability of 90 %."""

    floor: int
    xy_m: Floats
    radius_m: float


@dataclass(frozen=True)
class Located:
    """A transmitter's ``sources`` by the floor that they stand on, and their ``locations``."""

    sources: dict[int, Sources]
    locations: list[Location]


class Locator:
    def __init__(self, scans: Scans) -> None:
        self.scans, self._known = scans, dict[int, Located]()

    def given(self, listed: dict[int, Located]) -> "Locator":
        """One that takes these as known, and that keeps what this one has found of the others."""
        other = Locator(self.scans)
        other._known = self._known | listed
        return other

    def of(self, transmitter: int) -> Located:
        """The sources that the transmitter's path loss is from. A group may show none."""
        if transmitter not in self._known:
            self._known[transmitter] = (self._group if self.scans.is_group(transmitter) else self._one)(
                transmitter
            )
        return self._known[transmitter]

    def location_of(self, transmitter: int) -> Location:
        """Where the transmitter stands if it is one source."""
        return (
            self._one(transmitter) if self.scans.is_group(transmitter) else self.of(transmitter)
        ).locations[0]

    def _one(self, transmitter: int) -> Located:
        scans, (rows, levels) = self.scans, self._readings(transmitter)
        floors = np.unique(scans.floor[rows])
        floor = int(floors[np.argmax([np.sort(levels[scans.floor[rows] == f])[-3:].mean() for f in floors])])
        xy, own = self._xy[rows], scans.floor[rows] == floor
        start, spread = centroid(xy, levels)
        # One that is nowhere as strong as the others are beside a scan is probably farther from all scans.
        weakness_db = (
            self._usual_peak_db - _peak_db(scans.levels[scans.entries(transmitter)]) - PEAK_SPREAD_DB
        )
        spread *= 10 ** (np.clip(weakness_db, 0, 45) / 30)
        found = locate(xy[own], levels[own], self._surveyed[floor], start, spread, NEAR_SLOPE)
        radius = max(
            found.radius, _to_second_site(xy, levels, found), (len(rows) < MIN_POSITIONS) * self._reach
        )
        xyz = np.vstack([[*found.xy, np.median(found.xyz[:, 2])], found.xyz])[:, None]
        return Located(
            {floor: Sources(xyz, np.zeros((len(xyz), 1)))}, [self._location(floor, found.xy, radius)]
        )

    def _group(self, transmitter: int) -> Located:
        scans, (rows, levels), located = self.scans, self._readings(transmitter), Located({}, [])
        misses = len(scans.missed_by(transmitter)[0])
        for floor in np.flatnonzero(scans.mapped[transmitter]).tolist():
            own = np.flatnonzero(scans.floor[rows] == floor)
            coarse = own[np.argsort(-scans.spacing_m[rows[own]], kind="stable")]
            # Of a large survey, the strongest of a thinning: or all would lie beside one source.
            strongest = coarse[np.argsort(-levels[coarse[: 5 * SEARCHED]], kind="stable")[:STRONGEST]]
            some = np.union1d(coarse[:SEARCHED], strongest)
            # A receiver that reports its floor does not read noise as signal.
            if best := find_sources(self._xy[rows[some]], levels[some], with_floor=not misses):
                located.sources[floor], found = self._with_doubt(
                    best, self._xy[rows[own]], levels[own], floor
                )
                located.locations.extend(self._location(floor, each.xy, each.radius) for each in found)
        return located

    def _with_doubt(
        self, best: Sources, xy: Floats, levels: Floats, floor: int
    ) -> tuple[Sources, list[Position]]:
        """Each source is located with the others held at their best fit.

        The positions are of the distinct ones.
        """
        parts, surveyed, rng = best.each(xy)[0], self._surveyed[floor], np.random.default_rng(0)
        xyz, powers, distinct = np.repeat(best.xyz, DRAWS + 1, 0), np.repeat(best.levels, DRAWS + 1, 0), []
        for number, place in enumerate(best.xyz[0]):
            others = add_powers(np.where(np.arange(len(parts))[:, None] == number, -1e4, parts), best.floor)
            spread = float(surveyed.tree.query(place[:2], k=[min(4, surveyed.tree.n)])[0][0]) + 0.01
            found = locate(
                xy, levels, surveyed, place[:2], spread, best.slope, (others, parts[number], place)
            )
            order = rng.permutation(DRAWS)
            xyz[1:, number], powers[1:, number] = found.xyz[order], powers[1:, number] + found.gains[order]
            if (
                parts[number].max() == parts.max()
                or (np.minimum(levels, parts[number]) - others).max() > DISTINCT_DB
            ):
                distinct.append(found)
        return replace(
            best, xyz=xyz, levels=powers + LEVEL_DOUBT_DB * rng.normal(size=powers.shape)
        ), distinct

    def _readings(self, transmitter: int) -> tuple[Indices, Floats]:
        """Levels are from their mean, and rounded, so that an offset on all readings changes no bit."""
        entries = self.scans.entries(transmitter)
        levels = self.scans.levels[entries]
        return self.scans.counts.indices[entries], np.round(levels - levels.mean(), 6)

    def _location(self, floor: int, xy: Floats, radius: float) -> Location:
        return Location(floor, self.scans.xy_m[0] + xy * self.scans.side_m, radius * self.scans.side_m)

    @cached_property
    def _xy(self) -> Floats:
        return self.scans.plane(self.scans.xy_m)

    @cached_property
    def _reach(self) -> float:
        return max(1.0, LEAST_SIDE_M / self.scans.side_m)

    @cached_property
    def _surveyed(self) -> list[Surveyed]:
        height = float(np.clip(CEILING_M / self.scans.side_m, USUAL_HEIGHT, 10 * USUAL_HEIGHT))
        gaps = [each.gap_m / self.scans.side_m for each in self.scans.on_floors]
        trees = [KDTree(self._xy[each.rows]) for each in self.scans.on_floors]
        return [
            Surveyed(tree, round(gap, 8), 10 * self._reach, height)
            for tree, gap in zip(trees, gaps, strict=True)
        ]

    @cached_property
    def _usual_peak_db(self) -> float:
        scans = self.scans
        return float(np.quantile([_peak_db(scans.levels[scans.entries(each)]) for each in scans.listed], 0.8))


def _to_second_site(xy: Floats, levels: Floats, found: Position) -> float:
    """The distance to readings that are too strong for it, as where two sites share a name. Else 0."""
    distance = np.hypot(*(xy - found.xy).T)
    decades = np.log10(np.maximum(distance / found.radius, 1.0))
    unexplained = (decades > 1) & (levels > _peak_db(levels) - LEAST_SLOPE * decades)
    return float(np.median(distance[unexplained])) if unexplained.sum() >= MIN_POSITIONS else 0.0


def _peak_db(levels: Floats) -> float:
    return float(np.sort(levels)[-2:].mean())
