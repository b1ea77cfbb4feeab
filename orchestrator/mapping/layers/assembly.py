"""The map of a survey with several transmitters or floors."""

from dataclasses import replace

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.coverage.silence import audible_cells
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.outline import Outline
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.interfaces import Reconstructor
from orchestrator.mapping.layers.atlas import Atlas
from orchestrator.mapping.layers.hot_spots import of_unmapped
from orchestrator.mapping.layers.scans import MIN_POSITIONS, Scans
from orchestrator.mapping.maps.layers import CELL_ARRAYS, COVERED_DBM, Layers, Transmitter
from orchestrator.mapping.maps.quality import Finding
from orchestrator.mapping.maps.radio_map import RadioMap
from orchestrator.mapping.methods.kriging import Kriging
from orchestrator.mapping.quality.error import reading_gaps
from orchestrator.mapping.quality.findings import FEW_POSITIONS, about_area, about_site
from orchestrator.mapping.quality.sentences import statement

MAX_FLOOR_CELLS = 8_000_000


def map_layers(
    readings: Readings,
    frame: Frame,
    grid: Grid,
    method: str | Reconstructor = "auto",
    sensors_m: Floats | None = None,
    *,
    drop_outliers: bool = False,
    threshold: float | None = None,
    outline: Outline | None = None,
) -> RadioMap:
    """The strongest signal of ``mappable`` readings, with its ``layers``. ``threshold`` is in their unit."""
    if method not in ("auto", "kriging", Kriging()):
        name = method if isinstance(method, str) else type(method).__name__
        raise InputError(
            f"method {name[:60]!r} maps one layer, and these readings have several transmitters or floors: "
            "use auto or kriging, or keep the readings of one layer only"
        )
    atlas = Atlas(readings, frame, grid, drop_outliers)
    scans, (suspect, dropped) = atlas.model.scans, atlas.screened
    if len(scans.floors) * grid.size > MAX_FLOOR_CELLS:
        raise InputError(
            f"{len(scans.floors)} floors of {grid.size:,} cells are past the limit of {MAX_FLOOR_CELLS:,}"
        )
    if threshold is None:
        in_dbm = readings.unit.label.lower() == "dbm"
        threshold = COVERED_DBM if in_dbm else float(np.median(scans.scale.from_db(scans.strongest_db)))
    floors = [atlas.floor_arrays(floor, threshold) for floor in range(len(scans.floors))]
    arrays = {name: np.stack([floor.pop(name) for floor in floors]) for name in (*CELL_ARRAYS, "uplift")}
    layers = Layers(
        tuple(scans.floors),
        atlas.transmitters(),
        scans.listing,
        threshold,
        scans.left_out,
        source=atlas,
        **arrays,
    )
    by_floor, silent = [scans.floor == floor for floor in range(len(scans.floors))], scans.heard_nothing
    radio_map = replace(
        atlas.floor_map(layers),
        gap_m=np.stack([reading_gaps(scans.xy_m[rows], grid) for rows in by_floor]),
        audible=np.stack([audible_cells(scans.xy_m[rows], silent[rows], grid) for rows in by_floor])
        if silent.any()
        else None,
    ).clipped(outline)
    rmse, rmse_extrapolated = radio_map.errors_from_std()

    findings = [Finding("left_out", {"count": n, "cause": cause}) for cause, n in readings.left_out.items()]
    if len(scans.xy_m) < FEW_POSITIONS:
        findings.append(Finding("few_positions", {"count": len(scans.xy_m)}))
    if readings.below_floor.all():
        findings.append(Finding("nothing_heard"))
    counts = {
        "outliers_dropped": int(dropped.sum()),
        "outliers_used": int(suspect.sum()) - int(dropped.sum()),
        "heard_once": len(of_unmapped(scans).levels),
    }
    findings += [Finding(kind, {"count": count}) for kind, count in counts.items() if count]
    xy_m = frame.to_metres(readings.positions)
    findings += (
        about_site(xy_m, outline, scans.floors) if outline else about_area(xy_m, sensors_m, frame, grid)
    )
    quality = replace(
        radio_map.quality,
        rmse=rmse,
        rmse_extrapolated=rmse_extrapolated,
        suspects=readings.rows[suspect].tolist(),
        left_out=readings.left_out,
        warnings=[*map(statement, findings), *_warnings(scans)],
        findings=findings,
    )
    return replace(radio_map, quality=quality)


def named_transmitter(readings: Readings, frame: Frame, grid: Grid) -> Transmitter | None:
    """The located transmitter of a survey of one layer, if the readings name it and heard it."""
    if not (readings.transmitters[~readings.below_floor] != "").any():
        return None
    return Atlas(readings, frame, grid).transmitters()[0]


def _warnings(scans: Scans) -> list[str]:
    warnings = []
    if scans.left_out:
        layers = "1 layer is" if scans.left_out == 1 else f"{scans.left_out:,} layers are"
        warnings.append(f"{layers} left out: heard at fewer than {MIN_POSITIONS} positions")
    if 0 < np.diff(scans.counts.indptr).max() < MIN_POSITIONS <= len(scans.xy_m):
        warnings.append(
            f"no transmitter was heard at {MIN_POSITIONS} positions: the map only repeats the readings"
        )
    numbers = [name.lstrip("0").removesuffix(".0").casefold() for name in scans.floors]
    if alike := [
        name for name, number in zip(scans.floors, numbers, strict=True) if numbers.count(number) > 1
    ]:
        warnings.append(f"the floors {' and '.join(repr(name[:40]) for name in alike[:4])} are mapped apart")
    if scans.listing == "serving":
        warnings.append("only the serving transmitter is listed: each is extrapolated where another serves")
    return warnings
