"""A lopsided field, and runs over it made without a broker."""

from datetime import UTC, datetime

import numpy as np
from pyproj import Geod

from orchestrator.campaign.result import Reading, RunResult
from orchestrator.mapping import Survey, reconstruct

SIZE_M = np.array([900.0, 400.0])
PEAK_M = np.array([180.0, 310.0])
HELSINKI = (24.9, 60.2)


def signal(xy_m):
    return -50 - 30 * np.log10(np.hypot(*(xy_m - PEAK_M).T) / 40 + 1)


def lattice():
    """Rows of 17 sensors, and one more at the peak."""
    x, y = np.meshgrid(np.linspace(0, SIZE_M[0], 17), np.linspace(0, SIZE_M[1], 8))
    return np.vstack([np.column_stack([x.ravel(), y.ravel()]), PEAK_M])


def on_earth(xy_m, corner=HELSINKI):
    east, north = np.atleast_2d(xy_m).T
    start = np.full(len(east), corner[0]), np.full(len(east), corner[1])
    lon, lat, _ = Geod(ellps="WGS84").fwd(*start, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return np.column_stack([lon, lat])


def metres_between(one, other):
    return Geod(ellps="WGS84").inv(*one, *other)[2]


def run_of(positions, values, *, names=("gw",), below=(), report=None, area=None, grid=45, **survey):
    count = len(values)
    floor, rounds = np.isin(np.arange(count), below), 1 + (np.arange(count) % 3 == 0)
    survey = Survey(positions, values, below_floor=floor, rounds=rounds, **survey)
    readings = [
        Reading(
            names[row % len(names)],
            f"{row:03d}",
            tuple(positions[row].tolist()),
            None if np.isnan(values[row]) else float(values[row]),
            bool(floor[row]),
            int(rounds[row]),
            datetime(2026, 5, 1, 12, 0, row % 60, tzinfo=UTC),
            0.25,
        )
        for row in range(count)
    ]
    radio_map = reconstruct(survey, method="kriging", grid=grid, area=area)
    return RunResult("run-1", radio_map, readings, report or {}, positions, None)


def geographic_run(corner=HELSINKI, **options):
    return run_of(on_earth(lattice(), corner), signal(lattice()), geographic=True, **options)


def as_csv(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"
