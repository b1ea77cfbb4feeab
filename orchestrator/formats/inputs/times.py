"""When the readings were taken, and ``--since`` and ``--until``."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.options import ReadOptions
from orchestrator.formats.tables.text import quoted
from orchestrator.mapping.data.arrays import TEXT, Floats, Indices, Mask, Texts

VISIT_GAP_S = 1800.0
DAY_S = 86_400.0
_MAX_LENGTH = 64
# From 1973 to 2096. Smaller numbers count from a logger's start, or from the epoch of a clock never set.
_EPOCH_S = (1e8, 4e9)
_START = datetime(1970, 1, 1)  # noqa: DTZ001

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = r"(\d\d?)[:.-](\d\d)(?:[:.-](\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:utc|gmt)?(z|[-+]\d\d:?\d\d)?"
_DATED = re.compile(
    rf"(?:[a-z]+, )?(\w{{1,9}})[-./ ](\w{{1,9}})(?:[-./ ]|, )(\d{{1,4}})(?:(?:[ t_]|, ){_CLOCK})?"
)
_UNDATED = re.compile(rf"(?=\d+:){_CLOCK}")
_UNKNOWN = (np.nan, 0.0)


@dataclass(frozen=True)
class Times:
    """Seconds since 1970, or NaN. A time without a zone counts as UTC, and ``offsets_s`` are those written.

    A time without a date is counted from midnight. ``doubt`` says why dates could not be read.
    """

    utc_s: Floats
    offsets_s: Floats
    doubt: str = ""

    @classmethod
    def read(cls, times: Texts, dates: Texts | None = None) -> Self:
        texts = times.tolist()
        if dates is not None:
            pairs = zip(dates.tolist(), texts, strict=True)
            texts = [
                f"{day.partition('T')[0]} {time}" if _UNDATED.fullmatch(time.lower()) else time or day
                for day, time in pairs
            ]
        distinct = list(dict.fromkeys(texts))
        known = {text: moment for text in distinct if (moment := _standard(text))}
        others = [text for text in distinct if text not in known and len(text) <= _MAX_LENGTH]
        day_first, doubt = _day_comes_first(others)
        known |= {text: _spelt_out(text.lower(), day_first) for text in others}
        moments = np.array([known.get(text, _UNKNOWN) for text in texts]).reshape(-1, 2)
        return cls(moments[:, 0], moments[:, 1], doubt)

    @classmethod
    def unknown(cls, count: int) -> Self:
        return cls(np.broadcast_to(np.nan, count), np.broadcast_to(0.0, count))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        utc_s, offsets_s = [part.utc_s for part in parts], [part.offsets_s for part in parts]
        return cls(np.concatenate(utc_s), np.concatenate(offsets_s), max(part.doubt for part in parts))

    def take(self, rows: Mask) -> Self:
        return type(self)(self.utc_s[rows], self.offsets_s[rows], self.doubt)

    @property
    def dated(self) -> Mask:
        return np.asarray(self.utc_s >= _EPOCH_S[0])

    @property
    def written_s(self) -> Floats:
        """By the clock that the file used."""
        return self.utc_s + self.offsets_s

    def span(self) -> tuple[datetime, datetime] | None:
        """The first and last dated time."""
        known = self.utc_s[self.dated]
        return (
            (datetime.fromtimestamp(known.min(), UTC), datetime.fromtimestamp(known.max(), UTC))
            if len(known)
            else None
        )

    def visits(self) -> Indices:
        """Each row's visit, from 0, or -1 without a date. A visit ends when nothing is read for a while."""
        moments = np.unique(self.utc_s[self.dated])
        starts = moments[1:][np.diff(moments) > VISIT_GAP_S]
        return np.where(self.dated, np.searchsorted(starts, self.utc_s, side="right"), -1)

    def periods(self) -> Texts:
        """Each row's day; or, where all are of one day, the start of its visit."""
        days = np.where(self.dated, self.written_s // DAY_S * DAY_S, np.nan)
        by_day = len(np.unique(days[self.dated])) > 1
        if not by_day:
            visits, first = self.visits(), np.full(len(days) + 1, np.inf)
            np.fmin.at(first, visits, self.written_s)
            days = np.where(self.dated, first[visits], np.nan)
        starts, period = np.unique(days, return_inverse=True)
        return np.array([spelt(start, by_day) if start == start else "" for start in starts], TEXT)[period]


def spelt(written_s: float, as_day: bool) -> str:
    return (_START + timedelta(seconds=written_s)).isoformat(timespec="minutes")[: 10 if as_day else None]


def within(times: Times, options: ReadOptions) -> Mask:
    """The rows from the start of ``since`` to the end of ``until``, which may be a whole day or month."""
    keep = times.dated
    for option, text in (("--since", options.since), ("--until", options.until)):
        if text is not None:
            start_s, length_s, has_zone = _period(option, text.strip())
            moments = times.utc_s if has_zone else times.written_s
            keep &= moments >= start_s if option == "--since" else moments < start_s + length_s
    return keep


def _period(option: str, text: str) -> tuple[float, float, bool]:
    try:
        start = datetime.fromisoformat(text + {4: "-01-01", 7: "-01"}.get(len(text), ""))
    except ValueError:
        raise InputError(
            f"{option} takes a date such as 2026-05, 2026-05-31 or 2026-05-31T09:30, not {quoted(text)}"
        ) from None
    days = {4: 365 + calendar.isleap(start.year), 7: calendar.monthrange(start.year, start.month)[1]}
    length_s = days.get(len(text), 1) * DAY_S if len(text) <= 10 else 1.0
    return _moment(start)[0], length_s, start.tzinfo is not None


def _moment(time: datetime) -> tuple[float, float]:
    offset = time.utcoffset()
    if offset is None:
        return (time - _START).total_seconds(), 0.0
    return time.timestamp(), offset.total_seconds()


def _standard(text: str) -> tuple[float, float] | None:
    """ISO 8601, or seconds since 1970 or thousandths of them, and so on."""
    try:
        if (text[4:5] == "-" and text[10:11] in "T ") or text[8:9] == "T":
            moment = _moment(datetime.fromisoformat(text))
            return moment if _EPOCH_S[0] <= moment[0] < _EPOCH_S[1] else _UNKNOWN
        if len(text) in (8, 14) and text.startswith("20") and text.isdigit():
            return _moment(datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}"))
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    while _EPOCH_S[1] * 100 < number < 1e20:
        number /= 1000
    return (number, 0.0) if 0 <= number < _EPOCH_S[1] else _UNKNOWN


def _day_comes_first(texts: list[str]) -> tuple[bool | None, str]:
    """01.02.2026 is in February everywhere, but 01/02/2026 is only if another date shows it."""
    found = [
        match for text in texts if (match := re.match(r"(?:[^\W\d]+, )?(\d\d?)([-./])(\d\d?)\2\d\d", text))
    ]
    if not found or any(int(match[1]) > 12 or match[2] == "." for match in found):
        return True, ""
    if any(int(match[3]) > 12 for match in found) or all(int(match[1]) == int(match[3]) for match in found):
        return False, ""
    return (
        None,
        f"in {quoted(found[0].string)} the day or the month could come first: write dates as 2026-05-31",
    )


def _spelt_out(text: str, day_first: bool | None) -> tuple[float, float]:
    """
    >>> [spelt(_spelt_out(text, True)[0], False) for text in ("2026.04.07_09.30.00", "7 apr 2026 9:30 pm")]
    ['2026-04-07T09:30', '2026-04-07T21:30']
    """
    if match := _UNDATED.fullmatch(text):
        return _clock_s(*match.groups("")[:4]), 0.0
    if not (match := _DATED.fullmatch(text)):
        return _UNKNOWN
    first, second, third, *clock, zone = match.groups("")
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and day_first is False):
        month, day, year = first, second, third
    elif second.isalpha() or day_first:
        day, month, year = first, second, third
    else:
        return (_clock_s(*clock), 0.0) if clock[0] else _UNKNOWN
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        midnight = datetime(int(year) + 2000 * (len(year) == 2), number, int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return _UNKNOWN
    offset_s = int(zone[0] + "1") * (int(zone[1:3]) * 3600 + int(zone[-2:]) * 60) if zone[1:] else 0
    return (midnight + _clock_s(*clock) - offset_s, offset_s) if midnight < _EPOCH_S[1] else _UNKNOWN


def _clock_s(hours: str, minutes: str, seconds: str, half: str) -> float:
    hour = int(hours or 0) % 12 + 12 * (half == "pm") if half else int(hours or 0)
    return hour * 3600 + int(minutes or 0) * 60 + float(seconds.replace(",", ".") or 0)
