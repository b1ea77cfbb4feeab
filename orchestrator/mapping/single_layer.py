"""The map of one transmitter on one floor, with all that is known of its quality."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.errors import InputError
from orchestrator.mapping.catalogue import method_named
from orchestrator.mapping.coverage.silence import audible_cells
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.outline import Outline
from orchestrator.mapping.data.positions import DistinctPositions
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.interfaces import Estimate, Model, Reconstructor
from orchestrator.mapping.maps.quality import Quality, Source
from orchestrator.mapping.maps.radio_map import RadioMap
from orchestrator.mapping.methods.auto import Choice, choose_method
from orchestrator.mapping.methods.knn import NearestNeighbours
from orchestrator.mapping.methods.kriging.method import Kriging, KrigingMethod
from orchestrator.mapping.priors.choice import choose_with_prior
from orchestrator.mapping.priors.method import KrigingWithPrior
from orchestrator.mapping.quality.error import (
    WithReferenceStd,
    estimated_error,
    far_cells,
    reading_gaps,
    surveyed_cells,
)
from orchestrator.mapping.quality.findings import MIN_POSITIONS, about_area, about_readings, about_site
from orchestrator.mapping.quality.hot_spots import WithHotSpots
from orchestrator.mapping.quality.outliers import Screening, screen
from orchestrator.mapping.quality.peaks import MAX_SOURCES, find_peaks
from orchestrator.mapping.quality.sentences import statement
from orchestrator.mapping.threads import one_thread


def map_layer(
    readings: Readings,
    frame: Frame,
    grid: Grid,
    method: str | Reconstructor,
    sensors_m: Floats | None = None,
    *,
    drop_outliers: bool = False,
    outline: Outline | None = None,
) -> RadioMap:
    """There is at least one mappable reading. ``sensors_m`` is the fleet that the grid was laid out for."""
    samples, centres = readings.samples(frame), grid.centres()
    screening = screen(samples).without_suspects() if drop_outliers else screen(samples)
    fitted, kept = samples.take(screening.fitted), samples.take(~screening.dropped)
    positions = DistinctPositions.of(fitted.xy_m)
    far = far_cells(positions if len(kept) == len(fitted) else DistinctPositions.of(kept.xy_m), grid)
    floor = readings.floors[0] or None
    inside = np.ones(grid.shape, bool) if outline is None else outline.cells(grid, floor)
    with one_thread():
        if isinstance(method, KrigingWithPrior):
            choice, effect = choose_with_prior(method, fitted, grid, surveyed_cells(far | ~inside) & inside)
        else:
            choice, effect = _fit(method, fitted, positions, grid), None
        smooth = _on_cells(choice, centres)
        if smooth.std is None and len(positions) >= MIN_POSITIONS:
            choice = replace(choice, model=WithReferenceStd(choice.model, Kriging().fit(fitted, grid)))
            smooth = _on_cells(choice, centres)
    model, estimate = choice.model, smooth
    if screening.peak.any():
        usual = screening.fitted & ~screening.peak
        model = WithHotSpots.of(model, samples, screening.peak, screening.excess_db, usual, grid)
        estimate = model.added_to(smooth, centres)
    findings = [
        *about_readings(samples, len(positions), screening, readings.left_out),
        *(
            about_site(samples.xy_m, outline, [floor or ""])
            if outline
            else about_area(samples.xy_m, sensors_m, frame, grid)
        ),
    ]
    quality = Quality(
        choice.method,
        choice.reason,
        len(samples),
        estimated_error(choice.model, grid, surveyed_cells(far | ~inside) & inside, estimate),
        choice.candidates,
        _sources(smooth, far | ~inside, inside, frame, grid, samples, screening),
        readings.rows[screening.suspect].tolist(),
        readings.left_out,
        [*map(statement, findings), *choice.warnings],
        findings,
        rmse_extrapolated=estimated_error(choice.model, grid, far & inside, estimate),
        prior=effect,
    )
    values = estimate.values.reshape(grid.shape)
    std = None if estimate.std is None else estimate.std.reshape(grid.shape)
    return RadioMap(
        grid,
        frame,
        samples.unit,
        values,
        std,
        far,
        quality,
        _Exact.of(model, kept) if choice.exact else model,
        floor=floor,
        gap_m=reading_gaps(positions.xy_m, grid)[None],
        audible=audible_cells(kept.xy_m, kept.below_floor, grid)[None] if kept.below_floor.any() else None,
        rmse=None if estimate.rmse is None else estimate.rmse.reshape(grid.shape),
    ).clipped(outline)


@dataclass(frozen=True)
class _Exact:
    """At the very position of a reading the estimate is that reading: the fading there is known.

    Cells do not use this, since a cell stands for more ground than its centre.
    """

    model: Model
    tree: KDTree
    values: Floats
    within_m: float

    @classmethod
    def of(cls, model: Model, samples: Samples) -> "_Exact":
        positions = DistinctPositions.of(samples.xy_m)
        heard = positions.mean(np.where(samples.below_floor, np.nan, samples.values))
        within_m = min(0.02, 1e-4 * positions.reach_m())
        return cls(model, KDTree(positions.xy_m), np.append(heard, np.nan), within_m)

    def predict(self, xy_m: Floats) -> Estimate:
        estimate = self.model.predict(xy_m)
        read = self.values[self.tree.query(xy_m, distance_upper_bound=self.within_m)[1]]
        return replace(estimate, values=np.where(np.isnan(read), estimate.values, read))


def _fit(method: str | Reconstructor, samples: Samples, positions: DistinctPositions, grid: Grid) -> Choice:
    if isinstance(method, str):
        name, reconstructor = method, Kriging() if method == "auto" else method_named(method)
    else:
        name = method.label if isinstance(method, KrigingMethod) else type(method).__name__
        reconstructor = method
    exact = isinstance(reconstructor, KrigingMethod)
    if len(positions) < MIN_POSITIONS and (isinstance(method, str) or exact):
        return Choice(
            "knn", NearestNeighbours(1).fit(samples, grid), "there are too few positions to fit a model"
        )
    if method == "auto":
        return choose_method(samples, grid)
    model = reconstructor.fit(samples, grid)
    return Choice(name, model, exact=exact, warnings=tuple(getattr(model, "warnings", ())))


def _on_cells(choice: Choice, centres: Floats) -> Estimate:
    """A user's method is checked here."""
    found = choice.model.predict(centres)
    given = found.values, found.std, None if found.std is None else getattr(found, "rmse", None)
    layers = [np.asarray(layer, float) for layer in given if layer is not None]
    if any(layer.shape != (len(centres),) or not np.isfinite(layer).all() for layer in layers):
        raise InputError(f"method {choice.method} must give one finite number for each point")
    return Estimate(*layers)


def _sources(
    smooth: Estimate,
    far: Mask,
    inside: Mask,
    frame: Frame,
    grid: Grid,
    samples: Samples,
    screening: Screening,
) -> list[Source]:
    """The peaks of the map, and then the unconfirmed hot spots; of each the strongest first."""
    if smooth.std is None:
        return []
    errors = smooth.std if smooth.rmse is None else smooth.rmse
    usual_error = float(np.median(errors[surveyed_cells(far).ravel()]))
    cells = find_peaks(smooth.values.reshape(grid.shape), far, usual_error)
    on_site = grid.contains(samples.xy_m) & inside.ravel()[grid.cell_of(samples.xy_m)]
    lone = np.flatnonzero(screening.unconfirmed & on_site)
    lone = lone[np.argsort(-samples.values[lone], kind="stable")]
    lone = lone[np.sort(np.unique(grid.cell_of(samples.xy_m[lone]), return_index=True)[1])][:MAX_SOURCES]
    # A lone reading that stayed in the fit makes a peak of its own, which is no second source.
    peaks_m = grid.centres()[cells]
    alone = KDTree(samples.xy_m[lone]).query(peaks_m)[0] > np.hypot(*grid.step_m)
    groups = (
        (peaks_m[alone], smooth.values[cells][alone], True),
        (samples.xy_m[lone], samples.values[lone], False),
    )
    return [
        Source((x, y), value, confirmed)
        for xy_m, values, confirmed in groups
        for (x, y), value in zip(frame.to_positions(xy_m).tolist(), values.tolist(), strict=True)
    ]
