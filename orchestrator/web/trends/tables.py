"""Series as CSV, with every run."""

import csv
import io
from typing import Any

import numpy as np

from orchestrator.formats.tables.formula_guard import guard
from orchestrator.mapping.data.arrays import Floats
from orchestrator.store.series.levels import LevelSeries
from orchestrator.store.series.trend import Trend
from orchestrator.web.trends.plots import DIGITS, Z_90, outcomes


def trend_csv(series: Trend) -> bytes:
    """A row for each ended run."""
    outline, figures = series.outline, series.figures
    return _table(
        time=_times(outline.times),
        run=outline.ids.tolist(),
        state=np.where(outline.degraded, "degraded", outline.states).tolist(),
        **{
            name: _numbers(figures[name])
            for name in ("threshold", "share", "share_low", "share_high", "rmse")
        },
        readings=_numbers(figures["accepted"], 9),
        budget=_numbers(figures["budget"], 9),
        changes=_numbers(outline.numbers("changes"), 9),
    )


def levels_csv(series: LevelSeries, node: str | None, sensor: str | None) -> bytes:
    """A row for each run with a map, and another for each further time that it woke the sensor."""
    answers = series.answers
    unwoken = np.setdiff1d(np.arange(len(series.times)), answers.runs)
    order = np.argsort(np.concatenate([answers.runs, unwoken]), kind="stable")
    rows = np.concatenate([answers.runs, unwoken])[order]

    def of_wakes(column: Any, blank: Any) -> Any:
        return np.concatenate([column, np.full(len(unwoken), blank)])[order]

    values, std = series.values[rows], series.std[rows]
    cases = ~series.looked_up[rows], np.isnan(values), series.degraded[rows], series.far[rows]
    return _table(
        time=_times(series.times[rows]),
        run=series.ids[rows].tolist(),
        value=_numbers(values),
        std=_numbers(std, 3),
        low=_numbers(values - Z_90 * std),
        high=_numbers(values + Z_90 * std),
        note=np.select(cases, ["not looked up", "not on the map", "degraded", "extrapolated"], "").tolist(),
        node=[guard((node or "").replace("\r", "\n"))] * len(rows),
        sensor=[guard((sensor or "").replace("\r", "\n"))] * len(rows),
        reading=_numbers(of_wakes(answers.values, np.nan), 9),
        outcome=of_wakes(outcomes(answers), "").tolist(),
    )


def _times(seconds: Floats) -> list[str]:
    moments = (seconds * 1000).astype("datetime64[ms]")
    return list(np.datetime_as_string(moments, timezone="UTC").tolist())


def _numbers(numbers: Floats, digits: int = DIGITS) -> list[str]:
    form = f"%.{digits}g"
    return ["" if text == "nan" else text for text in map(form.__mod__, numbers.tolist())]


def _table(**columns: list[Any]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue().encode(errors="replace")
