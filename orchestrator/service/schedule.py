"""When a campaign is due. Times are seconds since the epoch, so no change of the clocks can repeat one."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

MAX_COUNTED = 100_000
# Far above the rounding of a timestamp, and far below the shortest interval.
_SLACK_S = 1e-3


@dataclass(frozen=True)
class Due:
    """The latest scheduled time that has come, and how many have, itself included."""

    time: float
    count: int


@dataclass(frozen=True)
class Interval:
    """Steps of real time from ``anchor``, or else from the last scheduled time."""

    every_s: float
    anchor: float | None = None

    def after(self, moment: float) -> Iterator[float]:
        anchor = moment if self.anchor is None else self.anchor
        first = math.floor((moment + _SLACK_S - anchor) / self.every_s) + 1
        return (anchor + step * self.every_s for step in itertools.count(first))

    def between(self, moment: float, until: float) -> Due | None:
        first = next(self.after(moment))
        count = math.floor((until - first) / self.every_s) + 1
        return Due(first + (count - 1) * self.every_s, count) if count > 0 else None


@dataclass(frozen=True)
class Cron:
    """As in Debian's cron: a fixed time runs once on the days when the clocks change."""

    expression: str
    zone: ZoneInfo

    def __post_init__(self) -> None:
        try:
            CronSim(self.expression, datetime.now(UTC))
        except CronSimError as error:
            raise ValueError(
                f'cron: {str(error).lower()}; give minute, hour, day, month and weekday, as in "0 6 * * *"'
            ) from None

    def after(self, moment: float) -> Iterator[float]:
        for local in CronSim(self.expression, datetime.fromtimestamp(moment, self.zone)):
            if local.timestamp() > moment:
                yield (moment := local.timestamp())

    def between(self, moment: float, until: float) -> Due | None:
        passed = list(itertools.islice(itertools.takewhile(until.__ge__, self.after(moment)), MAX_COUNTED))
        if len(passed) == MAX_COUNTED:
            # A clock that jumped from 1970 is not worth counting through.
            backwards = CronSim(self.expression, datetime.fromtimestamp(until + 1, self.zone), reverse=True)
            passed[-1] = next(local.timestamp() for local in backwards if local.timestamp() <= until)
        return Due(passed[-1], len(passed)) if passed else None


@dataclass(frozen=True)
class Schedule:
    """``handled`` is the time up to which all was run or skipped. None means that nothing has been yet."""

    rule: Interval | Cron
    start: float | None = None
    end: float | None = None

    def due(self, handled: float | None, now: float) -> Due | None:
        """What has come since ``handled``. A new interval is due at once; a new cron waits for its time."""
        until = float(now if self.end is None else min(now, self.end))
        if handled is not None:
            return self.rule.between(self._from(handled), until)
        if isinstance(self.rule, Cron) or self.has_ended(now):
            return None
        latest = Due(now, 1) if self.start is None else self.rule.between(self._from(-math.inf), now)
        return latest and Due(latest.time, 1)

    def upcoming(self, handled: float | None, now: float) -> Iterator[float]:
        """The times of the next runs, starting with ``now`` if one is due."""
        if self.has_ended(now):
            return
        if due := self.due(handled, now):
            yield now
        moment = due.time if due else now if handled is None else handled
        yield from itertools.takewhile(
            lambda time: not self.has_ended(time), self.rule.after(self._from(moment))
        )

    def has_ended(self, now: float) -> bool:
        return self.end is not None and now > self.end

    def _from(self, handled: float) -> float:
        return handled if self.start is None else max(handled, self.start - 2 * _SLACK_S)
