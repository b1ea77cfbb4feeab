"""How often sensors have been woken, over all campaigns of a site."""

import itertools

import sqlalchemy as sa

from orchestrator.store.database import Database
from orchestrator.store.schema import runs, wakes

SensorKey = tuple[str, str]


def recent_wakes(database: Database, site: str, *, before_run: int, limit: int) -> list[list[SensorKey]]:
    """The last ``limit`` wake-ups of earlier runs, run by run, the oldest first."""
    query = (
        sa.select(wakes.c.run, wakes.c.node, wakes.c.sensor)
        .where(wakes.c.run < before_run, sa.exists().where(runs.c.number == wakes.c.run, runs.c.site == site))
        .order_by(wakes.c.run.desc(), wakes.c.sensor_index.desc())
        .limit(limit)
    )
    with database.reading() as connection:
        rows = connection.execute(query).all()
    by_run = itertools.groupby(reversed(rows), key=lambda row: row.run)
    return [[(row.node, row.sensor) for row in group] for _, group in by_run]


def woken_at_least(database: Database, site: str, times: int, *, since: float) -> list[SensorKey]:
    query = (
        sa.select(wakes.c.node, wakes.c.sensor)
        .join_from(wakes, runs)
        .where(runs.c.site == site, wakes.c.time > since)
        .group_by(wakes.c.node, wakes.c.sensor)
        .having(sa.func.count() >= times)
    )
    with database.reading() as connection:
        return [(row.node, row.sensor) for row in connection.execute(query)]
