"""Messages written to each project's documented format. None comes from a real device."""

import asyncio
import json
from contextlib import asynccontextmanager
from datetime import UTC, datetime


@asynccontextmanager
async def gpsd_stand_in():
    """Gives its address, and a queue of the clients that have asked to watch."""
    watchers = asyncio.Queue()

    async def greet(reader, writer):
        writer.write(b'{"class":"VERSION","release":"3.25","proto_major":3,"proto_minor":15}\r\n')
        if (await reader.readline()).startswith(b'?WATCH={"enable":true,"json":true}'):
            watchers.put_nowait(writer)

    server = await asyncio.start_server(greet, "127.0.0.1", 0)
    try:
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}", watchers
    finally:
        server.close()


def tpv(mode, **position):
    return json.dumps({"class": "TPV", "device": "/dev/ttyACM0", "mode": mode, **position}).encode() + b"\r\n"


def now():
    """With nanoseconds, as both LoRaWAN servers write it."""
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%f123Z")


def tasmota_state(signal):
    wifi = {"AP": 1, "SSId": "office", "BSSId": "02:00:5E:10:00:01", "Channel": 6}
    wifi |= {"RSSI": min(100, 2 * (signal + 100)), "Signal": signal, "LinkCount": 1}
    return {"Time": "2026-03-01T12:00:00", "UptimeSec": 900, "POWER": "ON", "Wifi": wifi}


def chirpstack_uplink(eui, levels, decoded=None, tags=None, time=None):
    gateways = [
        {
            "gatewayId": f"02000000000000{n:02x}",
            "rssi": level,
            "snr": 7.5,
            "location": {"latitude": 1, "longitude": 2},
        }
        for n, level in enumerate(levels)
    ]
    event = {
        "time": time or now(),
        "deviceInfo": {"deviceName": "tracker", "devEui": eui, "tags": tags or {}},
    }
    event |= {"fPort": 2, "data": "AQI=", "rxInfo": gateways, "txInfo": {"frequency": 868100000}}
    return f"application/7d1c/device/{eui}/event/up", event | ({"object": decoded} if decoded else {})


def things_stack_uplink(device, levels, **message):
    gateways = [
        {"gateway_ids": {"gateway_id": name}, "rssi": level, "location": {"latitude": 1, "longitude": 2}}
        for name, level in levels.items()
    ]
    event = {"end_device_ids": {"device_id": device}, "received_at": now()}
    return f"v3/trackers@ttn/devices/{device}/up", event | {
        "uplink_message": {"rx_metadata": gateways, **message}
    }


def lte_record(rsrp, lat, lon, **changes):
    data = {"deviceSerialNumber": "phone-1", "deviceTime": "2026-03-01T14:00:00.250+02:00"}
    data |= {"latitude": lat, "longitude": lon, "earfcn": 6300, "pci": 7, "rsrp": rsrp, "servingCell": True}
    return "lte_message", {"version": "0.9.0", "messageType": "LteRecord", "data": data | changes}


def as_bytes(payload):
    return payload if isinstance(payload, bytes) else json.dumps(payload).encode()
