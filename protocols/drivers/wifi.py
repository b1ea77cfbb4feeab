"""Wi-Fi signal on Linux, through ``iw``."""

import asyncio
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from protocols.drivers.programs import MeasurementError, find_program, run_program
from protocols.errors import SettingError
from protocols.messages import Measurement

BUSY_TRIES = 4
BUSY_PAUSE_S = 1.0

_ADDRESS = r"[0-9a-fA-F]{2}(?::[0-9a-fA-F]{2}){5}"
_SIGNAL = re.compile(r"^\tsignal: (-?\d+(?:\.\d+)?) dBm$", re.MULTILINE)
_SSID = re.compile(r"^\tSSID: (.*)$", re.MULTILINE)
_ABORTED = re.compile(r"^scan aborted!", re.MULTILINE | re.IGNORECASE)
_BSS = re.compile(rf"^BSS ({_ADDRESS})", re.MULTILINE)
_NO_SIGNAL = "iw gave no signal in dBm for this adapter: it printed none, or 0 for unknown"


class _Bss(NamedTuple):
    address: str
    # None if the access point hides it.
    ssid: str | None
    details: str


class Wifi:
    """The signal in dBm of the access point that ``interface`` is connected to, or of the strongest in a scan
    that matches ``ssid`` and ``bssid``. With ``all_transmitters`` it is of each that matches, named by BSSID.
    """

    def __init__(
        self,
        interface: str,
        *,
        ssid: str | None,
        bssid: str | None,
        timeout_s: float,
        all_transmitters: bool = False,
    ) -> None:
        if not re.fullmatch(r"\w[\w.-]{0,14}", interface):
            raise SettingError(f"{interface[:40]!r} is not the name of an interface, such as wlan0")
        if bssid is not None and not re.fullmatch(_ADDRESS, bssid):
            raise SettingError("a BSSID looks like 02:00:5e:10:00:01")
        self._iw = [find_program("iw", "iw"), "dev", interface]
        self._ssid, self._bssid, self._timeout_s = ssid, bssid, timeout_s
        self._all_transmitters = all_transmitters

    async def __call__(self, params: Mapping[str, Any]) -> Measurement | list[Measurement]:
        ssid, bssid = params.get("ssid"), params.get("bssid")
        if ssid is None and bssid is None:
            ssid, bssid = self._ssid, self._bssid
        if ssid is None and bssid is None and not self._all_transmitters:
            return _connected(await self._run("link"))
        if not isinstance(ssid, str | None) or not (bssid is None or re.fullmatch(_ADDRESS, str(bssid))):
            raise MeasurementError("the parameter ssid is text, and bssid looks like 02:00:5e:10:00:01")
        scan = await self._scan()
        signals = _signals(scan, ssid, bssid)
        if ssid and bssid is None and not signals and any(bss.ssid is None for bss in scan):
            # A hidden network gives its name only to a probe that asks for it.
            signals = _signals(await self._scan("ssid", ssid), ssid, bssid)
        if not signals:
            return Measurement(status="below_floor", unit="dBm")
        if self._all_transmitters:
            return [Measurement(value=dbm, unit="dBm", transmitter=name) for name, dbm in signals.items()]
        return Measurement(value=max(signals.values()), unit="dBm")

    async def _scan(self, *options: str) -> list[_Bss]:
        for _ in range(BUSY_TRIES - 1):
            try:
                return await self._scan_once(*options)
            except MeasurementError as error:
                # The network manager scans and connects too, which blocks or aborts our scan.
                if "busy" not in str(error) and "aborted" not in str(error):
                    raise
            await asyncio.sleep(BUSY_PAUSE_S)
        return await self._scan_once(*options)

    async def _scan_once(self, *options: str) -> list[_Bss]:
        # Without "flush" the kernel also lists what it heard earlier.
        printed = await self._run("scan", "flush", *options)
        # iw ends with status 0 all the same.
        if _ABORTED.search(printed):
            raise MeasurementError("iw reported 'scan aborted!'")
        parts = _BSS.split(printed)[1:]
        pairs = zip(parts[::2], parts[1::2], strict=True)
        return [_Bss(address.lower(), _ssid(details), details) for address, details in pairs]

    async def _run(self, *arguments: str) -> str:
        return await run_program([*self._iw, *arguments], name="iw", timeout_s=self._timeout_s)


def _connected(link: str) -> Measurement:
    # A wrong key also leaves a station unconnected, so this says nothing of the signal.
    if link.startswith("Not connected"):
        raise MeasurementError("the interface is not connected: use --ssid or --bssid to scan instead")
    if (dbm := _signal(link)) is None:
        raise MeasurementError(_NO_SIGNAL)
    return Measurement(value=dbm, unit="dBm")


def _signals(scan: list[_Bss], ssid: str | None, bssid: str | None) -> dict[str, float]:
    """A match of unknown strength was heard, so it is an error and not silence if there is no other."""
    signals: dict[str, float] = {}
    matched = False
    for bss in scan:
        named = ssid is None or bss.ssid == ssid or (bss.ssid is None and bssid is not None)
        if named and (bssid is None or bss.address == bssid.lower()):
            matched = True
            if (dbm := _signal(bss.details)) is not None:
                signals[bss.address] = max(dbm, signals.get(bss.address, -math.inf))
    if matched and not signals:
        raise MeasurementError(_NO_SIGNAL)
    return signals


def _signal(details: str) -> float | None:
    """Drivers give 0 where they know no strength, and a few give a quality above 0 in its place."""
    match = _SIGNAL.search(details)
    return float(match[1]) if match and float(match[1]) < 0 else None


def _ssid(details: str) -> str | None:
    """iw writes bytes outside ASCII, backslashes and outer spaces in hexadecimal."""
    match = _SSID.search(details)
    if match is None:
        return None
    raw = re.sub(rb"\\x([0-9a-f]{2})", lambda escape: bytes([int(escape[1], 16)]), match[1].encode())
    # A hidden name is empty, or all NULs.
    return raw.decode(errors="replace") if raw.strip(b"\0") else None
