"""The power in one band, from an RTL-SDR dongle through ``rtl_power``."""

import functools
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from protocols.drivers.programs import MeasurementError, find_program, run_program
from protocols.errors import SettingError
from protocols.messages import Measurement

# rtl_power keeps frequencies in 32-bit integers.
FREQUENCY_HZ = (2e6, 2e9)
BANDWIDTH_HZ = (1e3, 1e8)
MAX_GAIN_DB = 50.0

_NARROW_HZ = 800_000
_MARGIN_HZ = 100_000
_WINDOW_HZ = 2_000_000
_FAULT = re.compile(r"^error|not locked|no valid pll|failed to set|set_freq: failed", re.IGNORECASE)
_SETTING_UP = ("Exact sample rate is", "Tuner gain set to")
_BYPASSING, _BYPASS_ENDED = "Enabled direct sampling mode", "Disabled direct sampling mode"
_R820T_HZ = (24e6, 1766e6)
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}


def parse_hertz(text: str) -> float:
    """A frequency in Hz, from text with an optional k, M or G.

    >>> parse_hertz("868.1M"), parse_hertz("125 kHz")
    (868100000.0, 125000.0)
    """
    match = re.fullmatch(r"(\d+\.?\d*(?:[eE]\d{1,2})?) ?([kMG]?)(?:Hz)?", text.strip())
    if match is None:
        raise SettingError(f"{text[:40]!r} is not a frequency such as 868.1M, 125k or 433920000")
    return float(match[1]) * _PREFIXES[match[2]]


class RtlPower:
    """The gain is always fixed: readings taken under automatic gain cannot be compared."""

    def __init__(
        self, frequency_hz: float, *, bandwidth_hz: float, gain_db: float, device: str, timeout_s: float
    ) -> None:
        _edges(frequency_hz, bandwidth_hz)
        if not 0 <= gain_db <= MAX_GAIN_DB:
            raise SettingError(f"the gain is 0 to {MAX_GAIN_DB:g} dB")
        self._arguments = [find_program("rtl_power", "rtl-sdr"), "-d", device, "-g", f"{gain_db:g}"]
        self._frequency_hz, self._bandwidth_hz, self._timeout_s = frequency_hz, bandwidth_hz, timeout_s

    async def __call__(self, params: Mapping[str, Any]) -> Measurement:
        low, high = _edges(
            params.get("frequency_hz", self._frequency_hz), params.get("bandwidth_hz", self._bandwidth_hz)
        )
        arguments = [*self._arguments, "-f", _sweep(low, high), "-i", "1", "-1", "-"]
        find_fault = functools.partial(_find_fault, _R820T_HZ[0] <= low and high <= _R820T_HZ[1])
        table = await run_program(
            arguments, name="rtl_power", timeout_s=self._timeout_s, find_fault=find_fault
        )
        return band_power(table, low, high)


def _find_fault(in_range: bool, complaints: list[str]) -> str | None:
    """rtl_power prints a row and ends with status 0 even if it dropped samples or could not tune."""
    for at, (before, line) in enumerate(itertools.pairwise(["", *complaints])):
        # Setting the sample rate tunes to 0 Hz, so a sound dongle fails to lock once, before the sweep.
        at_start = in_range and "not locked" in line and before.startswith(_SETTING_UP)
        # For 0 Hz the RTL-SDR Blog driver bypasses the tuner, and takes it back when it tunes to the band.
        bypassed = (
            "not locked" in line
            and before.startswith(_BYPASSING)
            and any(later.startswith(_BYPASS_ENDED) for later in complaints[at:])
        )
        if _FAULT.search(line) and not (at_start or bypassed):
            return line.strip()
    return None


def _edges(frequency_hz: Any, bandwidth_hz: Any) -> tuple[float, float]:
    for what, hertz, (least, most) in (
        ("frequency", frequency_hz, FREQUENCY_HZ),
        ("bandwidth", bandwidth_hz, BANDWIDTH_HZ),
    ):
        if not (isinstance(hertz, int | float) and least <= hertz <= most):
            raise SettingError(f"the {what} is a number from {least:,.0f} to {most:,.0f} Hz")
    if bandwidth_hz > frequency_hz:
        raise SettingError("the bandwidth is larger than the frequency")
    return frequency_hz - bandwidth_hz / 2, frequency_hz + bandwidth_hz / 2


def _sweep(low: float, high: float) -> str:
    """rtl_power overwrites the bin that it is tuned to, so a narrow band is put beside the centre."""
    if high - low <= _NARROW_HZ:
        start = low - _MARGIN_HZ - _WINDOW_HZ / 2
        stop = start + _WINDOW_HZ
    else:
        start, stop = low - _MARGIN_HZ, high + _MARGIN_HZ
    return f"{start:.0f}:{stop:.0f}:{min(10_000, (high - low) / 8):.0f}"


def band_power(table: str, low: float, high: float) -> Measurement:
    """Add the bins up in linear power, each by its share inside the band from ``low`` to ``high`` Hz."""
    power = covered_hz = 0.0
    for row in filter(str.strip, table.splitlines()):
        try:
            _date, _time, first, last, width, _samples, *levels = row.split(",")
            start, step = float(first), float(width)
            # A row repeats its last bin, so the count comes from its frequencies.
            for index, level in enumerate(levels[: round((float(last) - start) / step)]):
                centre = start + index * step
                inside_hz = min(high, centre + step / 2) - max(low, centre - step / 2)
                if inside_hz > 0:
                    power += 10 ** (float(level) / 10) * inside_hz / step
                    covered_hz += inside_hz
        except (ValueError, ArithmeticError):
            raise MeasurementError(f"rtl_power printed an unreadable row: {row[:80]!r}") from None
    if not math.isclose(covered_hz, high - low, rel_tol=0.01):
        raise MeasurementError(f"rtl_power's sweep covers {covered_hz / (high - low):.0%} of the band")
    if not math.isfinite(power):
        raise MeasurementError("rtl_power printed a level that is not a number")
    if power == 0:
        return Measurement(status="below_floor", unit="dB")
    return Measurement(value=round(10 * math.log10(power), 2), unit="dB")
