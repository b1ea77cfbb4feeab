"""Wi-Fi signal on Linux, through ``iw``."""

import asyncio
import re
from collections.abc import Mapping
from typing import Any

from protocols.drivers.programs import MeasurementError, find_program, run_program
from protocols.errors import SettingError
from protocols.messages import Measurement

BUSY_TRIES = 4
BUSY_PAUSE_S = 1.0

_ADDRESS = r"[0-9a-fA-F]{2}(?::[0-9a-fA-F]{2}){5}"
_SIGNAL = re.compile(r"^\tsignal: (-?\d+(?:\.\d+)?) dBm$", re.MULTILINE)
_SSID = re.compile(r"^\tSSID: (.*)$", re.MULTILINE)
_BSS = re.compile(rf"^BSS ({_ADDRESS})", re.MULTILINE)


class Wifi:
    """The access point that ``interface`` is connected to, or else the strongest in a scan that matches."""

    def __init__(self, interface: str, *, ssid: str | None, bssid: str | None, timeout_s: float) -> None:
        if not re.fullmatch(r"\w[\w.-]{0,14}", interface):
            raise SettingError(f"{interface[:40]!r} is not the name of an interface, such as wlan0")
        if bssid is not None and not re.fullmatch(_ADDRESS, bssid):
            raise SettingError("a BSSID looks like 02:00:5e:10:00:01")
        self._iw = [find_program("iw", "iw"), "dev", interface]
        self._ssid, self._bssid, self._timeout_s = ssid, bssid, timeout_s

    async def __call__(self, params: Mapping[str, Any]) -> Measurement:
        ssid, bssid = params.get("ssid"), params.get("bssid")
        if ssid is None and bssid is None:
            ssid, bssid = self._ssid, self._bssid
        if ssid is None and bssid is None:
            return _connected(await self._run("link"))
        if not isinstance(ssid, str | None) or not (bssid is None or re.fullmatch(_ADDRESS, str(bssid))):
            raise MeasurementError("the parameter ssid is text, and bssid looks like 02:00:5e:10:00:01")
        return _strongest(await self._scan(), ssid, bssid)

    async def _scan(self) -> str:
        # Without "flush" the kernel also lists what it heard earlier.
        for _ in range(BUSY_TRIES - 1):
            try:
                return await self._run("scan", "flush")
            except MeasurementError as error:
                # The network manager scans too, and only one scan can run at a time.
                if "busy" not in str(error):
                    raise
            await asyncio.sleep(BUSY_PAUSE_S)
        return await self._run("scan", "flush")

    async def _run(self, *arguments: str) -> str:
        return await run_program([*self._iw, *arguments], name="iw", timeout_s=self._timeout_s)


def _connected(link: str) -> Measurement:
    # A wrong key also leaves a station unconnected, so this says nothing of the signal.
    if link.startswith("Not connected"):
        raise MeasurementError("the interface is not connected: use --ssid or --bssid to scan instead")
    return Measurement(value=_signal(link), unit="dBm")


def _strongest(scan: str, ssid: str | None, bssid: str | None) -> Measurement:
    parts = _BSS.split(scan)[1:]
    signals = [
        _signal(details)
        for address, details in zip(parts[::2], parts[1::2], strict=True)
        if (bssid is None or address.lower() == bssid.lower()) and (ssid is None or _ssid(details) == ssid)
    ]
    return (
        Measurement(value=max(signals), unit="dBm")
        if signals
        else Measurement(status="below_floor", unit="dBm")
    )


def _signal(details: str) -> float:
    match = _SIGNAL.search(details)
    if match is None:
        raise MeasurementError("iw gave no signal in dBm for this adapter")
    return float(match[1])


def _ssid(details: str) -> str | None:
    """iw writes bytes outside ASCII, backslashes and outer spaces in hexadecimal."""
    match = _SSID.search(details)
    if match is None:
        return None
    raw = re.sub(rb"\\x([0-9a-f]{2})", lambda escape: bytes([int(escape[1], 16)]), match[1].encode())
    return raw.decode(errors="replace")
