"""Error per reading on public data, beside PyKrige and GPBoost. docs/accuracy.md describes the data.

python benchmarks/accuracy.py DATA [--only fleets|surveys|curves|target] [--seeds N] [--picture FILE]
"""

import argparse
from pathlib import Path

import numpy as np
import peers
from fleets import RADIO, Fleet, geometric_mean, rms, within_interval
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from orchestrator.mapping import Survey, reconstruct, strategy_named
from orchestrator.mapping.data.arrays import Floats

SURVEYS = (
    ("sic2004_routine_train", "sic2004_routine_test"),
    ("sic2004_joker_train", "sic2004_joker_test"),
    ("walker_sample", "walker_exhaustive"),
)
STRATEGIES = {
    "uniform": ("uniform", "coverage"),
    "energy-leverage": ("energy-leverage", "coverage"),
    "adaptive coverage": ("adaptive", "coverage"),
    "adaptive peaks": ("adaptive", "peaks"),
}
PEERS = (peers.pykrige, peers.gpboost_exact)
SHARES = (0.25, 0.5, 1, 2)


def trial(
    fleet: Fleet, label: str, seed: int, budget: int | None = None, target_error: float | None = None
) -> list[float]:
    """The three scores, the share inside 90 % intervals, the estimated error, and the readings taken."""
    name, objective = STRATEGIES[label]
    woken = fleet.woken_by(strategy_named(name, objective=objective, target_error=target_error), seed, budget)
    radio_map, test = fleet.map_from(woken), fleet.split(seed)[1]
    estimate = radio_map.at(fleet.xy_m[test])
    held = within_interval(estimate.values - fleet.values[test], estimate.std)
    return [*fleet.score(estimate.values, woken, seed), held, radio_map.quality.rmse or np.nan, len(woken)]


def peer_trial(fleet: Fleet, seed: int) -> list[tuple[float, float, float]]:
    sensors, test = fleet.split(seed)
    woken = sensors[peers.spread(fleet.xy_m[sensors], fleet.budget, seed)]
    known = fleet.xy_m[woken], fleet.values[woken]
    return [fleet.score(peer(*known, fleet.xy_m[test])[0], woken, seed) for peer in PEERS]


def fleets(data: Path, seeds: range) -> None:
    columns = ("RMSE", "ratio", "wrong side", "ratio", "from peak", "in 90 %", "est/true")
    print(" " * 20 + "".join(f"{column:>11}" for column in columns))
    found: dict[str, list[list[float]]] = {label: [] for label in ("better peer", *STRATEGIES)}
    for name in (*RADIO, "sic2004_joker"):
        fleet = Fleet.load(data / "fleets", name)
        print(f"{name}: {fleet.budget} of {len(fleet.values)} sensors")
        best = np.mean([peer_trial(fleet, seed) for seed in seeds], axis=0).min(axis=0)
        rows = {"better peer": [*best, np.nan, np.nan, fleet.budget]}
        for label in STRATEGIES:
            rows[label] = np.mean([trial(fleet, label, seed) for seed in seeds], axis=0).tolist()
        for label, (rmse, wrong, from_peak, held, estimated, _) in rows.items():
            figures = rmse, rmse / best[0], wrong, wrong / best[1], from_peak, held, estimated / rmse
            print(f"  {label:18}" + "".join(f"{figure:11.3f}" for figure in figures), flush=True)
            if name in RADIO:
                found[label].append([rmse / best[0], wrong / best[1], from_peak])
    print("The six radio fleets: geometric means of the ratios, and the mean dB from the peak")
    for label, listed in found.items():
        table = np.array(listed)
        rmse, wrong = geometric_mean(table[:, :2])
        print(
            f"  {label:18} RMSE {rmse:.3f} (worst {table[:, 0].max():.3f}), wrong side {wrong:.3f}, "
            f"from the peak {table[:, 2].mean():.2f} dB"
        )


def surveys(data: Path) -> None:
    for names in SURVEYS:
        known, asked = (Fleet.load(data / "surveys", name) for name in names)
        estimate = reconstruct(Survey(known.xy_m, known.values, known.unit)).at(asked.xy_m)
        errors = estimate.values - asked.values
        theirs = [rms(peer(known.xy_m, known.values, asked.xy_m)[0] - asked.values) for peer in PEERS]
        print(
            f"{known.name:22} RMSE {rms(errors):.2f}, PyKrige {theirs[0]:.2f}, GPBoost {theirs[1]:.2f}: "
            f"ratio {rms(errors) / min(theirs):.3f}; {within_interval(errors, estimate.std):.1%} in intervals"
        )


def target(data: Path, seeds: range) -> None:
    print("Target error: readings taken of a ceiling of half the fleet, and RMSE at the test points")
    for name, target_db in (("city_08", 4.5), ("duke_d", 5.0), ("powder_honors", 6.0)):
        fleet = Fleet.load(data / "fleets", name)
        for label in ("energy-leverage", "adaptive coverage"):
            runs = np.array([trial(fleet, label, seed, len(fleet.values) // 2, target_db) for seed in seeds])
            print(
                f"  {name:14} {target_db} dB  {label:18}{runs[:, -1].mean():5.0f} readings, "
                f"{runs[:, 0].mean():.2f} dB (worst {runs[:, 0].max():.2f})",
                flush=True,
            )


def curves(data: Path, seeds: range, picture: Path | None) -> None:
    """RMSE over that of uniform sampling at the usual budget, and dB from the peak, for the radio fleets."""
    radio = [Fleet.load(data / "fleets", name) for name in RADIO]

    def mean_scores(fleet: Fleet, label: str, share: float) -> Floats:
        return np.mean([trial(fleet, label, seed, round(share * fleet.budget)) for seed in seeds], axis=0)

    scores = {
        label: np.array([[mean_scores(fleet, label, share) for share in SHARES] for fleet in radio])
        for label in STRATEGIES
    }
    usual = scores["uniform"][:, [SHARES.index(1)], 0]
    lines = {
        label: np.array([geometric_mean(table[..., 0] / usual), table[..., 2].mean(axis=0)])
        for label, table in scores.items()
    }
    print(f"At {SHARES} times the usual budget")
    for label, (rmse, from_peak) in lines.items():
        print(f"  {label:18} RMSE {rmse.round(3).tolist()}, from the peak {from_peak.round(1).tolist()}")
    if picture:
        draw(lines, picture)


def draw(lines: dict[str, Floats], path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = (
        ("Error everywhere", "RMSE over uniform's at the usual budget"),
        ("Finding the peak", "Strongest reading, dB under the true peak"),
    )
    for row, (axes, (title, y_label)) in enumerate(zip(figure.subplots(1, 2), panels, strict=True)):
        for (label, line), colour, marker in zip(
            lines.items(), ("0.4", "C0", "C2", "C1"), "os^D", strict=True
        ):
            axes.plot(SHARES, line[row], color=colour, marker=marker, label=label)
        axes.set(
            title=title, xscale="log", xlabel="Readings, as a multiple of the usual budget", ylabel=y_label
        )
        axes.set_xticks(SHARES, ["¼", "½", "1", "2"])
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds fleets/ and surveys/")
    parser.add_argument("--only", choices=["fleets", "surveys", "curves", "target"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--picture", type=Path, help="where to draw the curves")
    options = parser.parse_args()
    if not (options.data / "fleets").is_dir() or options.seeds < 1:
        parser.error("give a folder that holds fleets/ and surveys/, and at least one seed")
    chosen = range(options.first_seed, options.first_seed + options.seeds)
    parts = {
        "surveys": lambda: surveys(options.data),
        "fleets": lambda: fleets(options.data, chosen),
        "target": lambda: target(options.data, chosen),
        "curves": lambda: curves(options.data, chosen, options.picture),
    }
    with threadpool_limits(1):
        for part in [options.only] if options.only else parts:
            parts[part]()
