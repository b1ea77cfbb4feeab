"""Which trials make up the three plots, and the other readings of the paper that are tried beside them."""

from dataclasses import dataclass, replace

from orchestrator.studies.paper.trials import ENERGY, LEVERAGE, UNIFORM, WEIGHTS, Assistance, Sampling, Trial

SEEDS = 50
QUICK_SEEDS = 6

KNN = "k-NN alone"
FILLER = "local polynomial alone (not in the paper)"
DIRECT = "completion alone"
FLAT_STD = 0.1
TENTH = Sampling(UNIFORM, 10)


@dataclass(frozen=True)
class Plot:
    """``curves`` holds a trial for each percentage on the horizontal axis."""

    name: str
    title: str
    axis: str
    curves: dict[str, dict[int, Trial]]


@dataclass(frozen=True)
class Variant:
    """The energy-modified scheme read in another way, and what it is held against."""

    scheme: str
    name: str
    trial: Trial
    baselines: dict[str, Trial]


@dataclass(frozen=True)
class Design:
    sampling: Plot
    interpolation: Plot
    assisted: Plot
    variants: list[Variant]

    @property
    def plots(self) -> tuple[Plot, Plot, Plot]:
        return self.sampling, self.interpolation, self.assisted

    def trials(self) -> list[Trial]:
        plotted = [trial for plot in self.plots for curve in plot.curves.values() for trial in curve.values()]
        varied = [trial for each in self.variants for trial in (each.trial, *each.baselines.values())]
        return list(dict.fromkeys(plotted + varied))


def design(*, quick: bool) -> Design:
    read = (10, 20, 40) if quick else (10, 20, 30, 40)
    filled = (10, 30, 50, 80) if quick else tuple(range(10, 90, 10))
    read_assisted = (5, 25, 45) if quick else (5, 15, 25, 35, 45)
    uniform = {percent: Sampling(UNIFORM, percent) for percent in read_assisted}
    return Design(
        Plot(
            "sampling",
            "Matrix completion",
            "Cells read (%)",
            {name: {p: Trial(Sampling(name, p)) for p in read} for name in WEIGHTS},
        ),
        Plot(
            "interpolation",
            "Assisted completion from 1,000 readings",
            "Cells interpolated (%)",
            _assisted_curves({p: (TENTH, p) for p in filled}),
        ),
        Plot(
            "assisted",
            "Assisted completion from 3,000 interpolated cells",
            "Cells read (%)",
            _assisted_curves({p: (sampling, 30) for p, sampling in uniform.items()})
            | {DIRECT: {p: Trial(sampling) for p, sampling in uniform.items()}},
        ),
        [] if quick else _sampling_variants() + _assisted_variants(),
    )


def _assisted_curves(points: dict[int, tuple[Sampling, int]]) -> dict[str, dict[int, Trial]]:
    curves = {
        name: {x: Trial(sampling, Assistance(name, filled)) for x, (sampling, filled) in points.items()}
        for name in WEIGHTS
    }
    for label, method in ((KNN, "knn"), (FILLER, "polynomial")):
        curves[label] = {x: Trial(sampling, method) for x, (sampling, _) in points.items()}
    return curves


def _sampling_variants() -> list[Variant]:
    plain = Sampling(ENERGY, 10)
    trials = {
        "as plotted": Trial(plain),
        "solved by SVT": Trial(plain, "svt"),
        "drawn as in a live campaign": Trial(replace(plain, live=True)),
        **{f"rank {rank}": Trial(replace(plain, rank=rank)) for rank in (1, 30)},
        "polynomial rough map": Trial(replace(plain, interpolator="polynomial")),
        "mapped by kriging": Trial(plain, "kriging"),
        "shadowing read as dB": Trial(replace(plain, shadowing_std=FLAT_STD)),
    }
    variants = []
    for name, trial in trials.items():
        baselines = {
            UNIFORM: replace(trial, sampling=replace(TENTH, shadowing_std=trial.sampling.shadowing_std)),
            LEVERAGE: replace(trial, sampling=replace(trial.sampling, strategy=LEVERAGE)),
        }
        variants.append(Variant("completion", name, trial, baselines))
    return variants


def _assisted_variants() -> list[Variant]:
    readings = [
        (f"{filler} filling{', readings kept' * keep}", TENTH, Assistance(ENERGY, 10, filler, keep))
        for keep in (False, True)
        for filler in ("polynomial", "knn", "kriging")
    ]
    readings.append(("shadowing read as dB", replace(TENTH, shadowing_std=FLAT_STD), Assistance(ENERGY, 10)))
    variants = []
    for name, sampling, assistance in readings:
        baselines = {w: Trial(sampling, replace(assistance, weighting=w)) for w in (UNIFORM, LEVERAGE)}
        baselines |= {
            KNN: Trial(sampling, "knn"),
            "its filler alone": Trial(sampling, assistance.interpolator),
        }
        variants.append(Variant("assisted", name, Trial(sampling, assistance), baselines))
    return variants
