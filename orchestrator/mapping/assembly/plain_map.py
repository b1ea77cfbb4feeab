"""The map of a survey with one layer: its choice of method, and its sources."""

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.assembly.layers import LayerMaps
from orchestrator.mapping.assembly.site_model import SiteModel
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.data.scans import MIN_POSITIONS
from orchestrator.mapping.interfaces import Estimate
from orchestrator.mapping.maps.quality import Quality, Source
from orchestrator.mapping.maps.radio_map import RadioMap
from orchestrator.mapping.methods.auto import Choice, choose_method
from orchestrator.mapping.methods.knn import NearestNeighbours
from orchestrator.mapping.methods.kriging import Kriging
from orchestrator.mapping.methods.other import BesideKriging
from orchestrator.mapping.model.estimates import Kriged, in_unit
from orchestrator.mapping.quality.error import estimated_error, surveyed_cells
from orchestrator.mapping.quality.peaks import MAX_SOURCES, find_peaks
from orchestrator.mapping.threads import one_thread


def plain_map(site: SiteModel, inside: Mask) -> RadioMap:
    """``inside`` marks the cells of the site."""
    scans, grid, maps = site.scans, site.grid, LayerMaps(site)
    index, kriged = int(scans.listed[0]), Kriged(site.posterior)
    rows = site.rows_of(index, 0) | (len(scans.ids) == 1 and not scans.left_out)
    with one_thread():
        choice = _choice(maps, site.samples.take(rows & site.screening.fitted), kriged)
    found = (
        site.posterior.predict(kriged.points(grid.centres()))
        if choice.model is kriged or scans.is_censored
        else None
    )
    estimate = (
        in_unit(site.posterior, found)
        if found and choice.model is kriged
        else choice.model.predict(grid.centres())
    )
    far = site.far(0)
    if (spots_m := site.samples.xy_m[site.screening.peak]).size:
        far = far & ~np.isin(np.arange(grid.size), grid.cell_of(spots_m[grid.contains(spots_m)])).reshape(
            grid.shape
        )
    quality = Quality(
        choice.method,
        choice.reason,
        len(site.readings),
        estimated_error(choice.model, grid, surveyed_cells(far | ~inside) & inside, estimate),
        choice.candidates,
        _sources(site, estimate, far | ~inside, inside),
        warnings=list(choice.warnings),
        rmse_extrapolated=estimated_error(choice.model, grid, far & inside, estimate),
    )
    std, rmse = (each if each is None else each.reshape(grid.shape) for each in (estimate.std, estimate.rmse))
    audible: Floats | None = None if scans.heard_any else np.zeros((1, *grid.shape))
    if found and scans.is_censored and scans.heard_any:
        audible = found.heard.reshape(1, *grid.shape).round(3)
    return RadioMap(
        grid,
        site.frame,
        site.readings.unit,
        estimate.values.reshape(grid.shape),
        std,
        far,
        quality,
        choice.model,
        transmitter=site.transmitter(index) if scans.ids[index] and scans.heard_any else None,
        floor=scans.floors[0] or None,
        audible=audible,
        rmse=rmse,
        draws=None if std is None else maps.draws(index, scans.floors[0]),
    )


def _choice(maps: LayerMaps, samples: Samples, kriged: Kriged) -> Choice:
    site = maps.site
    is_kriging, too_few = isinstance(site.reconstructor, Kriging), len(site.scans.xy_m) < MIN_POSITIONS
    if too_few and (is_kriging or isinstance(site.method, str)):
        return Choice(
            "knn", NearestNeighbours(1).fit(samples, site.grid), "there are too few positions to fit a model"
        )
    if not site.posterior.scene and (site.method == "auto" or (site.prior and not site.posterior.prior)):
        return choose_method(samples, site.grid, kriged)
    if is_kriging:
        return Choice(maps.method, kriged)
    model = site.reconstructor.fit(samples, site.grid)
    checked = BesideKriging(maps.method, model, None if too_few else kriged)
    return Choice(maps.method, checked, warnings=tuple(getattr(model, "warnings", ())))


def _sources(site: SiteModel, estimate: Estimate, far: Mask, inside: Mask) -> list[Source]:
    """The peaks of the map, and then the unconfirmed hot spots; of each the strongest first."""
    if estimate.std is None:
        return []
    grid, samples = site.grid, site.samples
    errors = estimate.std if estimate.rmse is None else estimate.rmse
    usual_error = float(np.median(errors[surveyed_cells(far).ravel()]))
    cells = np.array(find_peaks(estimate.values.reshape(grid.shape), far, usual_error), np.intp)
    on_site = grid.contains(samples.xy_m) & inside.ravel()[grid.cell_of(samples.xy_m)]
    lone = np.flatnonzero(site.screening.unconfirmed & on_site)
    lone = lone[np.argsort(-samples.values[lone], kind="stable")]
    lone = lone[np.sort(np.unique(grid.cell_of(samples.xy_m[lone]), return_index=True)[1])][:MAX_SOURCES]
    # A lone reading makes a peak of its own, which is no second source.
    cells = cells[KDTree(samples.xy_m[lone]).query(grid.centres()[cells])[0] > np.hypot(*grid.step_m)]
    cells = cells[_located(site, grid.centres()[cells])]
    groups = (
        (grid.centres()[cells], estimate.values[cells], True),
        (samples.xy_m[lone], samples.values[lone], False),
    )
    return [
        Source((x, y), value, confirmed)
        for xy_m, values, confirmed in groups
        for (x, y), value in zip(site.frame.to_positions(xy_m).tolist(), values.tolist(), strict=True)
    ]


def _located(site: SiteModel, peaks_m: Floats) -> Mask:
    """Shadowing makes peaks too.

    Where the locator has found sources, only the peak nearest to each is one.
    """
    locations = site.posterior.locations(int(site.scans.listed[0]))
    if not (locations and len(peaks_m)):
        return np.ones(len(peaks_m), bool)
    return np.isin(np.arange(len(peaks_m)), KDTree(peaks_m).query([each.xy_m for each in locations])[1])
