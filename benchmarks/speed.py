"""How fast a map is made, beside PyKrige and GPBoost, with one thread each.

python benchmarks/speed.py [--only scale|peers|floors]
"""

import argparse
import resource
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from orchestrator.mapping import (
    Grid,
    Samples,
    Situation,
    Survey,
    Unit,
    plan_round,
    reconstruct,
    strategy_named,
)
from sensor_sim.fields import LogDistanceField

FIELD = LogDistanceField(seed=1)


def readings(count):
    rng = np.random.default_rng(count)
    xy_m = rng.uniform(0, 2000, (count, 2))
    return xy_m, FIELD.values(xy_m) + rng.normal(0, FIELD.noise_std, count)


def timed(repeats, function, *arguments):
    """The least time, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def ours(xy_m, values, side):
    """All that a user gets by default: screening, the choice of method, values, std, far cells, sources."""
    return reconstruct(Survey(xy_m, values), grid=side, area=FIELD.area_m).values.ravel()


def beside_peers():
    import peers

    centres = Grid.covering(FIELD.area_m, 100).centres()
    truth = FIELD.values(centres)
    print("Fit, and predict with std on 100 x 100 cells")
    for count in (1000, 4000):
        xy_m, values = readings(count)
        own, estimate = timed(2, ours, xy_m, values, 100)
        print(
            f"{count:>6} readings  radiomap        {own:6.2f} s          "
            f"RMSE {np.sqrt(np.mean((estimate - truth) ** 2)):.2f} dB"
        )
        for peer in (peers.pykrige_window, peers.gpboost_vecchia):
            with threadpool_limits(1):
                seconds, (estimate, _) = timed(2, peer, xy_m, values, centres)
            rmse = np.sqrt(np.mean((estimate - truth) ** 2))
            print(f"{'':17}{peer.__name__:15} {seconds:6.2f} s {seconds / own:5.1f} x  RMSE {rmse:.2f} dB")


def by_floors():
    """Each floor has 150 scans of the same 10 transmitters."""
    rng, seconds = np.random.default_rng(0), {}
    for count in (2, 5, 20):
        sources = rng.uniform(0, (60, 60, 3.5 * count), (10, 3))
        scans = np.column_stack([rng.uniform(0, 60, (150 * count, 2)), 3.5 * (np.arange(150 * count) // 150)])
        distance = np.hypot(np.linalg.norm(scans[:, None] - sources, axis=2), 2)
        levels = -35 - 28 * np.log10(distance) + rng.normal(0, 3, distance.shape)
        scan, source = np.indices(levels.shape).reshape(2, -1)
        survey = Survey(scans[scan, :2], levels.ravel(), transmitters=source, floors=scan // 150)
        seconds[count] = timed(1, reconstruct, survey)[0]
        share = 2 * seconds[count] / count / seconds[2]
        print(f"{count:>3} floors {seconds[count]:5.1f} s: each takes {share:.2f} of what one of two does")


def at_scale():
    xy_m, values = readings(100_000)
    tenth = timed(2, ours, xy_m[:10_000], values[:10_000], 316)[0]
    whole = timed(1, ours, xy_m, values, 1000)[0]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"10,000 readings onto 316 x 316: {tenth:.1f} s")
    print(
        f"100,000 readings onto 1000 x 1000: {whole:.1f} s, {whole / tenth:.1f} x that; peak {peak_mb:.0f} MB"
    )

    small = timed(2, ours, xy_m[:10_000], values[:10_000], 100)[0]
    print(f"10,000 readings onto 100 x 100: {small:.1f} s")
    print("Planning the last round of a budget of 10,000, for 100,000 sensors")
    unread = np.arange(100_000) >= 9125
    samples = Samples(xy_m[~unread], values[~unread], Unit("dBm"), np.zeros(9125, bool))
    grid = Grid.covering(FIELD.area_m, 100)
    for name, objective, number in (
        ("energy-leverage", "coverage", 1),
        ("adaptive", "coverage", 8),
        ("adaptive", "peaks", 8),
    ):
        situation = Situation(xy_m, unread, samples, grid, 10_000, 875, number)
        seconds = timed(2, plan_round, strategy_named(name, objective=objective), situation, 0)[0]
        label = objective if name == "adaptive" else name
        print(
            f"  {label:16}{seconds:5.2f} s: {seconds / whole:.2f} of the large map, "
            f"{seconds / small:.2f} of the small"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["scale", "peers", "floors"])
    only = parser.parse_args().only
    # Before the peers, whose memory would count towards the peak.
    for name, part in (("scale", at_scale), ("peers", beside_peers), ("floors", by_floors)):
        if only in (None, name):
            part()
