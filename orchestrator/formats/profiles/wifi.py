"""Wi-Fi scanners and heat-map tools."""

import numpy as np

from orchestrator.formats.profiles.profile import Profile

_NO_ADDRESS = "00:00:00:00:00:00"
# Drivers give 0 where they know no strength.
_BELOW_ZERO = (-160.0, -1.0)

PROFILES = (
    Profile(
        "WiGLE",
        marks="mac ssid firstseen rssi currentlatitude",
        columns={
            "transmitter": "mac",
            "value": "rssi",
            "time": "firstseen",
            "lat": "currentlatitude",
            "lon": "currentlongitude",
        },
        measurable=_BELOW_ZERO,
    ),
    Profile(
        "Kismet",
        marks="tssec phyname sourcemac signal",
        columns={"transmitter": "sourcemac", "value": "signal", "time": "tssec"},
        measurable=_BELOW_ZERO,
        leave_out={
            "no sender": lambda c: c.among("sourcemac", _NO_ADDRESS),
            "a sender that is no access point": lambda c: (
                np.strings.startswith(c("devicetype"), "Wi-Fi")
                & ~c.among("devicetype", "wi-fi ap", "wi-fi wds ap", "wi-fi ad-hoc")
            ),
            "a packet that another radio passed on": lambda c: (
                ~c.among("transmac", "", _NO_ADDRESS) & (c("transmac") != c("sourcemac"))
            ),
        },
    ),
    Profile(
        "Kismet",
        marks="bssid timesec",
        columns={"transmitter": "bssid", "value": "signaldbm else signal else signalrssi", "time": "timesec"},
        leave_out={
            "no sender": lambda c: c.among("bssid", _NO_ADDRESS),
            "a sender that is no access point": lambda c: (c("source") != "") & (c("source") != c("bssid")),
            "no GPS fix": lambda c: c.among("fix", "0", "1"),
            "no value": lambda c: c.among("signaldbm signal", "0"),
        },
    ),
    # In spite of its name, signal_mbm is in dBm.
    Profile(
        "python-wifi-survey-heatmap",
        marks="x y result.(signalmbm|rss|iwconfig.stats.level)",
        columns={
            "value": "result.signalmbm result.rss result.iwconfig.stats.level",
            "transmitter": "result.(mac|bssid)",
            "label": "result.ssid",
        },
        leave_out={"a failed measurement": lambda c: c.among("failed", "true")},
        listing="serving",
        pixels="down",
    ),
    Profile(
        "wifi-heatmapper",
        marks="x y wifidata.rssi",
        columns={"value": "wifidata.rssi", "transmitter": "wifidata.bssid", "label": "wifidata.ssid"},
        leave_out={
            "a point switched off": lambda c: c.among("isdisabled", "true") | c.among("isenabled", "false")
        },
        measurable=_BELOW_ZERO,
        # It rebuilds rssi from a percentage, of which these are 0 and 100.
        clipped=(-100, -40),
        listing="serving",
        pixels="down",
    ),
    Profile(
        "wifi-heat-mapper",
        marks="position.x station results.signalstrength",
        columns={"value": "results.signalstrength"},
        pixels="up",
    ),
)
