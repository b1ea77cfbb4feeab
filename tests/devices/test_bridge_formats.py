"""From a bridge file and a device's message to a reading, without a broker."""

import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.formats import read_toml
from protocols import SettingError
from protocols.bridge.presets import PRESETS
from protocols.bridge.registry import Registry
from protocols.bridge.reports import match_topic
from protocols.bridge.settings import BridgeFile, Source
from protocols.codec import encode
from protocols.messages import Announce
from tests.devices.desk import EXAMPLES, HERE, Desk, at
from tests.devices.stand_ins import (
    as_bytes,
    chirpstack_uplink,
    lte_record,
    tasmota_state,
    things_stack_uplink,
)


def test_tasmota_gives_decibels_and_never_the_percentage():
    desk, archive = Desk("wifi"), {"value": -64, "unit": "dBm", "x": 28, "y": 17}
    assert desk.hear("tele/archive/STATE", tasmota_state(-70)) == ("archive", archive)
    assert desk.hear("stat/archive/STATUS11", {"StatusSTS": tasmota_state(-70)}) == ("archive", archive)
    assert desk.hear("tele/archive/STATE", {"Wifi": {"RSSI": 60}}) == "no number where value points"
    assert desk.format.command("archive") == ("cmnd/archive/Status", b"11")


def test_esphome_gives_a_bare_number():
    desk, topic = Desk(preset="esphome"), "hall/sensor/wifi_signal/state"
    assert desk.hear(topic, b"-67") == ("hall", {"value": -67, "unit": "dBm"})
    assert desk.hear(topic, b"nan") == "neither JSON nor a number"
    assert desk.hear(topic, b"NaN") == "no number where value points"
    for other in ("hall/sensor/temperature/state", "hall/sensor/wifi_signal_percent/state"):
        assert all(match_topic(pattern, other) is None for pattern in desk.format.filters)


def test_chirpstack_gives_the_strongest_gateway_and_the_devices_own_position():
    desk = Desk("chirpstack")
    assert desk.hear(*chirpstack_uplink("01", [-110, -84, -97], HERE)) == ("01", at(-84))
    assert desk.hear(*chirpstack_uplink("02", [-90], {"lat": 0, "lng": 32.5})) == ("02", at(-90, 0, 32.5))
    assert desk.hear(*chirpstack_uplink("03", [-90], tags={k: str(v) for k, v in HERE.items()})) == (
        "03",
        at(-90),
    )
    assert desk.hear(*chirpstack_uplink("04", [-90])) == ("04", {"value": -90, "unit": "dBm"})
    assert desk.hear(*chirpstack_uplink("0200000000000a01", [-90], HERE))[1] == at(-90, 60.1712, 24.941)


def test_a_reading_in_a_gateway_mesh_belongs_to_the_relay():
    topic, event = chirpstack_uplink("01", [-110], HERE)
    relay = {"rssi": -80, "metadata": {"relay_id": "02000002", "hop_count": "1"}}
    event["rxInfo"].append(event["rxInfo"][0] | relay)
    report = Desk(preset="chirpstack", all_transmitters=True).format.read(topic, as_bytes(event))
    assert report.values == {"02000002": -80, "0200000000000000": -110}


def test_the_things_stack_never_takes_the_gateways_position():
    desk, levels = Desk(preset="things-stack"), {"school": -101, "water-tower": -88}
    assert desk.hear(*things_stack_uplink("van", levels, decoded_payload=HERE)) == ("van", at(-88))
    assert desk.hear(*things_stack_uplink("bin", levels, locations={"user": HERE})) == ("bin", at(-88))
    assert desk.hear(*things_stack_uplink("lost", levels)) == ("lost", {"value": -88, "unit": "dBm"})
    topic, event = things_stack_uplink("van", levels, decoded_payload=HERE)
    assert desk.hear(topic, event | {"simulated": True}) == "filtered out by where"


def test_an_uplink_that_the_chosen_gateway_missed_is_below_the_floor():
    desk = Desk("things-stack")
    both, other = {"school": -70, "water-tower": -99}, {"school": -70}
    assert desk.hear(*things_stack_uplink("van", both, decoded_payload=HERE))[1] == at(-99)
    assert desk.hear(*things_stack_uplink("van", other, decoded_payload=HERE))[1] == at(
        -125, status="below_floor"
    )
    assert desk.hear("v3/a/devices/van/up", {"uplink_message": {}}) == "no number where value points"


def test_network_survey_keeps_cells_apart():
    desk = Desk("network-survey")
    assert desk.hear(*lte_record(-95.0, 60.17, 24.94)) == ("phone-1", at(-95))
    for neighbour in (False, None):
        assert desk.hear(*lte_record(-80, 60.17, 24.94, servingCell=neighbour)) == "filtered out by where"
    topic, record = lte_record(-95, 60.17, 24.94)
    report = desk.format.read(topic, as_bytes(record))
    assert (report.values, report.time) == ({"6300/7": -95}, datetime(2026, 3, 1, 12, 0, 0, 250_000, UTC))
    one_cell = Desk(preset="network-survey", where="data.pci == `9`")
    assert one_cell.hear(*lte_record(-95, 60.17, 24.94)) == "filtered out by where"
    assert one_cell.hear(*lte_record(-99, 60.17, 24.94, pci=9, servingCell=False))[1] == at(-99)
    assert Desk(preset="network-survey", where="").hear(*lte_record(-99, 1, 1, servingCell=False))[1] == at(
        -99, 1, 1
    )


def test_network_surveys_other_streams_need_only_the_documented_keys():
    data = {"deviceSerialNumber": "p", "pci": 7, "ssRsrp": -91, "servingCell": True} | HERE
    nr = Desk(preset="network-survey", topic="nr_message", value="data.ssRsrp", transmitter="data.pci")
    assert nr.hear("nr_message", {"data": data}) == ("p", at(-91))
    data = {"deviceSerialNumber": "p", "bssid": "02:00:5e:10:00:01", "signalStrength": -58} | HERE
    keys = {"value": "data.signalStrength", "transmitter": "data.bssid"}
    keys |= {"topic": "80211_beacon_message", "where": "data.bssid == '02:00:5e:10:00:01'"}
    assert Desk(preset="network-survey", **keys).hear("80211_beacon_message", {"data": data}) == (
        "p",
        at(-58),
    )


@pytest.mark.parametrize("page", ["bridge.md", "recipes/lorawan.md"])
def test_the_files_shown_in_the_docs_are_valid(page, tmp_path):
    (block,) = re.findall(r"```toml\n(.*?)```", (EXAMPLES.parent / "docs" / page).read_text(), re.S)
    (tmp_path / "bridge.toml").write_text(block)
    assert read_toml(tmp_path / "bridge.toml", BridgeFile).sources[0].preset in PRESETS


def test_a_format_of_ones_own():
    desk, message = Desk("custom"), {"radio": {"band": 20, "rssi": -81}, "gps": [60.17, 24.94]}
    assert desk.hear("meters/m7/report", message) == ("m7", at(-81))
    topic, payload = desk.format.command('m"7')
    assert (topic, json.loads(payload)) == ('meters/m"7/request', {"report": 'm"7'})


@pytest.mark.parametrize("name", ["a/b", "#", "+", "$SYS", "", "x" * 97, "a\n", None, ["a"], True])
def test_an_id_cannot_steer_a_command_to_another_topic(name):
    desk = Desk(topic="up", id="name", value="v", command_topic="{id}/report")
    assert desk.hear("up", {"name": name, "v": 1}) == "no usable id"


def test_a_tracker_without_a_fix_gives_no_reading_and_stays_where_it_was():
    desk = Desk(preset="chirpstack")
    desk.hear(*chirpstack_uplink("01", [-90], HERE))
    for decoded in ({"latitude": 0, "longitude": 0.001}, {"latitude": 60}, {"lat": 95, "lon": 1}, None):
        assert desk.hear(*chirpstack_uplink("01", [-50], decoded)) == "no usable position"
    assert desk.announced() == {"01": (24.94, 60.17)}
    assert desk.registry.find("01").latest.value == -90


def test_a_retained_report_counts_only_by_its_own_time():
    desk = Desk(preset="chirpstack", max_age=600)
    for eui, age_s, usable in [("01", 60, True), ("02", 7200, False), ("03", -7200, False)]:
        time = (datetime.now(UTC) - timedelta(seconds=age_s)).isoformat()
        desk.hear(*chirpstack_uplink(eui, [-90], HERE, time=time), retained=True)
        assert (desk.registry.find(eui).recent(0.0) is not None) == usable
    assert desk.registry.find("01").recent(550.0) is None
    timeless = Desk(preset="esphome")
    timeless.hear("hall/sensor/wifi_signal/state", b"-67", retained=True)
    assert timeless.registry.find("hall").recent(0.0) is None


def test_devices_come_and_go():
    desk = Desk(preset="tasmota", devices={"listed": {}}, forget_after=100)
    registry, source = desk.registry, desk.source
    registry.set_available(source, "plug", True, 0.0)
    registry.set_available(source, "dead", False, 0.0)
    desk.hear("tele/quiet/STATE", tasmota_state(-70))
    assert set(desk.announced()) == {"listed", "plug", "quiet"}
    registry.forget_silent(101.0)
    registry.set_available(source, "listed", False, 101.0)
    assert set(desk.announced()) == {"plug"}
    desk.hear("tele/listed/STATE", tasmota_state(-70))
    assert set(desk.announced()) == {"listed", "plug"}
    passive = Desk(preset="esphome")
    passive.registry.set_available(passive.source, "homeassistant", True, 0.0)
    assert passive.announced() == {}


@pytest.mark.parametrize(("nodes", "expected"), [(["a"], 1560), (["a", "b"], 2000)])
def test_announcements_stay_within_the_message_limit(nodes, expected):
    desk, far = Desk(preset="chirpstack", nodes=nodes), {"lat": -89.123456789, "lon": -179.123456789}
    outcomes = [desk.hear(*chirpstack_uplink(f"{number:016x}", [-90], far)) for number in range(2000)]
    assert len(desk.announced()) == expected
    assert outcomes.count("the announcement is full: raise the key nodes") == 2000 - expected
    for group in desk.registry.groups:
        assert encode(Announce(sensors=group.announcement(), battery=0.001))


def test_two_sources_cannot_share_an_id():
    plug, board = (Source(preset=preset, devices={"hall": {}}) for preset in ("tasmota", "esphome"))
    with pytest.raises(SettingError, match="give one a prefix"):
        Registry([plug, board], ["bridge"])
    registry = Registry([plug, board.model_copy(update={"prefix": "esp-"})], ["bridge"])
    assert [sensor.id for sensor in registry.groups[0].announcement()] == ["esp-hall", "hall"]


KEYS = "Wifi Signal rxInfo rssi object lat lon time data rsrp servingCell deviceSerialNumber pci".split()  # noqa: SIM905
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-(10**400), 10**400) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=4),
    max_leaves=6,
)


def replaced(document, key, junk):
    if isinstance(document, dict):
        return {name: junk if name == key else replaced(inner, key, junk) for name, inner in document.items()}
    return [replaced(inner, key, junk) for inner in document] if isinstance(document, list) else document


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from([*KEYS, "gatewayId", "snr"]), JSON, st.booleans())
def test_junk_in_any_field_is_a_counted_cause_or_a_valid_reading(key, junk, every):
    for preset, (topic, payload) in [
        ("tasmota", ("tele/a/STATE", tasmota_state(-70))),
        ("chirpstack", chirpstack_uplink("01", [-90], {"lat": 60.0, "lon": 25.0})),
        ("network-survey", lte_record(-95, 60.17, 24.94)),
    ]:
        desk = Desk(preset=preset, all_transmitters=every)
        outcome = desk.hear(topic, replaced(payload, key, junk))
        assert isinstance(outcome, str) or json.dumps(outcome, allow_nan=False)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [(b"[" * 100_000, "neither JSON"), (b" " * 140_000, "too large"), (b"\xff", "neither JSON")],
    ids=["deep", "long", "binary"],
)
def test_payloads_past_the_limits_are_refused(payload, cause):
    assert cause in Desk(preset="tasmota").hear("tele/a/STATE", payload)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ('preset = "tasmotta"', ", ".join(PRESETS)),
        ('preset = "tasmota"\nmax_ag = 1', "did you mean max_age"),
        ('topic = "a/{id}"', "value is missing"),
        ('topic = "a/+"\nvalue = "v"', "which device"),
        ('topic = "a/x{id}"\nvalue = "v"', "whole level"),
        ('preset = "tasmota"\nwhere = "pci == 7"', "backticks"),
        ('preset = "tasmota"\nvalue = "maximum(v)"', "Unknown function"),
        ('preset = "tasmota"\nlat = "a"', "lat and lon"),
        ('preset = "tasmota"\ncommand_topic = "cmnd/#"', "cannot hold"),
        ('preset = "tasmota"\nusername = "me"', "needs the key broker"),
        ('preset = "tasmota"\npassword = "hunter2"', "unknown key"),
        ('preset = "tasmota"\ndevices.hall = { x = 1 }', "x and y"),
        ('preset = "tasmota"\ndevices."a/b" = {}', "fit a topic"),
    ],
)
def test_a_bad_file_names_the_cause(source, cause, tmp_path):
    (tmp_path / "bridge.toml").write_text(f"[[sources]]\n{source}\n")
    with pytest.raises(InputError, match=cause) as caught:
        read_toml(tmp_path / "bridge.toml", BridgeFile)
    assert "hunter2" not in str(caught.value)


def test_the_sites_password_never_goes_to_another_broker(monkeypatch):
    monkeypatch.setenv("RADIOMAP_PASSWORD", "ours")
    source = Desk("things-stack").source
    assert source.to_broker().password is None
    monkeypatch.setenv("RADIOMAP_DEVICES_PASSWORD", "theirs")
    assert source.to_broker().password == "theirs"


def test_a_report_from_a_backlog_is_not_recent():
    desk = Desk(preset="chirpstack", max_age=600)
    for age_s, recent in [(7200, False), (5, True)]:
        time = (datetime.now(UTC) - timedelta(seconds=age_s)).isoformat()
        desk.hear(*chirpstack_uplink("01", [-90], HERE, time=time))
        assert (desk.registry.find("01").recent(0.0) is not None) == recent
