"""The fleet as a table, for the API and the command line alike."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np

from orchestrator.campaign.engine.trust import SensorName
from orchestrator.campaign.fleet.roster import Roster
from orchestrator.mapping import Unit
from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.layout import lay_out
from orchestrator.mapping.learning.health.presence import blank_presence
from orchestrator.mapping.learning.health.records import blank_levels
from orchestrator.mapping.learning.health.standing import standing
from orchestrator.service.health.campaign_health import CampaignHealth
from orchestrator.service.health.rows import Attention, SensorRow, SortKey
from orchestrator.service.health.tracked import roster_names, taken
from orchestrator.store import Database
from orchestrator.store.health import REASONS, Finding, HealthStore
from protocols.messages import NodeState

Action = Literal["exclude", "include", "accept"]


class FleetList:
    """The roster's sensors, and the silent ones that it has lost, with what is wrong with each.

    ``roster`` may be newer than the findings: a node that is offline or at the ``reserve`` is named at once.
    """

    def __init__(self, database: Database, site: str, roster: Roster | None, reserve: float | None) -> None:
        self._store = HealthStore(database, site)
        with database.reading() as connection:
            findings, self.excluded = self._store.findings(connection), self._store.marks(connection).excluded
        self.names = roster_names(roster.nodes, roster.node_of, roster.sensors) if roster else []
        self.positions: list[list[float]] = roster.positions.tolist() if roster else []
        self.floors = [roster.floors[n] or None for n in roster.floor_of.tolist()] if roster else []
        self.states: list[NodeState] = (
            [roster.node_states[n] for n in roster.node_of.tolist()] if roster else []
        )
        self.batteries: list[float] = roster.batteries.tolist() if roster else []
        self.problems: dict[int, Finding] = {}
        rows = {name: row for row, name in enumerate(self.names)}
        for each in findings:
            if (each.node, each.sensor) not in rows and each.reason == "silent":
                rows[each.node, each.sensor] = self._add_lost(each)
            if (row := rows.get((each.node, each.sensor))) is not None:
                self.problems.setdefault(row, each)
        self._add_present_problems(-1.0 if reserve is None else reserve)

    def attention(self) -> Iterator[Attention]:
        """The worst first. A node whose sensors are all offline, or share an empty battery, is one entry."""
        sizes = Counter(node for node, _ in self.names)
        alike = Counter((each.node, each.reason) for each in self.problems.values())
        done = set[str]()
        for row in sorted(self.problems, key=lambda row: (self.rank(row), self.names[row])):
            each, size = self.problems[row], sizes[self.names[row][0]]
            of_node = self.states[row] == "offline" or each.reason == "battery"
            whole = of_node and alike[each.node, each.reason] == size > 1
            if each.node not in done:
                sensor = None if whole else each.sensor
                yield Attention(**self.basics(row) | {"sensor": sensor}, sensors=size)
            if whole:
                done.add(each.node)

    def named(self, node: str, sensor: str | None) -> list[SensorName]:
        """One sensor, or all of a node. Empty if there is none such."""
        everyone = (*self.names, *self.excluded)
        return sorted({name for name in everyone if name[0] == node and sensor in (None, name[1])})

    def act(self, action: Action, names: list[SensorName]) -> None:
        """It holds for every campaign and replica, from the next run on."""
        change = {"accepted": time.time()} if action == "accept" else {"excluded": action == "exclude"}
        self._store.mark(names, **change)

    def rank(self, row: int) -> float:
        """The place of a sensor's reason among all, from the worst. NaN without one."""
        return REASONS.index(self.problems[row].reason) if row in self.problems else math.nan

    def basics(self, row: int) -> dict[str, Any]:
        each = self.problems.get(row)
        return {
            "node": self.names[row][0],
            "sensor": self.names[row][1],
            "state": self.states[row],
            "battery": None if math.isnan(self.batteries[row]) else self.batteries[row],
            "reason": each and each.reason,
            "detail": each and each.detail,
            "since": _time(each.since if each else 0.0),
        }

    def _add_lost(self, each: Finding) -> int:
        self.names.append((each.node, each.sensor))
        self.positions.append(list(each.position))
        self.floors.append(each.floor)
        self.states.append("offline")
        self.batteries.append(math.nan)
        return len(self.names) - 1

    def _add_present_problems(self, reserve: float) -> None:
        for row, (name, state, charge) in enumerate(
            zip(self.names, self.states, self.batteries, strict=True)
        ):
            if name in self.excluded:
                continue
            if state == "offline" and self.rank(row) != 0:
                self.problems[row] = Finding(*name, "silent", "offline", 0.0, 0.0, (), None)
            elif charge <= reserve and row not in self.problems:
                self.problems[row] = Finding(
                    *name, "battery", f"battery {100 * charge:.0f} %", 0.0, 0.0, (), None
                )


class FleetTable:
    """A ``FleetList`` with the figures that one campaign has learned."""

    def __init__(self, fleet: FleetList, health: CampaignHealth) -> None:
        tracked, count = health.fleet, len(fleet.names)
        self._fleet = fleet
        rows = tracked.rows_of(fleet.names)
        presence = taken(tracked.health.presence, rows, blank_presence(count))
        levels = taken(tracked.health.levels, rows, blank_levels(count, tracked.tracks))
        places = taken(tracked.places, rows, np.zeros(count, tracked.places.dtype))
        self._faulty = np.append(tracked.health.distrusted(), False)[rows]
        self._figures: dict[str, Floats] = {
            name: presence[name].astype(float) for name in ("reply_rate", "delay_s", "days_left")
        }
        self._last_seen = np.where(presence["last_seen"] > 0, presence["last_seen"], np.nan)
        xy_m = places["position"]
        if (known := rows >= 0).any():
            frame, _ = lay_out(xy_m[known], geographic=bool(tracked.measures["geographic"]))
            xy_m[known] = frame.to_metres(xy_m[known])
        decibel = Unit(str(tracked.measures.get("unit", "dB"))).is_decibel
        self._figures |= standing(levels, xy_m, places["floor"], places["offset"], decibel=decibel)._asdict()

    def select(
        self,
        *,
        search: str = "",
        node: str | None = None,
        state: NodeState | None = None,
        attention: bool = False,
        sort: SortKey = "node",
        descending: bool = False,
    ) -> Indices:
        """Rows in order, those without the figure last. ``search`` looks in names, floors and reasons."""
        fleet, words = self._fleet, search.casefold().split()
        wanted = [
            row
            for row in (fleet.problems if attention else range(len(fleet.names)))
            if node in (None, fleet.names[row][0])
            and state in (None, fleet.states[row])
            and (not words or all(map(self._text(row).__contains__, words)))
        ]
        rows = np.array(sorted(wanted, key=fleet.names.__getitem__), np.intp)
        key = np.arange(len(rows), dtype=float) if sort == "node" else self._key(sort)[rows]
        return rows[np.argsort(-key if descending else key, kind="stable")]

    def row(self, row: int) -> SensorRow:
        fleet = self._fleet
        excluded = fleet.names[row] in fleet.excluded
        figures = {name: float(f"{column[row]:.5g}") for name, column in self._figures.items()}
        return SensorRow(
            **fleet.basics(row),
            **{name: figure if math.isfinite(figure) else None for name, figure in figures.items()},
            position=fleet.positions[row],
            floor=fleet.floors[row],
            excluded=excluded,
            trusted=not (excluded or self._faulty[row]),
            last_seen=_time(self._last_seen[row]),
        )

    def _text(self, row: int) -> str:
        fleet = self._fleet
        name: SensorName = fleet.names[row]
        reason = (
            fleet.problems[row].reason if row in fleet.problems else "excluded" * (name in fleet.excluded)
        )
        return f"{name[0]}/{name[1]} {fleet.floors[row] or ''} {fleet.states[row]} {reason}".casefold()

    def _key(self, sort: SortKey) -> Floats:
        fleet = self._fleet
        if sort in ("state", "floor"):
            texts = fleet.states if sort == "state" else fleet.floors
            order = {text: place for place, text in enumerate(sorted(filter(None, set(texts))))}
            return np.array([order.get(text or "", math.nan) for text in texts], float)
        if sort == "reason":
            return np.array([fleet.rank(row) for row in range(len(fleet.names))], float)
        return {"battery": np.array(fleet.batteries, float), "last_seen": self._last_seen, **self._figures}[
            sort
        ]


def _time(seconds: float) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if seconds > 0 else None
