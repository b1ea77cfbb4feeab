"""What goes into the campaign's state machine, and what comes out. Sensors are indices into the roster."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from orchestrator.campaign.result import Reading, ReadingKey
from orchestrator.mapping.data.arrays import Floats, Mask
from protocols.messages import NodeState, Reply


@dataclass(frozen=True)
class Batch:
    """Sensors chosen together. Wave 0 opens a round, which counts from 1; later waves replace silent sensors.

    ``replaces`` names the silent sensor that each stands in for. An empty wave 0 ends the run,
    and is ``exhausted`` if that is for want of sensors.
    """

    round: int
    wave: int
    sensors: list[int]
    scores: list[float]
    replaces: list[int] | None = None
    probability: Floats | None = None
    exhausted: bool = False


@dataclass(frozen=True, slots=True)
class Heard:
    """A node's message. The node's name comes from the topic, never from the payload."""

    node: str
    message: Reply
    time: datetime
    retained: bool = False


@dataclass(frozen=True, slots=True)
class StateChanged:
    node: str
    state: NodeState


@dataclass(frozen=True, slots=True)
class LinkChanged:
    connected: bool


@dataclass(frozen=True, slots=True)
class Tick:
    """Time has passed."""


Event = Batch | Heard | StateChanged | LinkChanged | Tick


@dataclass(frozen=True)
class PlanRound:
    """Ask the strategy for a round of at most ``remaining`` sensors, and answer with a ``Batch``.

    ``repeatable`` marks the sensors that were woken once and answered. ``batteries`` holds the lowest charge
    that each node has reported in this run.
    """

    round: int
    eligible: Mask
    remaining: int
    readings: list[Reading]
    repeatable: Mask
    batteries: Mapping[str, float]


@dataclass(frozen=True)
class Replace:
    """Find a stand-in for each silent sensor, and answer with a ``Batch``."""

    round: int
    wave: int
    eligible: Mask
    silent: list[int]
    scores: list[float]


@dataclass(frozen=True, slots=True)
class SendWake:
    node: str
    round_id: str
    sensors: list[str]
    expires_in_s: float


@dataclass(frozen=True, slots=True)
class Keep:
    """Store these readings before acting on any later command."""

    readings: dict[ReadingKey, Reading]


@dataclass(frozen=True, slots=True)
class Finish:
    """No more readings will come: make the map."""


Command = PlanRound | Replace | SendWake | Keep | Finish
