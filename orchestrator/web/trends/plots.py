"""Series as the points of a plot. Thinning keeps each stretch's extremes, and every kind of event in it."""

import math
from typing import Any

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.store.series import levels, trend
from orchestrator.store.series.thinning import Buckets
from orchestrator.web.trends.models import Levels, Place, Trend

# A 90 % interval reaches this many standard deviations to each side.
Z_90 = 1.645
DIGITS = 5


def trend_plot(series: trend.Trend, unit: str, points: int) -> Trend:
    """The series in at most so many points."""
    outline, figures = series.outline, series.figures
    buckets = Buckets(outline.times, points)
    ranks = buckets.ranks(figures["share"])
    middle = ranks[:, 1]
    with_event = buckets.ranks(np.where(series.eventful, outline.times, np.nan))[:, 0]
    columns = {
        "time": buckets.spread(outline.times)[:, 1].tolist(),
        "runs": buckets.sizes.tolist(),
        "run": outline.ids[np.where(series.eventful[with_event], with_event, ranks[:, 0])].tolist(),
        "share": _known(figures["share"][ranks]),
        "interval": _known(np.column_stack([figures["share_low"][middle], figures["share_high"][middle]])),
        "threshold": _known(figures["threshold"][middle]),
        "rmse": _known(buckets.spread(figures["rmse"])),
        "readings": _known(buckets.spread(figures["accepted"]), 9),
        "budget": _known(buckets.spread(figures["budget"])[:, 1], 9),
    }
    marks = []
    for kind, times in series.events.items():
        own = Buckets(times, points)
        marks += _rows(time=times[own.first].tolist(), kind=[kind] * len(own), count=own.sizes.tolist())
    return Trend.model_validate(
        {
            "unit": unit,
            "runs": len(outline),
            "bucket_s": buckets.width_s,
            "pending": int(outline.pending.sum()),
            "points": _rows(**columns),
            "events": sorted(marks, key=lambda mark: mark["time"]),
        }
    )


def level_plot(series: levels.LevelSeries, place: Place, unit: str, points: int) -> Levels:
    """The runs that were looked up in at most so many points, and the readings in thrice as many."""
    rows = np.flatnonzero(series.looked_up)
    buckets = Buckets(series.times[rows], points)
    ranks = rows[buckets.ranks(series.values[rows])]
    middle = ranks[:, 1]
    columns = {
        "time": buckets.spread(series.times[rows])[:, 1].tolist(),
        "runs": buckets.sizes.tolist(),
        "run": series.ids[ranks[:, 0]].tolist(),
        "value": _known(series.values[ranks]),
        "interval": _known(series.values[middle, None] + series.std[middle, None] * (-Z_90, Z_90)),
        "far": series.far[middle].tolist(),
    }
    return Levels.model_validate(
        {
            "unit": unit,
            "runs": len(series.times),
            "bucket_s": buckets.width_s,
            "place": place,
            "estimated": len(rows),
            "points": _rows(**columns),
            "wakes": len(series.answers.runs),
            "readings": _readings(series, points),
        }
    )


def outcomes(answers: levels.Answers) -> Any:
    """Each wake-up's outcome, in words."""
    return np.select([~answers.replied, np.isnan(answers.values)], ["no reply", "not heard"], "heard")


def _readings(series: levels.LevelSeries, points: int) -> list[dict[str, Any]]:
    """Each is plotted at the start of its run, beside that run's estimate."""
    answers, times, told = series.answers, series.times[series.answers.runs], outcomes(series.answers)
    kept = []
    for outcome in np.unique(told):
        rows = np.flatnonzero(told == outcome)
        kept += rows[Buckets(times[rows], points).ranks(answers.values[rows])].ravel().tolist()
    rows = np.unique(np.array(kept, np.intp))
    return _rows(
        time=times[rows].tolist(), value=_known(answers.values[rows], 9), outcome=told[rows].tolist()
    )


def rounded(number: float, digits: int = DIGITS) -> float | None:
    """To so many significant digits. None for NaN."""
    return float(f"{number:.{digits}g}") if math.isfinite(number) else None


def _known(numbers: Floats, digits: int = DIGITS) -> list[Any]:
    if numbers.ndim == 1:
        return [rounded(number, digits) for number in numbers.tolist()]
    return [None if None in row else row for row in (_known(row, digits) for row in numbers)]


def _rows(**columns: list[Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
