"""The method ``auto``: kriging, unless cross-validation shows another method to be clearly better."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import evenly, nearest
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.interfaces import Model, Reconstructor
from orchestrator.mapping.methods.completion import NuclearNorm
from orchestrator.mapping.methods.knn import NearestNeighbours
from orchestrator.mapping.methods.kriging import Kriging
from orchestrator.mapping.methods.other import BesideKriging
from orchestrator.mapping.model.estimates import Kriged, in_unit

MIN_POSITIONS = 20
MAX_HELD_OUT = 2000
# Another method must lower the held-out RMSE by this share, and by so many standard errors.
MIN_GAIN, EVIDENCE = 0.05, 2.5
# Completion is tried where it can win and is quick. Kriging must leave it much to explain.
MIN_UNEXPLAINED = 0.6
MIN_COMPLETION_POSITIONS, MIN_COMPLETION_SHARE, MAX_COMPLETION_CELLS = 300, 0.05, 40_000

_RIVALS: dict[str, Reconstructor] = {"knn": NearestNeighbours(), "nuclear": NuclearNorm()}


@dataclass(frozen=True)
class Choice:
    """``candidates`` holds the cross-validated RMSE of each method tried."""

    method: str
    model: Model
    reason: str = ""
    candidates: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def choose_method(samples: Samples, grid: Grid, kriged: Kriged | None = None) -> Choice:
    """``kriged`` is the kriging of these samples, if that is at hand."""
    kriged = kriged or Kriging().fit(samples, grid)
    if not np.ptp(kriged.posterior.scans.levels):
        return Choice("kriging", kriged, "the readings are the same everywhere")
    if len(kriged.posterior.scans.levels) < MIN_POSITIONS:
        return Choice("kriging", kriged, "there are too few readings to compare methods")
    errors = _held_out_errors(kriged, samples, grid)
    rmse = {name: float(np.sqrt(np.mean(error**2))) for name, error in errors.items()}
    figures = ", ".join(f"{name} {rmse[name]:.3g}" for name in sorted(rmse, key=rmse.__getitem__))
    evidence = f"RMSE on {len(errors['kriging']):,} held-out readings: {figures}"
    best = min(rmse, key=rmse.__getitem__)
    if best == "kriging":
        return Choice(best, kriged, f"lowest {evidence}", rmse)
    gains = (errors["kriging"] / rmse["kriging"]) ** 2 - (errors[best] / rmse["kriging"]) ** 2
    luck = gains.std() / np.sqrt(len(gains))
    if rmse[best] > (1 - MIN_GAIN) * rmse["kriging"] or gains.mean() < EVIDENCE * luck:
        return Choice("kriging", kriged, f"no other method is clearly better; {evidence}", rmse)
    model = _RIVALS[best].fit(samples, grid)
    checked = BesideKriging(best, model, kriged, rmse[best] / rmse["kriging"])
    return Choice(best, checked, f"lowest {evidence}", rmse, tuple(getattr(model, "warnings", ())))


def _held_out_errors(kriged: Kriged, samples: Samples, grid: Grid) -> dict[str, Floats]:
    """Whole positions are held out, or repeats would vouch for each other."""
    posterior = kriged.posterior
    points, levels, found = posterior.leave_one_out(int(posterior.scans.listed[0]))
    xy_m, values, held_out = (
        points.xy_m,
        posterior.scans.scale.inverse(levels),
        in_unit(posterior, found).values,
    )
    completes = (
        len(values) >= MIN_COMPLETION_POSITIONS
        and grid.size <= MAX_COMPLETION_CELLS
        and np.std(held_out - values) > MIN_UNEXPLAINED * np.std(values)
        and len(np.unique(grid.cell_of(xy_m))) >= MIN_COMPLETION_SHARE * grid.size
    )
    # Completion has no cheap way to leave out one position at a time, so it loses a tenth of them at once.
    held = evenly(len(values), min(MAX_HELD_OUT, len(values) // 10 if completes else len(values)))
    others = nearest(KDTree(xy_m), xy_m[held], NearestNeighbours.neighbours + 1)[1][:, 1:]
    estimates = {"kriging": held_out[held], "knn": values[others].mean(axis=1)}
    if completes:
        rest = samples.take(KDTree(xy_m[held]).query(samples.xy_m)[0] > 1e-6 * posterior.scans.side_m)
        estimates["nuclear"] = _RIVALS["nuclear"].fit(rest, grid).predict(xy_m[held]).values
    return {name: estimate - values[held] for name, estimate in estimates.items()}
