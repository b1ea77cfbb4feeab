"""Whether the coverage figures hold, and whether steering for them pays. docs/coverage.md has the results.

python benchmarks/coverage.py DATA [--only calibration|layers|site|holes|suggest] [--seeds N]
"""

import argparse
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely
from fleets import RADIO, Fleet, geometric_mean, rms
from threadpoolctl import threadpool_limits

from orchestrator.formats import read_survey
from orchestrator.mapping import (
    Outline,
    RadioMap,
    Survey,
    Zone,
    assess_coverage,
    reconstruct,
    strategy_named,
    suggest,
)
from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.rows import strongest

LEVELS = (0.15, 0.5, 0.85)
BINS = (0, 0.02, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 0.98, 1)
SURVEYS = ("budget", "sparse", "half")
BATCHES = 3

L_SHAPE = shapely.box(0, 0, 1000, 1000).difference(shapely.box(500, 500, 1000, 1000))
HOLE_M, RADIUS_M, THRESHOLD = np.array([250.0, 300.0]), 120.0, -95.0
# The width of the hole's rim in metres, and the noise in dB.
RIMS = {"sharp": (1, 1.0), "soft": (20, 1.0), "soft, noisy": (20, 3.0), "bowl": (60, 2.0)}


def surveyed(fleet: Fleet, kind: str, seed: int) -> Indices:
    """Random sensors: the budget, a quarter of it, or half of it on one half of the site."""
    rng = np.random.default_rng([seed, 1])
    sensors = rng.permutation(fleet.split(seed)[0])
    if kind == "half":
        along = fleet.xy_m[sensors] @ rng.normal(size=2)
        return sensors[along < np.median(along)][: fleet.budget // 2]
    return sensors[: fleet.budget // (4 if kind == "sparse" else 1)]


def site_of(fleet: Fleet) -> Outline:
    """The cells that hold a sensor, since only there is the truth known."""
    centres, half = fleet.grid.centres()[np.unique(fleet.grid.cell_of(fleet.xy_m))], fleet.grid.step_m[0] / 2
    return Outline((Zone(shapely.union_all(shapely.box(*(centres - half).T, *(centres + half).T))),))


def maps(data: Path, kind: str, seeds: range) -> Iterator[tuple[Fleet, int, RadioMap]]:
    for name in RADIO:
        fleet = Fleet.load(data / "fleets", name)
        site = site_of(fleet)
        for seed in seeds:
            yield fleet, seed, fleet.map_from(surveyed(fleet, kind, seed)).clipped(site)


def print_reliability(label: str, chances: Floats, reached: Floats, weights: Floats) -> None:
    bins = np.digitize(chances, BINS[1:-1])
    with np.errstate(invalid="ignore"):
        shares = np.bincount(bins, weights * reached, len(BINS) - 1) / np.bincount(
            bins, weights, len(BINS) - 1
        )
    print(f"  {label:12}" + "".join(f"{100 * share:8.1f}" for share in shares), end="")


def print_bins() -> None:
    print("Of the points given this chance, the percentage that was covered")
    print(" " * 14 + "".join(f"{f'{100 * a:g}-{100 * b:g}':>8}" for a, b in pairwise(BINS)))


def calibrate(label: str, found: Iterator[tuple[Fleet, int, RadioMap]]) -> None:
    """Each fleet weighs the same."""
    points, shares = [], []
    for fleet, seed, radio_map in found:
        test, cells = fleet.split(seed)[1], fleet.grid.cell_of(fleet.xy_m)
        per_cell = 1 / np.bincount(cells)[cells]
        for threshold in np.quantile(fleet.values, LEVELS) + 0.001:
            coverage, reached = assess_coverage(radio_map, threshold), fleet.values >= threshold
            points.append(
                [coverage.probability.ravel()[cells[test]], reached[test], np.full(len(test), 1 / len(test))]
            )
            truth, (low, high) = np.average(reached, weights=per_cell), coverage.interval
            shares.append([low <= truth <= high, high - low, abs(coverage.share - truth)])
    print_reliability(label, *np.hstack(points))
    held, width, miss = 100 * np.mean(shares, axis=0)
    print(f"   share: off by {miss:.1f} points, in {held:.0f} % of intervals {width:.1f} wide", flush=True)


def calibration(data: Path, seeds: range) -> None:
    print_bins()
    for kind in SURVEYS:
        calibrate(kind, maps(data, kind, seeds))


def layers(data: Path, seeds: range) -> None:
    """The strongest signal of a fifth of the scans, from a map of the others."""
    print_bins()
    for name, count in (("office", len(seeds)), ("mall", 1)):
        readings, points = read_survey(data / "layers" / f"{name}.csv").readings, []
        place = np.unique(readings.positions, axis=0, return_inverse=True)[1].ravel()
        for seed in range(count):
            is_test = (np.random.default_rng(seed).permutation(place.max() + 1) % 5 == 0)[place]
            radio_map, test = reconstruct(readings.take(~is_test)), strongest(readings.take(is_test))
            assert radio_map.layers is not None
            floors = [radio_map.layers.floor_index(floor) for floor in test.floors]
            # Readings are whole decibels, so the threshold lies between two.
            for threshold in np.quantile(test.values, LEVELS).round() - 0.5:
                chances = assess_coverage(radio_map, threshold).probability.reshape(-1, radio_map.grid.size)
                at_test = chances[floors, radio_map.grid.cell_of(test.positions)]
                points.append([at_test, test.values >= threshold, np.ones(len(test))])
        print_reliability(name, *np.hstack(points))
        print(flush=True)


def l_shaped(rim_m: float, noise_db: float, seed: int) -> tuple[RadioMap, float]:
    """A map from 450 random readings, and the true share. At the rim the level is the threshold."""
    rng = np.random.default_rng(seed)
    xy_m = rng.uniform(0, 1000, (200_000, 2))
    xy_m = xy_m[shapely.contains_xy(L_SHAPE, *xy_m.T)]
    values = THRESHOLD + 20 * np.tanh((np.linalg.norm(xy_m - HOLE_M, axis=1) - RADIUS_M) / rim_m)
    values += rng.normal(0, noise_db, len(values))
    radio_map = reconstruct(
        Survey(xy_m[:450], values[:450]), mask=Outline((Zone(L_SHAPE),)), threshold=THRESHOLD
    )
    return radio_map, float(np.mean(values >= THRESHOLD))


def judge_site(label: str, found: Iterator[tuple[RadioMap, float]]) -> None:
    rows = []
    for radio_map, truth in found:
        coverage = assess_coverage(radio_map)
        off_m = np.linalg.norm(coverage.holes[0].position - HOLE_M) if coverage.holes else np.inf
        held = coverage.interval[0] <= truth <= coverage.interval[1]
        rows.append([100 * (coverage.share - truth), len(coverage.holes) == 1, off_m, held])
    miss, single, off_m, held = np.array(rows).T
    print(
        f"  {label:12} share off by {miss.mean():+.2f} points (worst {np.abs(miss).max():.2f}, "
        f"{np.sum(np.abs(miss) <= 1.5)} of {len(miss)} within 1.5), in {held.sum():.0f} intervals; "
        f"one hole in {single.sum():.0f}, at worst {off_m.max():.0f} m off",
        flush=True,
    )


def site(_: Path, seeds: range) -> None:
    print("An L of 0.75 km2 with a round hole of 120 m radius")
    for label, rim in RIMS.items():
        judge_site(label, (l_shaped(*rim, seed) for seed in range(4 * len(seeds))))


def holes(data: Path, seeds: range) -> None:
    from accuracy import peer_trial

    print("Wrong-side share: the better peer's, and as a ratio to it for each objective")
    ratios = []
    for name in RADIO:
        fleet, found = Fleet.load(data / "fleets", name), []
        peer = np.mean([peer_trial(fleet, seed) for seed in seeds], axis=0)[:, 1].min()
        threshold = np.quantile(fleet.values, 0.15) + 0.001
        for objective in ("holes", "coverage"):
            strategy, wrong = strategy_named("adaptive", objective=objective, threshold=threshold), []
            for seed in seeds:
                woken = fleet.woken_by(strategy, seed)
                estimate = fleet.map_from(woken).at(fleet.xy_m[fleet.split(seed)[1]])
                wrong.append(fleet.score(estimate.values, woken, seed)[1])
            found.append(np.mean(wrong) / peer)
        print(f"  {name:18} {peer:.3f}   holes {found[0]:.3f}   coverage {found[1]:.3f}", flush=True)
        ratios.append(found)
    print("  geometric mean             holes {:.3f}   coverage {:.3f}".format(*geometric_mean(ratios)))


def follow(fleet: Fleet, site: Outline, kind: str, seed: int) -> list[float]:
    """The RMSE at the start, after suggested batches and after random ones, and the gain promised.

    A batch is a tenth of the budget. The promise is the sum of those of the batches.
    """
    (sensors, test), read, size = fleet.split(seed), surveyed(fleet, kind, seed), fleet.budget // 10

    def error(rows: Indices) -> float:
        return rms(fleet.map_from(rows).at(fleet.xy_m[test]).values - fleet.values[test])

    unread = np.random.default_rng([seed, 2]).permutation(np.setdiff1d(sensors, read))
    at_start, at_random, promised = error(read), error(np.append(read, unread[: BATCHES * size])), 0.0
    for _ in range(BATCHES):
        survey = Survey(fleet.xy_m[read], fleet.values[read], fleet.unit)
        found = suggest(survey, size, mask=site, candidates=fleet.xy_m[sensors])
        assert found.errors is not None
        read, promised = np.append(read, sensors[found.rows]), promised - np.diff(found.errors)[0]
    return [at_start, error(read), at_random, promised]


def suggestions(data: Path, seeds: range) -> None:
    for kind in ("sparse", "half"):
        print(f"After a {kind} survey. RMSE in dB: at first, suggested, random; gain: promised, true")
        rows = []
        for name in RADIO:
            fleet = Fleet.load(data / "fleets", name)
            outline = site_of(fleet)
            start, ours, random, promised = np.mean(
                [follow(fleet, outline, kind, seed) for seed in seeds], axis=0
            )
            rows.append([ours / random, promised, start - ours])
            print(
                f"  {name:18}{start:7.2f}{ours:7.2f}{random:7.2f}   {promised:7.2f}{start - ours:7.2f}",
                flush=True,
            )
        ratios, promised, gained = np.array(rows).T
        ratio = geometric_mean(ratios)
        print(f"  over random {ratio:.3f}; promised {promised.mean():.2f}, true {gained.mean():.2f}")


if __name__ == "__main__":
    parts = {
        "calibration": calibration,
        "layers": layers,
        "site": site,
        "holes": holes,
        "suggest": suggestions,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    with threadpool_limits(1):
        for part in [given.only] if given.only else parts:
            parts[part](given.data, range(given.first_seed, given.first_seed + given.seeds))
