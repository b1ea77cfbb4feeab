"""The keys of a source that each preset fills in. docs/bridge.md says what they were checked against."""

import json
from typing import Any

# A codec is the user's own, so these are the usual names and no standard.
_LAT = ("latitude", "lat", "Latitude", "latitudeDeg")
_LON = ("longitude", "lon", "lng", "long", "Longitude", "longitudeDeg")
# Cayenne LPP names a position after its channel: gps_1 on The Things Stack, gpsLocation.1 on ChirpStack.
_TABLES = ", ".join(["@", "gps", "location", "position", *(f"gps_{n}" for n in range(21)), "gpsLocation.*"])
_FIX_FAILED = " || ".join(
    ["fixFailed == `true`", *(f"{key} == `false`" for key in ("fix", "gps_fix", "gnss_fix"))]
)
_TRACKER_KEYS = json.dumps([*_LAT, "fixFailed", "hdop", "sats", "satellites"])


def _lorawan(decoded: str, registered: str, *, has_tracked: str = "`false`") -> dict[str, Any]:
    lat, lon = (
        f"{decoded} | [{_TABLES}][] | [*].not_null({', '.join(names)}) | [0]" for names in (_LAT, _LON)
    )
    is_tracker = f"keys({decoded} || `{{}}`)[?contains(`{_TRACKER_KEYS}`, @)] || {has_tracked}"
    return {
        "lat": lat,
        "lon": lon,
        "no_fix": f"({decoded} | {_FIX_FAILED}) || (({lat}) == `null` && ({is_tracker}))",
        "registered_lat": f"{registered}.latitude",
        "registered_lon": f"{registered}.longitude",
        "unit": "dBm",
        "max_age": 900.0,
        "wait": 300.0,
    }


_DIRECT = "uplink_message.rx_metadata[?!relay]"
# Every gateway behind Packet Broker has the id packetbroker.
_GATEWAY = (
    "packet_broker.forwarder_gateway_id || packet_broker.forwarder_gateway_eui || gateway_ids.gateway_id"
)
# slot is Android's subscription id. The first one, 1, adds nothing to a cell's name.
_CELL = (
    "join('', [messageType == 'NrRecord' && 'NR ' || '', to_string(data.earfcn || data.narfcn || `0`), '/', "
    "to_string(data.pci || `0`), "
    "(data.slot || `1`) != `1` && join('', [' SIM ', to_string(data.slot)]) || ''])"
)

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
        # What the ESP32, the ESP8266 and ESPHome itself give while they are not connected.
        "invalid": [0, 31, -127],
        "unit": "dBm",
        "availability": "{id}/status",
        "max_age": 120.0,
        "wait": 70.0,
    },
    "chirpstack": _lorawan("object", "deviceInfo.tags")
    | {
        "topic": "application/+/device/{id}/event/up",
        "value": "rxInfo[].rssi",
        "relayed": "relayRxInfo",
        "time": "time",
    },
    # rx_metadata[].location is where the gateway stands, and frm-payload where a tracker last had a fix.
    "things-stack": _lorawan(
        "uplink_message.decoded_payload",
        "uplink_message.locations.user",
        has_tracked='uplink_message.locations."frm-payload"',
    )
    | {
        "topic": "v3/+/devices/{id}/up",
        "value": f"{_DIRECT}.rssi",
        "relayed": f"uplink_message.rx_metadata && !({_DIRECT})",
        "time": "received_at",
        "where": "!simulated",
    },
    "network-survey": {
        "topic": "lte_message",
        "id": "data.deviceSerialNumber",
        "value": "data.rsrp || data.ssRsrp",
        "lat": "data.latitude",
        "lon": "data.longitude",
        "time": "data.deviceTime",
        # The same stream carries every neighbouring cell.
        "where": "data.servingCell",
        "transmitter": _CELL,
        "radio": "[messageType, data.slot]",
        "scan": "data.groupNumber",
        "unit": "dBm",
        "max_age": 30.0,
        "wait": 30.0,
    },
}

# What all_transmitters changes in a preset. An empty text removes a key.
WITH_ALL_TRANSMITTERS: dict[str, dict[str, Any]] = {
    # In a gateway mesh, the levels are those at the relay, and gatewayId is the border gateway's.
    "chirpstack": {"value": "", "heard": "rxInfo[].[metadata.relay_id || gatewayId, rssi, snr]"},
    "things-stack": {"value": "", "heard": f"{_DIRECT}.[{_GATEWAY}, rssi, snr]"},
    "network-survey": {"topic": ["lte_message", "nr_message"], "where": ""},
}

_POSITION_KEYS = {"lat", "lon", "no_fix", "registered_lat", "registered_lon"}


def apply_preset(given: dict[str, Any]) -> dict[str, Any]:
    """A source's keys, over those of its preset that they do not contradict."""
    name = given["preset"]
    if not isinstance(name, str) or name not in PRESETS:
        raise ValueError(f"the presets are {', '.join(PRESETS)}")
    preset = PRESETS[name] | (WITH_ALL_TRANSMITTERS.get(name, {}) if given.get("all_transmitters") else {})
    replaced = {"value"} if given.get("heard") else set()
    if "x" in given or "lat" in given:
        replaced |= _POSITION_KEYS - ({"lon"} if "lat" in given else set())
    merged = {key: value for key, value in preset.items() if key not in replaced} | given
    return {key: value for key, value in merged.items() if value != "" or key not in preset}
