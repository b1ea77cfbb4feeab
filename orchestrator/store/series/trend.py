"""The figures of each run, and when something happened."""

from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.store.database import Database
from orchestrator.store.schema import runs, summaries
from orchestrator.store.series.events import (
    EVENT_COLUMNS,
    INCIDENT_KINDS,
    EventKind,
    incident_starts,
    marked_runs,
)
from orchestrator.store.series.outline import Outline, Period


@dataclass(frozen=True)
class Trend:
    """``figures`` has an entry for each run of the ``outline``, which is NaN for a run without a map.

    ``eventful`` marks the runs with an event, and ``events`` holds the rising times of each kind.
    """

    outline: Outline
    figures: dict[str, Floats]
    eventful: Mask
    events: dict[EventKind, Floats]


def trend(database: Database, period: Period) -> Trend:
    """The covered share with its interval and threshold, the estimated error, the readings and the budget."""
    covered = summaries.c.share, summaries.c.share_low, summaries.c.share_high, summaries.c.threshold
    columns = *covered, runs.c.rmse, runs.c.accepted, runs.c.budget
    with database.reading() as connection:
        outline = Outline(connection, period, *columns, *EVENT_COLUMNS)
        incidents = incident_starts(connection, period)
    figures = {
        each.name: np.where(
            outline.done if each.name in ("accepted", "budget") else outline.in_unit,
            outline.numbers(each.name),
            np.nan,
        )
        for each in columns
    }
    marked = marked_runs(outline)
    times = {kind: outline.times[rows] for kind, rows in marked.items()}
    for kind in INCIDENT_KINDS:
        times[kind] = np.array([started for started, _, each in incidents if each == kind])
    return Trend(outline, figures, np.any(list(marked.values()), axis=0), times)
