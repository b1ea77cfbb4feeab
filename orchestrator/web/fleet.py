"""Routes for the fleet as it is now, and for what has gone wrong."""

import itertools
import math
from datetime import UTC, datetime
from typing import Annotated
from weakref import WeakKeyDictionary

import numpy as np
from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from orchestrator.campaign.fleet.roster import Roster
from orchestrator.mapping.data.arrays import Indices
from orchestrator.service.health.rows import Attention, SensorRow, SortKey
from orchestrator.service.health.table import Action, FleetList, FleetTable
from orchestrator.store.incidents import Event, Incident
from orchestrator.store.series.events import sensors_of
from orchestrator.web.backend import Backend, CampaignFilter, TheBackend
from orchestrator.web.models import Sensor
from orchestrator.web.workload import Shared
from protocols.logs import get_logger
from protocols.messages import NodeState

MAX_PAGE = 5000
MAX_ATTENTION = 1000
MAX_INCIDENTS = 1000
STATES: tuple[NodeState, ...] = ("online", "sleeping", "offline")

router = APIRouter(prefix="/api", tags=["fleet"])
log = get_logger(__name__)

Name = Annotated[str, Query(max_length=128)]
OptionalName = Annotated[str | None, Query(max_length=128)]


class Fleet(BaseModel):
    """The sensors that have a position, as they are now."""

    nodes: int
    sensors: int
    states: dict[NodeState, int] = Field(description="Sensors by the state of their node.")
    batteries: list[int] = Field(description="Sensors by tenth of charge, the emptiest first.")
    reserve: float = Field(description="The charge at which a sensor is spared.")
    at_reserve: int
    excluded: int = Field(description="Sensors that an operator has excluded.")
    attention: list[Attention] = Field(description="The worst first, up to 1,000.")
    attention_total: int = Field(description="How many sensors need attention.")


class SensorPage(BaseModel):
    sensors: list[SensorRow]
    geographic: bool
    unit: str = Field(description="That of `value`.")
    total: int
    next: int | None = Field(description="Give it as `offset` for the next page. Null on the last.")


class Affected(BaseModel):
    sensors: int


class IncidentPage(BaseModel):
    incidents: list[Incident]
    next: int | None = Field(description="Give it as `before` for the next page. Null on the last.")


@router.get("/fleet")
async def get_fleet(backend: TheBackend) -> Fleet:
    """Counts, batteries, and the sensors that need attention."""
    roster, fleet = await _fleet(backend)
    return await backend.queries.run(_summary, roster, fleet, backend.service.config.batteries.reserve)


@router.get("/fleet/sensors")
async def list_sensors(
    backend: TheBackend,
    node: OptionalName = None,
    sensor: OptionalName = None,
    incident: Annotated[int | None, Query(ge=0, lt=2**31, description="Only those that it is about.")] = None,
    state: NodeState | None = None,
    search: Annotated[
        str, Query(max_length=300, description="Words of a name, floor, state or reason.")
    ] = "",
    attention: Annotated[bool, Query(description="Only those that need it.")] = False,
    sort: SortKey = "node",
    descending: bool = False,
    campaign: CampaignFilter = None,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 500,
) -> SensorPage:
    """The fleet table. Its figures are those of `campaign`, by default the first."""
    service = backend.service
    settings = next((each for each in service.config.campaigns if campaign in (None, each.name)), None)
    if settings is None:
        raise HTTPException(404, f"there is no campaign {campaign!r}")
    roster, fleet = await _fleet(backend)
    table = await _tables.setdefault(backend, Shared()).get(
        (settings.name, fleet), lambda: backend.queries.run(service.fleet_table, fleet, settings.name)
    )

    def page() -> SensorPage:
        rows = table.select(
            search=search, node=node, state=state, attention=attention, sort=sort, descending=descending
        )
        if sensor is not None:
            rows = rows[[fleet.names[row][1] == sensor for row in rows]]
        if incident is not None:
            if (is_about := sensors_of(service.history.database, service.config.site, incident)) is None:
                raise HTTPException(404, f"there is no incident {incident}")
            rows = rows[[is_about(fleet.names[row]) for row in rows]]
        return SensorPage(
            sensors=[table.row(row) for row in rows[offset : offset + limit].tolist()],
            geographic=roster is not None and roster.geographic,
            unit=settings.unit,
            total=len(rows),
            next=offset + limit if offset + limit < len(rows) else None,
        )

    return await backend.queries.run(page)


@router.post("/fleet/exclude")
async def exclude_sensor(backend: TheBackend, node: Name, sensor: OptionalName = None) -> Affected:
    """Never wake it, map it or name it. Without `sensor`, all of the node's."""
    return await _act(backend, "exclude", node, sensor)


@router.post("/fleet/include")
async def include_sensor(backend: TheBackend, node: Name, sensor: OptionalName = None) -> Affected:
    """End an exclusion."""
    return await _act(backend, "include", node, sensor)


@router.post("/fleet/accept")
async def accept_sensor(backend: TheBackend, node: Name, sensor: OptionalName = None) -> Affected:
    """Take it as it is now, and learn its level afresh."""
    return await _act(backend, "accept", node, sensor)


@router.get("/incidents")
async def list_incidents(
    backend: TheBackend,
    campaign: CampaignFilter = None,
    event: Event | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
    ongoing: bool | None = None,
    before: Annotated[int | None, Query(ge=0, lt=2**31)] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_INCIDENTS)] = 100,
) -> IncidentPage:
    """What alerts are about, the newest first. A campaign's include those of the whole site."""
    since, until = (moment and moment.replace(tzinfo=moment.tzinfo or UTC) for moment in (since, until))
    found = await backend.queries.run(
        backend.service.incidents.list,
        campaign=campaign,
        event=event,
        since=since,
        until=until,
        ongoing=ongoing,
        before=before,
        limit=limit + 1,
    )
    return IncidentPage(incidents=list(found[:limit]), next=found[limit - 1].id if found[limit:] else None)


def states_of(roster: Roster) -> Indices:
    """Each sensor's place in STATES."""
    return np.array([STATES.index(state) for state in roster.node_states], np.intp)[roster.node_of]


def describe(roster: Roster, row: int) -> Sensor:
    node, sensor = roster.key(row)
    return Sensor(
        node=node,
        sensor=sensor,
        position=roster.positions[row].tolist(),
        floor=roster.floor(row),
        state=roster.node_states[roster.node_of[row]],
        battery=None if math.isnan(roster.batteries[row]) else float(roster.batteries[row]),
    )


_lists: WeakKeyDictionary[Backend, Shared[tuple[Roster | None, FleetList]]] = WeakKeyDictionary()
_tables: WeakKeyDictionary[Backend, Shared[FleetTable]] = WeakKeyDictionary()


async def _fleet(backend: Backend) -> tuple[Roster | None, FleetList]:
    async def look() -> tuple[Roster | None, FleetList]:
        roster = await backend.service.roster()
        return roster, await backend.queries.run(backend.service.fleet_list, roster)

    return await _lists.setdefault(backend, Shared()).get(backend.service.reviews, look, fresh_s=1.0)


async def _act(backend: Backend, action: Action, node: str, sensor: str | None) -> Affected:
    _, fleet = await _fleet(backend)
    if not (names := await backend.queries.run(fleet.named, node, sensor)):
        raise HTTPException(
            404, f"there is no {'' if sensor is None else f'sensor {sensor!r} on '}node {node!r}"
        )
    await backend.queries.run(fleet.act, action, names)
    _lists[backend].forget()
    log.info(f"an operator chose to {action} sensors over HTTP", node=node, sensors=len(names))
    return Affected(sensors=len(names))


def _summary(roster: Roster | None, fleet: FleetList, reserve: float) -> Fleet:
    charges = roster.batteries[~np.isnan(roster.batteries)] if roster else np.empty(0)
    states = np.bincount(states_of(roster) if roster else np.empty(0, np.intp), minlength=len(STATES))
    return Fleet(
        nodes=len(roster.nodes) if roster else 0,
        sensors=len(roster) if roster else 0,
        states=dict(zip(STATES, states.tolist(), strict=True)),
        batteries=np.bincount(np.minimum(charges * 10, 9).astype(int), minlength=10).tolist(),
        reserve=reserve,
        at_reserve=int((charges <= reserve).sum()),
        excluded=len(fleet.excluded),
        attention=list(itertools.islice(fleet.attention(), MAX_ATTENTION)),
        attention_total=len(fleet.problems),
    )
