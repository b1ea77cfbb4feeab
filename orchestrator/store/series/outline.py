"""The ended runs of a campaign in a period, as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.store.schema import runs, summaries

MAX_RUNS = 1_000_000
ROWS_AT_ONCE = 100


@dataclass(frozen=True)
class Period:
    """The runs of a campaign that began between these times, in seconds since the epoch, both included.

    Levels and errors are given only of the runs in ``unit``.
    """

    site: str
    campaign: str
    unit: str
    since: float | None = None
    until: float | None = None

    def holds(self) -> sa.ColumnElement[bool]:
        """The condition on the table of runs."""
        return sa.and_(
            runs.c.site == self.site,
            runs.c.campaign == self.campaign,
            runs.c.state != "running",
            sa.true() if self.since is None else runs.c.started >= self.since,
            sa.true() if self.until is None else runs.c.started <= self.until,
        )


def columns_of(result: sa.Result[*tuple[Any, ...]]) -> dict[str, list[Any]]:
    """A few rows at a time: tens of thousands at once would set off full garbage collections."""
    columns: dict[str, list[Any]] = {name: [] for name in result.keys()}  # noqa: SIM118
    for rows in result.partitions(ROWS_AT_ONCE):
        for column, part in zip(columns.values(), zip(*rows, strict=True), strict=True):
            column += part
    return columns


class Outline:
    """Columns of the runs and their summaries, in the order of time. An unknown number is NaN."""

    def __init__(self, connection: sa.Connection, period: Period, *columns: sa.ColumnElement[Any]) -> None:
        always = runs.c.started, runs.c.number, runs.c.id, runs.c.state
        unit = sa.func.coalesce(summaries.c.unit, runs.c.settings["unit"].as_string()).label("unit")
        degraded = runs.c.degraded.is_not(None).label("degraded")
        query = sa.select(*always, unit, degraded, summaries.c.run.is_(None).label("pending"), *columns)
        query = query.outerjoin_from(runs, summaries).where(period.holds()).limit(MAX_RUNS + 1)
        self._columns = columns_of(connection.execute(query))
        if len(self._columns["number"]) > MAX_RUNS:
            raise InputError(f"this period has over {MAX_RUNS:,} runs: narrow it with since and until")
        self._order = np.lexsort((self._columns["number"], self._columns["started"]))
        self._numbers: dict[str, Floats] = {}
        self.times: Floats = self.numbers("started")
        self.ids, self.states = self.texts("id"), self.texts("state")
        self.done: Mask = self.states == "done"
        self.degraded: Mask = self.numbers("degraded") > 0
        self.pending: Mask = self.done & (self.numbers("pending") > 0)
        self.in_unit: Mask = self.done & (self.texts("unit") == period.unit)

    def __len__(self) -> int:
        return len(self._order)

    def numbers(self, name: str) -> Floats:
        """A column of numbers or truths."""
        if name not in self._numbers:
            self._numbers[name] = np.array(self._columns[name], float)[self._order]
        return self._numbers[name]

    def texts(self, name: str) -> NDArray[np.object_]:
        """A column of texts, with None where there is none."""
        return np.array(self._columns[name], object)[self._order]
