"""The answers about a campaign over time."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from orchestrator.store.series.events import EventKind

Spread = Annotated[
    tuple[float, float, float] | None,
    Field(description="The lowest, the median and the highest of the point's runs. Null if none has it."),
]
Interval = Annotated[tuple[float, float] | None, Field(description="The median's 90 % interval.")]


class Point(BaseModel):
    time: datetime = Field(description="The start of its run, or of the middle one.")
    runs: int = Field(description="More than 1 in a thinned series.")
    run: str = Field(description="The one most worth a look: with an event, or else the lowest.")


class TrendPoint(Point):
    share: Spread
    interval: Interval
    threshold: float | None = Field(description="The level that counted as covered, for the median.")
    rmse: Spread
    readings: Spread
    budget: float | None


class Mark(BaseModel):
    time: datetime
    kind: EventKind
    count: int = Field(description="More than 1 where events of a kind are too close to tell apart.")


class Series(BaseModel):
    unit: str = Field(description="The campaign's. Runs in another unit have no levels, share or error.")
    runs: int
    bucket_s: float = Field(description="A point stands for all runs in so many seconds. 0 if not thinned.")


class Trend(Series):
    pending: int = Field(description="Runs that are still being indexed. They lack their share and changes.")
    points: list[TrendPoint]
    events: list[Mark]


class LevelPoint(Point):
    value: Spread
    interval: Interval
    far: bool = Field(description="No reading was near, for the median.")


class ReadingPoint(BaseModel):
    time: datetime
    value: float | None
    outcome: Literal["heard", "not heard", "no reply"]


class Place(BaseModel):
    position: tuple[float, float] = Field(description="x and y, or longitude and latitude.")
    geographic: bool
    floor: str | None = Field(description="Null for the strongest of all floors.")
    transmitter: str | None = Field(description="Null for the strongest signal.")
    node: str | None = Field(description="Of the sensor asked for, or of the nearest in the point's cell.")
    sensor: str | None


class Levels(Series):
    place: Place
    estimated: int = Field(description="The runs that were looked up. Raise `maps` if it is below `runs`.")
    points: list[LevelPoint]
    wakes: int = Field(description="How often the sensor was woken.")
    readings: list[ReadingPoint] = Field(description="If thinned, each bucket's lowest, median and highest.")


class Event(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    kind: EventKind
    time: datetime
    until: datetime | None = Field(description="Its end, or its last run's start. Null while it lasts.")
    run: str | None = Field(description="The first run with it.")
    runs: int = Field(description="Runs in a row with the same trouble are one event.")
    cause: str | None
    position: tuple[float, float] | None
    unit: str | None = Field(description="Of the changes.")
    previous_run: str | None
    changes: list[dict[str, Any]] = Field(description="As in the run's report.")
    incident: int | None = Field(description="Its id, if it is one of /api/incidents.")


class EventPage(BaseModel):
    events: list[Event]
    total: int
    next: int | None = Field(description="Give it as `offset` for the next page. Null on the last.")
