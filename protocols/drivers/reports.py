"""The JSON that a sensor's own command may print: its readings, its position and its battery."""

import functools
import json
import re
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from protocols.drivers.programs import MeasurementError
from protocols.logs import get_logger
from protocols.messages import MAX_READINGS_PER_SENSOR, Measurement, Sensor
from protocols.positions import has_fix

POSITION_KEYS = ("x", "y", "lat", "lon")
# Lines of other output that also start with a bracket, such as a log's, are tried up to this many.
MAX_STARTS = 20

_OF_THE_SENSOR = (*POSITION_KEYS, "battery")
_SHARED = ("unit", "time")

log = get_logger(__name__)


@dataclass(frozen=True)
class Report:
    """``position`` holds x and y, or lat and lon. ``battery`` is the charge, from 0 to 1."""

    readings: list[Measurement]
    position: dict[str, float] | None = None
    battery: float | None = None


def parse_report(printed: str) -> Report:
    """The JSON at the end of a command's output: a reading, a list of them, or an object with ``readings``.

    >>> parse_report('{"readings": [{"value": -70}], "x": 1, "y": 2}').position
    {'x': 1.0, 'y': 2.0}
    """
    given = _last_json(printed)
    if isinstance(given, list) or "readings" not in given:
        given = {"readings": given if isinstance(given, list) else [given]}
    entries = given["readings"]
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise _wrong('readings are objects in a list, such as [{"transmitter": "a", "value": -71.5}]')
    if len(entries) > MAX_READINGS_PER_SENSOR:
        raise _wrong(f"it has {len(entries):,} readings, and the limit is {MAX_READINGS_PER_SENSOR:,}")
    if misplaced := sorted(given.keys() & {"value", "status", "transmitter"}):
        raise _wrong(f"{misplaced[0]} belongs in each of the readings")
    unknown = {key for part in (given, *entries) for key in part} - {
        "readings",
        "battery",
        *Measurement.model_fields,
    }
    if unknown:
        _warn_once(", ".join(sorted(unknown))[:200])
    shared = {key: given[key] for key in _SHARED if key in given}
    try:
        sensor = Sensor(id="own", **{key: _only(key, [given, *entries]) for key in _OF_THE_SENSOR})
        readings = [
            Measurement.model_validate(shared | entry | dict.fromkeys(POSITION_KEYS))
            for entry in entries or [{"status": "below_floor"}]
        ]
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise _wrong(" ".join([*map(str, fault["loc"][:1]), cause])) from None
    names = {reading.transmitter for reading in readings}
    if len(readings) > 1 and len(names - {None}) < len(readings):
        raise _wrong("several readings must each name another transmitter")
    if sensor.lat is not None and not has_fix(sensor.lat, sensor.lon or 0.0):
        raise _wrong("latitude and longitude 0 stand for a missing fix")
    position = sensor.model_dump(include=set(POSITION_KEYS), exclude_none=True)
    return Report(readings, position or None, sensor.battery)


def _last_json(printed: str) -> dict[str, Any] | list[Any]:
    starts = [match.start() for match in re.finditer(r"(?m)^[{\[]|\A\s+[{\[]", printed)]
    # A list with a reading on each line has many such starts, and the first is its own.
    starts = starts if len(starts) <= MAX_STARTS else starts[: MAX_STARTS // 2] + starts[-MAX_STARTS // 2 :]
    cause = "it does not start at the beginning of a line"
    for start in starts:
        try:
            found: dict[str, Any] | list[Any] = json.loads(printed[start:])
        except (ValueError, RecursionError) as error:
            cause = str(error)[:100] if isinstance(error, ValueError) else "it is nested too deeply"
            continue
        if (
            printed[:start].rstrip().endswith(("}", ","))
            and printed[: start - 1].rpartition("\n")[2][:1] == "{"
        ):
            raise _wrong("it has several objects, and all but the last would be lost: put them in one list")
        return found
    raise _wrong(cause)


def _only(key: str, parts: list[dict[str, Any]]) -> Any:
    """One scan has one position and one battery, wherever they are written."""
    values = [part[key] for part in parts if part.get(key) is not None]
    if any(value != values[0] for value in values[1:]):
        raise _wrong(f"{key} differs between its readings")
    return values[0] if values else None


@functools.lru_cache(maxsize=16)
def _warn_once(keys: str) -> None:
    log.warning("the command's JSON has keys that are ignored", keys=keys)


def _wrong(cause: str) -> MeasurementError:
    return MeasurementError(f"the command's JSON cannot be used: {cause}")
