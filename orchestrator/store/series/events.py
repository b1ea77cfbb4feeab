"""What happened to a campaign. Its runs tell of their own events, also in a store without incidents."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa

from orchestrator.campaign.engine.trust import SensorName
from orchestrator.mapping.data.arrays import Mask
from orchestrator.store.database import Database
from orchestrator.store.schema import incidents, maps, runs, summaries
from orchestrator.store.series.outline import Outline, Period

EventKind = Literal[
    "change", "failed", "degraded", "skipped", "coverage", "overdue", "sensor", "broker", "store"
]
INCIDENT_KINDS: tuple[EventKind, ...] = ("coverage", "overdue", "sensor", "broker", "store")
EVENT_COLUMNS = summaries.c.changes, runs.c.skipped


@dataclass(frozen=True)
class Event:
    """A change, an incident, or so many ``runs`` in a row with the same trouble, told by the first of them.

    Times are seconds since the epoch. ``until`` is None while an incident lasts.
    """

    kind: EventKind
    time: float
    until: float | None
    run: str | None
    cause: str | None
    runs: int = 0
    position: tuple[float, float] | None = None
    unit: str | None = None
    previous_run: str | None = None
    changes: list[dict[str, Any]] = field(default_factory=list)
    incident: int | None = None


def events(
    database: Database, period: Period, kind: EventKind | None, offset: int, limit: int
) -> tuple[list[Event], int]:
    """A page of the events, the newest first, and the number of all."""
    with database.reading() as connection:
        outline = Outline(connection, period, *EVENT_COLUMNS)
        # Each is its time, its kind, and an incident's id or the places of its first and last run.
        found: list[tuple[float, EventKind, tuple[int, ...]]] = [
            (started, each, (key,)) for started, key, each in incident_starts(connection, period)
        ]
        for each, marked in marked_runs(outline).items():
            places = np.repeat(np.flatnonzero(marked), 2) if each == "change" else _stretches(marked)
            found += [(outline.times[pair[0]], each, tuple(pair)) for pair in places.reshape(-1, 2).tolist()]
        found = sorted((each for each in found if kind in (None, each[1])), reverse=True)
        page = [
            _of_incident(connection, period, *key)
            if each in INCIDENT_KINDS
            else _of_runs(connection, each, outline, *key)
            for _, each, key in found[offset : offset + limit]
        ]
    return page, len(found)


def marked_runs(outline: Outline) -> dict[EventKind, Mask]:
    """The runs with each kind of event. The outline needs the ``EVENT_COLUMNS``."""
    return {
        "change": outline.numbers("changes") > 0,
        "failed": outline.states == "failed",
        "degraded": outline.degraded,
        "skipped": outline.numbers("skipped") > 0,
    }


def incident_starts(connection: sa.Connection, period: Period) -> list[tuple[float, int, EventKind]]:
    """The start, id and kind of each incident of the campaign or its site that lasted into the period."""
    its = incidents.c
    query = sa.select(its.started, its.id, its.event).where(
        its.site == period.site,
        (its.campaign == period.campaign) | its.campaign.is_(None),
        its.event.in_(INCIDENT_KINDS),
        sa.true() if period.since is None else its.ended.is_(None) | (its.ended >= period.since),
        sa.true() if period.until is None else its.started <= period.until,
    )
    return [(started, key, kind) for started, key, kind in connection.execute(query.order_by(its.started))]


def _stretches(marked: Mask) -> Any:
    """The first and the last place of each stretch of marked runs."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2) - (0, 1)


def _of_incident(connection: sa.Connection, period: Period, key: int) -> Event:
    row = connection.execute(sa.select(incidents).where(incidents.c.id == key)).one()
    position, run = row.position and tuple(row.position), row.run
    if row.event == "sensor":
        # It belongs to the whole site, and dates from the first run that showed it.
        by_then = replace(period, since=None, until=row.started).holds() & (runs.c.state != "skipped")
        run = connection.scalar(sa.select(runs.c.id).where(by_then).order_by(runs.c.started.desc()).limit(1))
    return Event(row.event, row.started, row.ended, run, row.summary, position=position, incident=key)


def sensors_of(database: Database, site: str, incident: int) -> Callable[[SensorName], bool] | None:
    """Tells which sensors an incident is about. None if the site has no such incident.

    One that has ended remembers only its first nodes, so all their sensors count.
    """
    with database.reading() as connection:
        row = connection.execute(sa.select(incidents).filter_by(site=site, id=incident)).first()
    if row is None:
        return None
    named = {tuple(name) for key in ("sensors", "back") for name in row.details.get(key, ())}
    return lambda name: name in named if named else name[0] in row.nodes


def _of_runs(connection: sa.Connection, kind: EventKind, outline: Outline, first: int, last: int) -> Event:
    row = connection.execute(sa.select(runs).where(runs.c.id == outline.ids[first])).one()
    times = row.started, float(outline.times[last])
    if kind == "change":
        report = connection.execute(sa.select(maps.c.report).where(maps.c.run == row.number)).one().report
        facts = row.settings["unit"], report.get("previous_run"), report["changes"]
        return Event(kind, *times, row.id, None, 1, None, *facts)
    cause = row.degraded if kind == "degraded" else row.cause
    if kind == "skipped":
        count = int(outline.numbers("skipped")[first : last + 1].sum())
        cause = f"{count:,} scheduled {'time' if count == 1 else 'times'} got no run"
        cause += f": {row.cause}" if row.state == "skipped" else ""
    return Event(kind, *times, row.id, cause, last - first + 1)
