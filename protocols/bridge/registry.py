"""What a bridge knows of its devices. It does no I/O, and is told the time."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from pydantic_core import to_json

from protocols.bridge.reports import Report
from protocols.bridge.settings import Listed, Source
from protocols.codec import MAX_SENT_BYTES
from protocols.errors import MessageError, SettingError
from protocols.messages import Measurement, Sensor
from protocols.positions import has_moved

# Every device is counted with the longest position that it could come to report.
_ENTRY_BYTES = 64
_UNLISTED = Listed()
_CLOCK_SKEW_S = 60.0


@dataclass(eq=False)
class Device:
    """``online`` is None until the availability topic says. Times are monotonic seconds."""

    source: Source
    name: str
    group: "Group"
    sensor: Sensor
    heard_at: float
    online: bool | None = None
    latest: Measurement | None = None
    latest_at: float = -math.inf

    @property
    def listed(self) -> Listed:
        return self.source.devices.get(self.name, _UNLISTED)

    def recent(self, now: float) -> Measurement | None:
        return self.latest if now - self.latest_at < self.source.max_age else None


@dataclass(eq=False)
class Group:
    """The devices of one node. ``changed`` and ``moved`` say why its announcement is out of date."""

    name: str
    devices: dict[str, Device] = field(default_factory=dict)
    room: int = MAX_SENT_BYTES - _ENTRY_BYTES
    changed: bool = False
    moved: bool = False

    def announcement(self) -> list[Sensor]:
        self.changed = self.moved = False
        return [device.sensor for _, device in sorted(self.devices.items()) if device.online is not False]


class Registry:
    def __init__(self, sources: Sequence[Source], nodes: Sequence[str]) -> None:
        self.groups = [Group(name) for name in nodes]
        for source in sources:
            for name in source.devices:
                try:
                    self._device(source, name, 0.0)
                except MessageError as error:
                    raise SettingError(f"device {name!r}: {error.cause}") from None

    def find(self, sensor: str) -> Device | None:
        return self._group(sensor).devices.get(sensor)

    def take(self, source: Source, report: Report, *, retained: bool, now: float) -> Device | None:
        """The device, if the report became its latest reading."""
        device = self._device(source, report.device, now)
        device.heard_at = now
        if not retained and device.online is False:
            device.online, device.group.changed = None, True
        clock = datetime.now(UTC)
        # What a broker retains may be years old, so it counts only with a time of its own.
        age_s = 0.0 if not retained else (clock - report.time).total_seconds() if report.time else math.inf
        if age_s < -_CLOCK_SKEW_S or (retained and device.latest and now - age_s <= device.latest_at):
            return None
        position = self._locate(device, report)
        if age_s == math.inf:
            return None
        value = None if report.value is None else report.value + source.offset + device.listed.offset
        if value is not None and not math.isfinite(value):
            raise MessageError("no number where value points")
        faint = value is None or (source.floor is not None and value <= source.floor)
        device.latest = Measurement.model_validate(
            position
            | {"value": source.floor if faint else value, "status": "below_floor" if faint else "ok"}
            | {"unit": source.unit, "time": report.time or clock - timedelta(seconds=age_s)}
        )
        # A report from a backlog is recorded and ends a wait, but is as old as it says it is.
        if report.time and not retained:
            age_s = (clock - report.time).total_seconds() - _CLOCK_SKEW_S
        device.latest_at = now - max(0.0, age_s)
        return device

    def set_available(self, source: Source, name: str, online: bool | None, now: float) -> Device | None:
        device = self.find(source.prefix + name)
        # Other programs use topics such as +/status too. A device that can be asked will soon prove itself.
        if device is None and online and source.command_topic and source.accepts(name):
            device = self._device(source, name, now)
        if device is None or device.source is not source:
            return None
        device.group.changed |= (device.online is False) != (online is False)
        device.online, device.heard_at = online, now
        return device

    def forget_silent(self, now: float) -> None:
        for group in self.groups:
            for sensor, device in list(group.devices.items()):
                kept = device.online or device.name in device.source.devices
                if not kept and now - device.heard_at > device.source.forget_after:
                    del group.devices[sensor]
                    group.room += _size(sensor)
                    group.changed = True

    def _group(self, sensor: str) -> Group:
        # A hash keeps a device on its node through restarts, which fleet files and histories rely on.
        return self.groups[zlib.crc32(sensor.encode()) % len(self.groups)]

    def _device(self, source: Source, name: str, now: float) -> Device:
        sensor = source.prefix + name
        group = self._group(sensor)
        if sensor not in group.devices:
            if _size(sensor) > group.room:
                raise MessageError("the announcement is full: raise the key nodes")
            position = source.devices.get(name, _UNLISTED).position
            group.devices[sensor] = Device(source, name, group, Sensor(id=sensor, **position), now)
            group.room -= _size(sensor)
            group.changed = True
        if group.devices[sensor].source is not source:
            raise MessageError("another source has that id: give one a prefix")
        return group.devices[sensor]

    def _locate(self, device: Device, report: Report) -> dict[str, float]:
        if fixed := device.listed.position:
            return fixed
        placed = device.sensor.x is not None or device.sensor.lat is not None
        # A tracker that has lost its fix is no longer where it was.
        if report.position is None or (placed and not report.position):
            raise MessageError("no usable position")
        sensor = Sensor(id=device.sensor.id, **report.position)
        if has_moved(device.sensor, sensor):
            device.sensor = sensor
            device.group.moved = True
            device.group.changed |= not placed
        return report.position


def _size(sensor: str) -> int:
    return len(to_json(sensor)) + _ENTRY_BYTES
