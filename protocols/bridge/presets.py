"""The keys of a source that each preset fills in. docs/bridge.md says what they were checked against."""

from typing import Any

_LORAWAN = {"unit": "dBm", "max_age": 900.0, "wait": 300.0}


def _first(table: str, *names: str) -> str:
    return " || ".join(f"{table}.{name}" for name in names)


# A codec is the user's own, so these are the usual names and no standard.
_LAT, _LON = ("latitude", "lat"), ("longitude", "lon", "lng")

PRESETS: dict[str, dict[str, Any]] = {
    "tasmota": {
        "topic": ["tele/{id}/STATE", "stat/{id}/STATUS11"],
        # Wifi.RSSI is a percentage.
        "value": "Wifi.Signal || StatusSTS.Wifi.Signal",
        "transmitter": "Wifi.BSSId || StatusSTS.Wifi.BSSId",
        "unit": "dBm",
        "availability": "tele/{id}/LWT",
        "command_topic": "cmnd/{id}/Status",
        "command_payload": "11",
        "max_age": 0.0,
        "wait": 5.0,
    },
    "esphome": {
        # A wildcard for the sensor's name would take temperatures for signals.
        "topic": [
            f"{{id}}/sensor/{name}/state" for name in ("wifi_signal", "wifi_signal_sensor", "wifi_signal_db")
        ],
        "value": "@",
        "unit": "dBm",
        "availability": "{id}/status",
        "max_age": 120.0,
        "wait": 70.0,
    },
    "chirpstack": _LORAWAN
    | {
        "topic": "application/+/device/{id}/event/up",
        "value": "rxInfo[].rssi",
        "lat": _first("object", *_LAT) + " || deviceInfo.tags.latitude",
        "lon": _first("object", *_LON) + " || deviceInfo.tags.longitude",
        "time": "time",
    },
    "things-stack": _LORAWAN
    | {
        "topic": "v3/+/devices/{id}/up",
        "value": "uplink_message.rx_metadata[].rssi",
        # rx_metadata[].location is where the gateway stands.
        "lat": _first("uplink_message.decoded_payload", *_LAT) + " || uplink_message.locations.user.latitude",
        "lon": _first("uplink_message.decoded_payload", *_LON)
        + " || uplink_message.locations.user.longitude",
        "time": "received_at",
        "where": "!simulated",
    },
    "network-survey": {
        "topic": "lte_message",
        "id": "data.deviceSerialNumber",
        "value": "data.rsrp",
        "lat": "data.latitude",
        "lon": "data.longitude",
        "time": "data.deviceTime",
        # The same stream carries every neighbouring cell.
        "where": "data.servingCell",
        "transmitter": "join('/', [to_string(data.earfcn || `0`), to_string(data.pci || `0`)])",
        "unit": "dBm",
        "max_age": 30.0,
        "wait": 30.0,
    },
}
