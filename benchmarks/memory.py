"""What learning from earlier runs gains, and how well changes are told from chance.

python benchmarks/memory.py DATA [--only PART...] [--seeds N] [--runs N]

DATA holds fleets/, series/ and priors/. docs/memory.md describes each part.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.fleets import RADIO, Fleet, rms, within_interval
from benchmarks.scheduled import Scheduled, fleet_table
from orchestrator.formats import read_survey
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.layout import lay_out
from protocols.results import ChangedRegion
from sensor_sim.fields import LogDistanceField

SETTLING_RUNS = 30


@contextmanager
def scheduled(xy_m: Floats, **settings: Any) -> Iterator[Scheduled]:
    with tempfile.TemporaryDirectory() as folder:
        site = Scheduled(Path(folder), xy_m, **settings)
        with site.database:
            yield site


class Town:
    """Sensors on 2 x 2 km under three transmitters, each with its own shadowing."""

    def __init__(self, seed: int, sensors: int = 600) -> None:
        self.rng = np.random.default_rng([seed, 15])
        self.xy_m = self.rng.uniform(0, 2000, (sensors, 2))
        self.sources_m = self.rng.uniform(200, 1800, (3, 2))
        self.signals = np.array([self.signal(source_m) for source_m in self.sources_m])
        self.still = total(self.signals)

    def signal(self, source_m: Floats) -> Floats:
        seed = int(self.rng.integers(2**31))
        return LogDistanceField(seed, (tuple(source_m),), exponent=3.4, shadowing_std_db=4).values(self.xy_m)

    def with_new_transmitter(self) -> tuple[Floats, Floats]:
        """Beside an old transmitter a new one adds only 3 dB, so it stands over 300 m from them."""
        places_m = self.rng.uniform(200, 1800, (100, 2))
        place_m = places_m[
            np.argmax(np.linalg.norm(places_m[:, None] - self.sources_m, axis=2).min(axis=1) > 300)
        ]
        return total(np.array([self.still, self.signal(place_m)])), place_m

    def with_drop(self, drop_db: float) -> tuple[Floats, Floats]:
        """The transmitter that stands most apart loses power."""
        own = np.linalg.norm(self.sources_m[:, None] - self.sources_m, axis=2).sum(axis=1).argmax()
        return total(self.signals - drop_db * (np.arange(3) == own)[:, None]), self.sources_m[own]

    def misses(self, region: ChangedRegion, changed: Floats, place_m: Floats) -> tuple[float, float]:
        """How far the event is from the transmitter, and its size from the true change where it is."""
        at = np.linalg.norm(self.xy_m - region.position, axis=1).argmin()
        return float(np.linalg.norm(place_m - region.position)), region.difference - (changed - self.still)[
            at
        ]


def total(signals: Floats) -> Floats:
    return np.asarray(10 * np.log10((10 ** (signals / 10)).sum(axis=0)))


def still(data: Path, seeds: range, _: int) -> None:
    print("| Fleet | RMSE after 1 run | After 25 | 90 % intervals hold | Of the strongest 1 % | Never read |")
    for fleet in (Fleet.load(data / "fleets", name) for name in RADIO):
        rows, top = [], fleet.values >= np.quantile(fleet.values, 0.99)
        for seed in seeds:
            with scheduled(
                fleet.xy_m, seed=seed, memory=True, budget=len(fleet.values) // 10, grid=100
            ) as site:
                first, unread = fleet_table(site.run(fleet.values))[0], set(range(len(fleet.values)))
                for number in range(24):
                    unread -= set(site.woken.tolist())
                    result = site.run(fleet.values) if number == 23 else site.changes(fleet.values)
            values, std, _read = fleet_table(result)
            errors, never = values - fleet.values, len(unread - set(site.woken.tolist()))
            held = within_interval(errors + site.rng.normal(0, 1, len(errors)), std)
            rows.append((rms(first - fleet.values), rms(errors), held, rms(errors[top]), never))
        print(
            "| {} | {:.2f} | {:.2f} | {:.0%} | {:.2f} | {:.0f} |".format(fleet.name, *np.mean(rows, axis=0))
        )


def load_series(path: Path) -> tuple[Floats, Floats]:
    """The stations in metres, and a row of their values for each day. A gap is NaN."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    _, first, station = np.unique(table["sensor"], return_index=True, return_inverse=True)
    day = np.unique(table["day"], return_inverse=True)[1]
    values = np.full((day.max() + 1, len(first)), np.nan)
    values[day, station] = table["value"]
    positions = np.column_stack([table["lon"], table["lat"]])[first]
    return lay_out(positions, geographic=True)[0].to_metres(positions), values


def moving_as_a_whole(seed: int) -> tuple[Floats, Floats]:
    """A simulated daily series, such as one of dust: most of each day's change is the same at all 72
    stations."""
    rng = np.random.default_rng([seed, 20])
    xy_m = rng.uniform(0, 700_000, (72, 2))
    apart_m = np.linalg.norm(xy_m[:, None] - xy_m, axis=2)
    near, wide = (np.linalg.cholesky(np.exp(-apart_m / range_m)) for range_m in (200_000, 500_000))
    lasting, whole, regional, days = (
        0.12 * near @ rng.normal(size=72) + rng.normal(0, 0.14, 72),
        0.0,
        np.zeros(72),
        [],
    )
    for _ in range(80):
        whole, regional = 0.7 * whole + rng.normal(0, 0.32), 0.5 * regional + wide @ rng.normal(0, 0.3, 72)
        days.append(18 * np.exp(lasting + whole + regional + rng.normal(0, 0.15, 72)))
    return xy_m, np.array(days)


def changing(data: Path, seeds: range, _: int) -> None:
    from benchmarks import peers

    print("| Series | Stations | Read | RMSE over the peer's | Worst seed | 90 % intervals hold | Events |")
    daily = (
        path
        for path in sorted((data / "series").glob("*.csv"))
        if "day" in path.read_text().partition("\n")[0].split(",")
    )
    series = {path.stem: load_series(path) for path in daily} | {"simulated": moving_as_a_whole(seeds[0])}
    for name, (every_m, days) in series.items():
        for stations in np.unique([np.ones(len(every_m), bool), ~np.isnan(days).any(axis=0)], axis=0):
            xy_m, budget, rows = every_m[stations], round(stations.sum() / 9), []
            for seed in seeds:
                own, peer, held, events = [], [], [], 0
                settings = {"strategy": "adaptive", "unit": "linear", "memory": True, "budget": budget}
                with scheduled(xy_m, seed=seed, noise=0, **settings) as site:
                    for day, truth in enumerate(days[:, stations]):
                        site.present = ~np.isnan(truth)
                        events += bool((result := site.run(truth)).report.get("changes"))
                        if day >= SETTLING_RUNS:
                            (values, std, read), at_m, truth = (
                                fleet_table(result),
                                xy_m[site.present],
                                truth[site.present],
                            )
                            own.append(rms((values - truth)[~read]))
                            held.append(within_interval((values - truth)[~read], std[~read]))
                            chosen = peers.spread(at_m, budget, 100 * seed + day)
                            found = peers.gpboost_exact(at_m[chosen], truth[chosen], at_m)[0]
                            peer.append(rms(np.delete(found - truth, chosen)))
                rows.append((rms(np.array(own)) / rms(np.array(peer)), np.mean(held), events))
            ratio, share, events = np.mean(rows, axis=0)
            print(
                f"| {name} | {len(xy_m)} | {budget} | {ratio:.3f} | {max(rows)[0]:.3f} | {share:.0%} "
                f"| {events:.1f} in {len(days)} |"
            )


def false_events(data: Path, seeds: range, runs: int) -> None:
    def count(xy_m: Floats, levels: Floats, budget: int, seed: int, memory: bool) -> int:
        with scheduled(xy_m, seed=seed, memory=memory, budget=budget) as site:
            return sum(bool(site.changes(levels)) for _ in range(runs + 1))

    survey = read_survey(Path(__file__).parents[1] / "examples" / "survey.csv").survey
    positions = np.asarray(survey.positions)
    example_m = lay_out(positions, geographic=survey.geographic)[0].to_metres(positions)
    fields = {
        "simulated": [(town.xy_m, town.still, 120) for town in map(Town, seeds)],
        "examples/survey.csv": [(example_m, np.asarray(survey.values), 80)] * len(seeds),
    }
    for fleet in (Fleet.load(data / "fleets", name) for name in RADIO):
        fields[fleet.name] = [(fleet.xy_m, fleet.values, fleet.budget)] * len(seeds)
    print(f"| Field | False events in {runs * len(seeds)} runs: without memory | With |")
    for name, sites in fields.items():
        counts = [
            sum(count(*each, seed, memory) for each, seed in zip(sites, seeds, strict=True))
            for memory in (False, True)
        ]
        print("| {} | {} | {} |".format(name, *counts))


def true_events(_: Path, seeds: range, __: int) -> None:
    print(
        "| Change | Memory | In two runs, within 250 m | Median miss | Size to 3 dB, worst | Events after |"
    )
    for kind in ("new transmitter", "drop of 15 dB"):
        for memory in (False, True):
            misses, echoes = [], 0
            for seed in range(seeds.start, seeds.start + 10 * len(seeds)):
                town = Town(seed)
                changed, place_m = town.with_new_transmitter() if kind[0] == "n" else town.with_drop(15)
                with scheduled(town.xy_m, seed=seed, memory=memory, budget=120) as site:
                    for _run in range(2 + seed % 10):
                        site.changes(town.still)
                    regions = site.changes(changed) or site.changes(changed)
                    echoes += sum(bool(site.changes(changed)) for _run in range(3))
                misses.append(
                    min((town.misses(each, changed, place_m) for each in regions), default=(np.inf, 0))
                )
            metres, decibels = np.array(misses).T
            print(
                f"| {kind} | {'on' if memory else 'off'} | {(metres < 250).sum()} of {len(metres)} "
                f"| {np.median(metres):.0f} m "
                f"| {(np.abs(decibels[np.isfinite(metres)]) <= 3).sum()}, {np.abs(decibels).max():.1f} dB "
                f"| {echoes} in {3 * len(metres)} runs |"
            )


def drift(_: Path, seeds: range, __: int) -> None:
    print("| A transmitter fades by | Memory | Its loss at the first event, for each seed |")
    for rate_db in (0.5, 0.1):
        for memory in (False, True):
            found = []
            for seed in seeds:
                town = Town(seed)
                with scheduled(town.xy_m, seed=seed, memory=memory, budget=120) as site:
                    losses = np.append(np.zeros(5), np.arange(0, 15, rate_db))
                    found.append(next((x for x in losses if site.changes(town.with_drop(x)[0])), np.inf))
            print(f"| {rate_db} dB a run | {'on' if memory else 'off'} | {np.round(found, 1)} dB |")


def target(data: Path, seeds: range, _: int) -> None:
    """The target is the estimated error of one run that spends the whole budget."""
    shown = (1, 2, 3, 4, 5, 10)
    print(f"| Fleet | Target | Budget | Readings in runs {shown} | True RMSE: that run, the last |")
    for fleet in (Fleet.load(data / "fleets", name) for name in RADIO):
        sensors, test = fleet.split(seeds[0])
        settings = {"seed": seeds[0], "budget": fleet.budget, "grid": 100}
        with scheduled(fleet.xy_m[sensors], **settings) as site:
            alone = site.run(fleet.values[sensors]).map
        error = alone.quality.rmse
        with scheduled(fleet.xy_m[sensors], memory=True, target_error=error, **settings) as site:
            results = [site.run(fleet.values[sensors]) for _ in range(max(shown))]
        counts = [results[number - 1].report["accepted"] for number in shown]
        true = [
            rms(each.at(fleet.xy_m[test]).values - fleet.values[test]) for each in (alone, results[-1].map)
        ]
        print(
            "| {} | {:.1f} | {} | {} | {:.2f}, {:.2f} |".format(
                fleet.name, error, fleet.budget, counts, *true
            )
        )


def batteries(data: Path, seeds: range, runs: int) -> None:
    """Errors are those of ``fleet.csv``, in every fifth of the later half of the runs."""
    print("| Fleet | Spread | Memory | Wake-ups of the busiest | RMSE | RMSE of the strongest 1 % |")
    for fleet in (Fleet.load(data / "fleets", name) for name in ("duke_a", "duke_d", "powder_honors")):
        top = fleet.values >= np.quantile(fleet.values, 0.99)
        for spread, memory in ((False, False), (True, False), (True, True)):
            wakes, errors = np.zeros(len(top), int), []
            with scheduled(
                fleet.xy_m, seed=seeds[0], spread=spread, memory=memory, budget=fleet.budget
            ) as site:
                for number in range(1, runs + 1):
                    if 2 * number > runs and number % 5 == 0:
                        errors.append(fleet_table(site.run(fleet.values))[0] - fleet.values)
                    else:
                        site.changes(fleet.values)
                    np.add.at(wakes, site.woken, 1)
            table = np.array(errors)
            print(
                f"| {fleet.name} | {spread} | {memory} | {wakes.max()} "
                f"| {rms(table):.2f} | {rms(table[:, top]):.2f} |"
            )


def cost(_: Path, seeds: range, runs: int) -> None:
    """Processor time with memory, over that of a run that learns nothing."""
    print("| Sensors | Budget | Time of a run over one without learning: early | Late | State |")
    for sensors, budget, count in ((600, 120, 4 * runs), (100_000, 10_000, 16)):
        town, times = Town(seeds[0], sensors), []
        for learns in (False, True):
            with scheduled(town.xy_m, memory=learns, changes=learns, budget=budget, grid=100) as site:
                for number in range(count if learns else 2):
                    timed, started = (
                        not learns or number in (count - 1, min(15, count // 4)),
                        time.process_time(),
                    )
                    site.run(town.still) if timed else site.changes(town.still)
                    times += [time.process_time() - started] * timed
                with site.database.reading() as connection:
                    size = connection.exec_driver_sql("SELECT length(data) FROM site_states").scalar()
        print(
            f"| {sensors:,} | {budget:,} | {times[2] / times[1]:.1f} | {times[3] / times[1]:.1f} "
            f"| {size / 1e6:.2f} MB |"
        )


def priors(data: Path, seeds: range, _: int) -> None:
    from benchmarks.priors import report

    report(data, seeds)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (still, changing, false_events, true_events, drift, target, batteries, cost, priors)
    }
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=list(parts), nargs="+", default=list(parts))
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--runs", type=int, default=50, help="for false events and batteries")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    for name in options.only:
        parts[name](options.data, range(options.first_seed, options.first_seed + options.seeds), options.runs)
        print()
