"""The method ``auto``: kriging, unless cross-validation shows another method to be clearly better."""

from dataclasses import dataclass, field

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import evenly, nearest
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.interfaces import Model, Reconstructor
from orchestrator.mapping.methods.completion import NuclearNorm
from orchestrator.mapping.methods.knn import NearestNeighbours
from orchestrator.mapping.methods.kriging.method import Kriged, Kriging
from orchestrator.mapping.methods.kriging.tiles import LARGE
from orchestrator.mapping.quality.error import WithReferenceStd

MIN_POSITIONS = 20
MAX_HELD_OUT = 2000
MIN_GAIN = 0.05
# Completion is tried where it can win and is quick. In a large survey, kriging must leave it much to explain.
MIN_UNEXPLAINED = 0.4
MIN_COMPLETION_POSITIONS, MIN_COMPLETION_SHARE, MAX_COMPLETION_CELLS = 300, 0.05, 40_000

_RIVALS: dict[str, Reconstructor] = {"knn": NearestNeighbours(), "nuclear": NuclearNorm()}


@dataclass(frozen=True)
class Choice:
    """``candidates`` holds the cross-validated RMSE of each method tried.

    An ``exact`` method passes through the readings.
    """

    method: str
    model: Model
    reason: str = ""
    candidates: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    exact: bool = False


def choose_method(samples: Samples, grid: Grid) -> Choice:
    kriged = Kriging().fit(samples, grid)
    if not isinstance(kriged, Kriged):
        return Choice("kriging", kriged, "the readings are the same everywhere", exact=True)
    heard = np.flatnonzero(~kriged.below_floor)
    if len(heard) < MIN_POSITIONS:
        return Choice("kriging", kriged, "there are too few readings to compare methods", exact=True)
    errors = _held_out_errors(kriged, heard, samples, grid)
    rmse = {name: float(np.sqrt(np.mean(error**2))) for name, error in errors.items()}
    figures = ", ".join(f"{name} {rmse[name]:.3g}" for name in sorted(rmse, key=rmse.__getitem__))
    evidence = f"RMSE on {len(errors['kriging']):,} held-out readings: {figures}"
    best = min(rmse, key=rmse.__getitem__)
    if best == "kriging":
        return Choice(best, kriged, f"lowest {evidence}", rmse, exact=True)
    gains = (errors["kriging"] / rmse["kriging"]) ** 2 - (errors[best] / rmse["kriging"]) ** 2
    if rmse[best] > (1 - MIN_GAIN) * rmse["kriging"] or gains.mean() < 2.5 * gains.std() / np.sqrt(
        len(gains)
    ):
        return Choice("kriging", kriged, f"no other method is clearly better; {evidence}", rmse, exact=True)
    model = _RIVALS[best].fit(samples, grid)
    checked = WithReferenceStd(model, kriged, rmse[best] / rmse["kriging"])
    return Choice(best, checked, f"lowest {evidence}", rmse, tuple(getattr(model, "warnings", ())))


def _held_out_errors(kriged: Kriged, heard: Indices, samples: Samples, grid: Grid) -> dict[str, Floats]:
    """Whole positions are held out, or repeats would vouch for each other."""
    xy_m, values = kriged.positions.xy_m, kriged.values
    held_out = kriged.held_out()
    completes = (
        len(heard) >= MIN_COMPLETION_POSITIONS
        and grid.size <= MAX_COMPLETION_CELLS
        and (len(heard) <= LARGE or np.std(held_out - values) > MIN_UNEXPLAINED * np.std(values))
        and len(np.unique(grid.cell_of(xy_m))) >= MIN_COMPLETION_SHARE * grid.size
    )
    # Completion has no cheap way to leave out one position at a time, so it loses a tenth of them at once.
    held = heard[evenly(len(heard), min(MAX_HELD_OUT, len(heard) // 10 if completes else len(heard)))]
    others = nearest(kriged.field.tree, xy_m[held], NearestNeighbours.neighbours + 1)[1][:, 1:]
    estimates = {"kriging": held_out[held], "knn": values[others].mean(axis=1)}
    if completes:
        rest = samples.take(~np.isin(kriged.positions.of_reading, held))
        estimates["nuclear"] = _RIVALS["nuclear"].fit(rest, grid).predict(xy_m[held]).values
    return {name: estimate - values[held] for name, estimate in estimates.items()}
