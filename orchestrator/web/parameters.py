"""Query parameters that several routes share."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query
from pydantic import AfterValidator, BeforeValidator


def _restore_plus(text: object) -> object:
    """In a URL, the plus of a zone such as +02:00 arrives as a space."""
    return re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text[:64]) if isinstance(text, str) else text


def _with_zone(moment: datetime | None) -> datetime | None:
    return moment and moment.replace(tzinfo=moment.tzinfo or UTC)


Moment = Annotated[
    datetime | None,
    Query(description="A time or a date in ISO 8601. Without a zone it is UTC."),
    BeforeValidator(_restore_plus),
    AfterValidator(_with_zone),
]
_LEVEL: dict[str, Any] = {"allow_inf_nan": False, "ge": -1e30, "le": 1e30}
Threshold = Annotated[
    float | None,
    Query(**_LEVEL, description="In the run's unit. By default the campaign's, or else the run's own."),
]
ScaleEnd = Annotated[
    float | None, Query(**_LEVEL, description="An end of the colour scale. By default the campaign's.")
]
Metres = Annotated[float | None, Query(allow_inf_nan=False, ge=-1e12, le=1e12)]


@dataclass(frozen=True)
class Point:
    """A place, as it was given."""

    lat: Annotated[float | None, Query(ge=-90, le=90)] = None
    lon: Annotated[float | None, Query(ge=-180, le=180)] = None
    x: Metres = None
    y: Metres = None

    def position(self, geographic: bool) -> tuple[float, float]:
        """``(lon, lat)`` or ``(x, y)``. A point of the other kind is refused."""
        on_earth, in_metres = (self.lon, self.lat), (self.x, self.y)
        (east, north), others = (on_earth, in_metres) if geographic else (in_metres, on_earth)
        if east is None or north is None or others != (None, None):
            raise HTTPException(
                422, f"give the point on this map as {'lat and lon' if geographic else 'x and y'}"
            )
        return east, north


ThePoint = Annotated[Point, Depends()]
