"""What replicas share about a campaign: how far its schedule has got, and operators' wishes."""

import time
from dataclasses import dataclass

import sqlalchemy as sa

from orchestrator.campaign.settings import Campaign
from orchestrator.store.database import Database
from orchestrator.store.journal import StoredRun, insert_run, unfinished
from orchestrator.store.schema import runs, schedules


@dataclass(frozen=True)
class AgendaState:
    """``handled_until`` is None before the first scheduled run. ``unfinished_run`` may be under way."""

    handled_until: float | None
    paused: bool
    requested: bool
    unfinished_run: str | None


class Agenda:
    """``start_run`` and ``skip`` need the campaign's lock. Each moves the schedule on atomically."""

    def __init__(self, database: Database, site: str, campaign: Campaign) -> None:
        self._database, self._site, self._campaign = database, site, campaign
        self._own = (schedules.c.site == site) & (schedules.c.campaign == campaign.name)

    def enrol(self, handled_until: float | None) -> None:
        """Make the campaign known, unless it is."""
        row = {"site": self._site, "campaign": self._campaign.name, "paused": False, "requested": False}
        with self._database.exclusively("schedules"), self._database.writing() as connection:
            if connection.execute(sa.select(schedules).where(self._own)).first() is None:
                connection.execute(schedules.insert().values(**row, handled_until=handled_until))

    def state(self) -> AgendaState:
        with self._database.reading() as connection:
            row = connection.execute(sa.select(schedules).where(self._own)).one()
            run_id = connection.scalar(
                sa.select(runs.c.id).where(unfinished(self._site, self._campaign.name))
            )
        return AgendaState(row.handled_until, row.paused, row.requested, run_id)

    def start_run(self, due: float | None, skipped: int = 0) -> StoredRun:
        """A scheduled run, or a requested one if there is no ``due`` time. Either satisfies a request."""
        with self._database.writing() as connection:
            self._update(connection, requested=False, **({} if due is None else {"handled_until": due}))
            row = insert_run(
                connection,
                self._site,
                self._campaign,
                "request" if due is None else "schedule",
                due=due,
                skipped=skipped,
            )
        return StoredRun(self._database, row)

    def skip(self, until: float, count: int, cause: str) -> None:
        """Record scheduled times that get no run. Consecutive skips for one cause share a record."""
        own_runs = (runs.c.site == self._site) & (runs.c.campaign == self._campaign.name)
        with self._database.writing() as connection:
            self._update(connection, handled_until=until)
            last = connection.execute(
                sa.select(runs).where(own_runs).order_by(runs.c.number.desc()).limit(1)
            ).first()
            skip = {"state": "skipped", "due": until, "finished": time.time(), "cause": cause}
            if last is not None and (last.state, last.cause) == ("skipped", cause):
                total = last.skipped + count
                connection.execute(
                    runs.update().where(runs.c.number == last.number).values(**skip, skipped=total)
                )
            else:
                insert_run(connection, self._site, self._campaign, "schedule", **skip, skipped=count)

    def has_handled(self, due: float) -> bool:
        """Whether this scheduled time has a record already, as it can after the clock was set back."""
        query = sa.select(runs.c.number).filter_by(site=self._site, campaign=self._campaign.name, due=due)
        with self._database.reading() as connection:
            return connection.scalar(query) is not None

    def move_to(self, handled_until: float) -> None:
        with self._database.writing() as connection:
            self._update(connection, handled_until=handled_until)

    def request_run(self) -> None:
        with self._database.writing() as connection:
            self._update(connection, requested=True)

    def set_paused(self, paused: bool) -> None:
        with self._database.writing() as connection:
            self._update(connection, paused=paused)

    def cancel(self) -> bool:
        """Cancel the unfinished run and any request for one. False if there was neither."""
        ending = {"state": "cancelled", "finished": time.time(), "cause": "cancelled by an operator"}
        with self._database.writing() as connection:
            wishes = connection.execute(
                schedules.update().where(self._own, schedules.c.requested).values(requested=False)
            )
            ended = connection.execute(
                runs.update().where(unfinished(self._site, self._campaign.name)).values(ending)
            )
        return bool(wishes.rowcount or ended.rowcount)

    def _update(self, connection: sa.Connection, **changes: object) -> None:
        connection.execute(schedules.update().where(self._own).values(**changes))
