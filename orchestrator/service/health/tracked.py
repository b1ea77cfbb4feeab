"""A campaign's record of its sensors, kept by name while rosters come and go."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from orchestrator.campaign.engine.setup import Setup
from orchestrator.campaign.engine.trust import SensorName
from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.learning.health.fleet_health import FleetHealth
from orchestrator.mapping.learning.health.presence import DAY_S, blank_presence
from orchestrator.mapping.learning.health.records import Records, blank_levels
from orchestrator.store import packing
from orchestrator.store.health import Finding

# A sensor that has left the roster without retiring is named as silent for this long.
FORGET_AFTER_S = 30 * DAY_S

# ``read_at`` is where the sensor's level was learned, which a moving one soon leaves.
_PLACE = np.dtype([("position", "f8", 2), ("read_at", "f8", 2), ("offset", "f8"), ("floor", "i8")])


@dataclass
class TrackedFleet:
    """``measures`` tells what the levels are of. With other settings they are learned afresh."""

    names: list[SensorName]
    places: Records
    floors: list[str]
    health: FleetHealth
    measures: dict[str, object]

    @classmethod
    def empty(cls) -> Self:
        return cls._of([], np.zeros(0, _PLACE), [], blank_levels(0, 1), blank_presence(0), {})

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        arrays = packing.unpack(data)
        nodes, sensors, floors, measures = json.loads(arrays["names"].tobytes())
        names = list(zip(nodes, sensors, strict=True))
        fleet = cls._of(names, arrays["places"], floors, arrays["levels"], arrays["presence"], measures)
        layouts = {
            "places": _PLACE,
            "levels": blank_levels(0, fleet.tracks).dtype,
            "presence": blank_presence(0).dtype,
        }
        if any(arrays[name].dtype != layout for name, layout in layouts.items()):
            raise ValueError("the records are another release's")
        return fleet

    @classmethod
    def _of(
        cls,
        names: list[SensorName],
        places: Records,
        floors: list[str],
        levels: Records,
        presence: Records,
        measures: dict[str, object],
    ) -> Self:
        return cls(names, places, floors, FleetHealth(levels, presence, places["floor"]), measures)

    def pack(self) -> bytes:
        columns = [node for node, _ in self.names], [sensor for _, sensor in self.names]
        names = np.frombuffer(json.dumps([*columns, self.floors, self.measures]).encode(), np.uint8)
        return packing.pack(
            names=names, places=self.places, levels=self.health.levels, presence=self.health.presence
        )

    def rows_of(self, names: Iterable[SensorName]) -> Indices:
        """-1 for a sensor that is not tracked."""
        return np.array([self._rows.get(name, -1) for name in names], np.intp)

    def for_run(self, setup: Setup, has_left: Callable[[str], bool]) -> Self:
        """The roster's sensors in its order, and then those that are missing from it without cause.

        ``has_left`` tells of a node whether its missing sensors were meant to go.
        """
        roster = setup.roster
        measures = setup.campaign.model_dump(mode="json", include={"unit", "params"})
        measures["geographic"] = roster.geographic
        if self.names and self.measures["geographic"] != roster.geographic:
            return self.empty().for_run(setup, has_left)
        names = roster_names(roster.nodes, roster.node_of, roster.sensors)
        rows = self.rows_of(names)
        presence, cutoff = self.health.presence, setup.started.timestamp() - FORGET_AFTER_S
        expired = presence["silent"] & (presence["misses_since"] < cutoff)
        absent = np.setdiff1d(np.flatnonzero(~expired), rows)
        absent = absent[[not has_left(self.names[row][0]) for row in absent.tolist()]]
        names += [self.names[row] for row in absent.tolist()]
        rows = np.concatenate([rows, absent])

        floors = list(dict.fromkeys([*self.floors, *roster.floors]))
        places = taken(self.places, rows, np.zeros(len(rows), _PLACE))
        listed, before = places[: len(roster)], places[["offset", "floor"]].copy()
        listed["position"], listed["offset"] = roster.positions, roster.offsets
        listed["floor"] = np.array([floors.index(floor) for floor in roster.floors])[roster.floor_of]
        # A new offset or floor is the operator's word that the old level no longer holds.
        same = (places["offset"] == before["offset"]) & (places["floor"] == before["floor"])
        old_levels = np.where(same & (measures == self.measures), rows, -1)
        levels = taken(self.health.levels, old_levels, blank_levels(len(rows), self.tracks))
        return self._of(
            names, places, floors, levels, taken(presence, rows, blank_presence(len(rows))), measures
        )

    @property
    def tracks(self) -> int:
        return int(self.health.levels["transmitters"].shape[1])

    def forget(self, names: Iterable[SensorName]) -> None:
        """Learn these sensors afresh."""
        rows = self.rows_of(names)
        rows = rows[rows >= 0]
        last_seen = self.health.presence["last_seen"][rows]
        self.health.levels[rows] = blank_levels(len(rows), self.tracks)
        self.health.presence[rows] = blank_presence(len(rows))
        self.health.presence["last_seen"][rows] = last_seen

    def findings(self) -> list[Finding]:
        presence = self.health.presence
        heard = np.maximum(presence["last_seen"], presence["first_run"]).tolist()
        positions, floors = self.places["position"], self.places["floor"]
        return [
            Finding(
                *self.names[row],
                reason,
                detail,
                float(since),
                heard[row],
                positions[row].tolist(),
                self.floors[floors[row]] or None,
            )
            for row, reason, since, detail in self.health.troubles()
        ]

    @cached_property
    def _rows(self) -> dict[SensorName, int]:
        return {name: row for row, name in enumerate(self.names)}


def roster_names(nodes: Sequence[str], node_of: Indices, sensors: Sequence[str]) -> list[SensorName]:
    return list(zip((nodes[number] for number in node_of.tolist()), sensors, strict=True))


def taken(records: Records, rows: Indices, blank: Records) -> Records:
    """``blank``, filled with these rows of ``records`` except where a row is -1."""
    blank[rows >= 0] = records[rows[rows >= 0]]
    return blank


def as_decibels(values: Floats, *, decibel: bool) -> Floats:
    """A linear value of zero or less has no level."""
    return values if decibel else np.asarray(10 * np.log10(np.where(values > 0, values, np.nan)))


@lru_cache(maxsize=4096)
def transmitter_number(name: str | None) -> int:
    """Positive, and the same in every process."""
    digest = hashlib.blake2b((name or "").encode(errors="replace"), digest_size=7).digest()
    return int.from_bytes(digest) + 1
