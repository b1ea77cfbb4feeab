"""The drivers, on output written to each tool's format. No radio is involved."""

import asyncio
import json
import math
import os
import sys

import psutil
import pytest

from protocols import Measurement, Sensor, SettingError
from protocols.drivers import gpsd, wifi
from protocols.drivers.command import Command, parse_reading
from protocols.drivers.programs import MeasurementError
from protocols.drivers.rtl_power import RtlPower, band_power
from protocols.drivers.station import Calibration, Station
from tests.devices.stand_ins import gpsd_stand_in, tpv
from tests.support.fleets import eventually
from tests.support.servers import wait_until

LINK = """\
Connected to 02:00:5e:10:00:01 (on wlan0)
\tSSID: signal: -1 dBm
\tfreq: 5180
\tRX: 81234 bytes (412 packets)
\tsignal: -58 dBm
\ttx bitrate: 433.3 MBit/s
"""


def bss(address, signal, ssid, note=""):
    return (
        f"BSS {address}(on wlan0){note}\n\tlast seen: 91.200s [boottime]\n\tfreq: 2437\n\tsignal: {signal}\n"
        f"\tlast seen: 20 ms ago\n\tSSID: {ssid}\n\tBSS Load:\n\t\t * station count: 3\n"
    )


SCAN = (
    bss("02:00:5e:10:00:01", "-71.00 dBm", "office", " -- associated")
    + bss("02:00:5e:10:00:0a", "-63.50 dBm", "office")
    + bss("02:00:5e:10:00:03", "-40.00 dBm", "office-guest")
    + bss("02:00:5e:10:00:04", "-82.00 dBm", r"\x20caf\xc3\xa9")
    + bss("02:00:5e:10:00:05", "47/100", "old-driver")
)


@pytest.fixture
def tool(tmp_path, monkeypatch):
    """Put a script on the path under a tool's name. Gives the file that logs its arguments."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def install(name, script, output=""):
        (tmp_path / "output").write_text(output)
        (tmp_path / name).write_text(f'#!/bin/sh\ncd "{tmp_path}"\necho "$@" >>calls\n{script}\n')
        (tmp_path / name).chmod(0o755)
        return tmp_path / "calls"

    return install


@pytest.mark.parametrize(
    ("printed", "value", "unit"),
    [
        ("-71.5\n", -71.5, None),
        ("tuning to 868\r\n  −71 dBm \r\n\n", -71, "dBm"),
        ("1.5e-9mW", 1.5e-9, "mW"),
        ("+.5 µSv/h", 0.5, "µSv/h"),
        ("0", 0, None),
    ],
)
def test_a_commands_last_line_is_its_reading(printed, value, unit):
    assert parse_reading(printed) == Measurement(value=value, unit=unit)


@pytest.mark.parametrize(
    "printed", ["", "nan", "1e999", "-71,5", "-71 -72", "error 5", "0x1F", "-70\ndone", "1_0"]
)
def test_anything_else_is_no_reading(printed):
    with pytest.raises(MeasurementError):
        parse_reading(printed)


async def test_parameters_reach_a_command_as_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RADIOMAP_PASSWORD", "hunter2")
    params = {"frequency_hz": 868.1e6, "level": -3.5, "mode": "lte", "PATH": "x", "a;b": 1, "none": None}
    awkward = [
        "$(touch made)",
        "`touch made`",
        "1; touch made",
        "a[$(touch made)]",
        "--help",
        "*",
        "1\n",
        "\0",
        [1],
    ]
    params |= {f"awkward{number}": text for number, text in enumerate(awkward)}
    careless = "cat >given; env | grep ^RADIOMAP | sort >seen; "
    careless += "eval echo $RADIOMAP_PARAM_AWKWARD0 $RADIOMAP_PARAM_LEVEL"
    assert (await Command(careless, 20)(params)).value == -3.5
    assert json.loads((tmp_path / "given").read_text()) == params
    assert (tmp_path / "seen").read_text().split() == [
        "RADIOMAP_PARAM_FREQUENCY_HZ=868100000",
        "RADIOMAP_PARAM_LEVEL=-3.5",
        "RADIOMAP_PARAM_MODE=lte",
        "RADIOMAP_PARAM_PATH=x",
    ]
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("echo -70; echo no radio >&2; echo bye >&2; exit 3", "status 3: 'no radio'"),
        ("yes", "more than 4,000,000 bytes"),
    ],
)
async def test_a_failed_command_names_the_cause(text, cause):
    with pytest.raises(MeasurementError, match=cause):
        await Command(text, 20)({})


async def test_a_command_need_not_read_its_parameters():
    assert (await Command("echo -70", 20)({"long": "x" * 120_000})).value == -70


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


async def test_a_command_that_hangs_is_ended_with_its_children(tmp_path):
    with pytest.raises(MeasurementError, match=r"within 0\.1 s"):
        await Command("sleep 60", 0.1)({})
    file = tmp_path / "pid"
    task = asyncio.create_task(Command(f"trap '' TERM; sleep 600 & echo $! >{file}; wait", 600)({}))
    pid = int(await eventually(lambda: file.exists() and file.read_text(), "the child"))
    task.cancel()
    await asyncio.wait([task])
    await eventually(lambda: ended(pid), "the child's end")


async def test_a_command_that_is_cancelled_while_it_starts_is_ended_with_its_children(tmp_path):
    file, others = tmp_path / "pid", set(psutil.Process().children())
    task = asyncio.create_task(Command(f"sleep 60 & echo $! >{file}; wait", 60)({}))
    while set(psutil.Process().children()) <= others:
        await asyncio.sleep(0)
    # This blocks the loop, so that asyncio is still connecting the pipes.
    pid = int(wait_until(lambda: file.exists() and file.read_text(), "the child"))
    task.cancel()
    assert (await asyncio.wait([task], timeout=20))[0]
    await eventually(lambda: ended(pid), "the child's end")


def station(**target):
    return wifi.Wifi("wlan0", **{"ssid": None, "bssid": None} | target, timeout_s=20)


async def test_wifi_reads_the_connected_access_point(tool):
    calls = tool("iw", "cat output", LINK)
    assert await station()({}) == Measurement(value=-58, unit="dBm")
    assert calls.read_text() == "dev wlan0 link\n"
    tool("iw", "echo Not connected.")
    with pytest.raises(MeasurementError, match="not connected"):
        await station()({})


async def test_wifi_scans_for_a_network(tool):
    calls = tool("iw", "cat output", SCAN)
    assert (await station(ssid="office")({})).value == -63.5
    assert (await station(bssid="02:00:5E:10:00:0A")({})).value == -63.5
    assert (await station(bssid="02:00:5e:10:00:01")({"ssid": " café"})).value == -82
    assert (await station(ssid="absent")({})).status == "below_floor"
    for params, cause in [({"ssid": "old-driver"}, "no signal in dBm"), ({"bssid": 7}, "looks like")]:
        with pytest.raises(MeasurementError, match=cause):
            await station()(params)
    assert set(calls.read_text().splitlines()) == {"dev wlan0 scan flush"}


async def test_a_signal_of_zero_is_unknown(tool):
    tool("iw", "cat output", "Connected to 02:00:00:00:00:01 (on wlan0)\n\tSSID: lab\n\tsignal: 0 dBm\n")
    with pytest.raises(MeasurementError, match="0 for unknown"):
        await station()({})
    entry = "BSS 02:00:00:00:00:0{}(on wlan0)\n\tsignal: {:.2f} dBm\n\tSSID: lab\n".format
    tool("iw", "cat output", entry(1, 0) + entry(2, -67))
    assert (await station(ssid="lab")({})).value == -67
    with pytest.raises(MeasurementError, match="0 for unknown"):
        await station(bssid="02:00:00:00:00:01")({})


async def test_a_busy_scan_is_tried_again_and_a_forbidden_one_is_an_error(tool, monkeypatch):
    monkeypatch.setattr(wifi, "BUSY_PAUSE_S", 0)
    busy = "echo 'command failed: Device or resource busy (-16)' >&2; exit 240"
    tool("iw", f'[ "$(wc -l <calls)" -gt 2 ] || {{ {busy}; }}; cat output', SCAN)
    assert (await station(ssid="office")({})).value == -63.5
    tool("iw", "echo 'command failed: Operation not permitted (-1)' >&2; exit 255")
    with pytest.raises(MeasurementError, match="not permitted"):
        await station(ssid="office")({})


async def test_an_aborted_scan_is_tried_again_and_is_never_a_reading(tool, monkeypatch):
    monkeypatch.setattr(wifi, "BUSY_PAUSE_S", 0)
    tool("iw", '[ "$(wc -l <calls)" -gt 1 ] && cat output || echo "scan aborted!"', SCAN)
    assert (await station(ssid="office")({})).value == -63.5
    tool("iw", 'echo "scan aborted!"')
    with pytest.raises(MeasurementError, match="scan aborted"):
        await station(ssid="office")({})


@pytest.mark.parametrize("blank", ["", r"\x00\x00\x00"])
async def test_a_hidden_network_is_matched_by_bssid_or_asked_for_by_name(tool, blank):
    address = "02:00:5e:10:00:07"
    answer = bss(address, "-56.00 dBm", "lab")
    script = f"""cat output; [ "$6" != lab ] || printf '%s' '{answer}'"""
    tool("iw", script, SCAN + bss(address, "-55.00 dBm", blank))
    assert (await station(ssid="lab", bssid=address)({})).value == -55
    assert (await station(ssid="lab")({})).value == -56
    assert (await station(ssid="absent")({})).status == "below_floor"
    assert (await station(ssid="lab", bssid="02:00:5e:10:00:01")({})).status == "below_floor"


async def test_a_station_reports_every_access_point_calibrated_and_located(tool):
    tool("iw", "cat output", SCAN.partition("BSS 02:00:5e:10:00:05")[0])
    every = Station(station(all_transmitters=True), Calibration(2, -75), Sensor(id="s1", x=1, y=2))
    readings = await every.measure_once()
    assert [(r.transmitter[-2:], r.value, r.status) for r in readings] == [
        ("01", -69, "ok"),
        ("0a", -61.5, "ok"),
        ("03", -38, "ok"),
        ("04", -75, "below_floor"),
    ]
    assert {(r.x, r.y, r.unit) for r in readings} == {(1, 2, "dBm")}
    office = await station(ssid="office", all_transmitters=True)({})
    assert [r.transmitter for r in office] == ["02:00:5e:10:00:01", "02:00:5e:10:00:0a"]
    assert (await station(ssid="absent", all_transmitters=True)({})).status == "below_floor"


def row(low, step, *levels):
    """rtl_power prints the last bin twice."""
    cells = ["2026-03-01", "12:00:00", low, low + step * len(levels), f"{step:.2f}", 96, *levels, levels[-1]]
    return ", ".join(map(str, cells)) + "\n"


def test_bins_are_added_in_linear_power():
    table = row(1000, 100, -30, -60, -90, -60) + row(1400, 100, -60, "-inf", -60, -10)
    assert band_power(table, 1050, 1250).value == -60
    assert band_power(table, 1050, 1650).value == round(10 * math.log10(4e-6 + 1e-9), 2)
    assert band_power(table, 1075, 1125).value == -63.01
    assert band_power(table, 1450, 1550).status == "below_floor"


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "covers 0%"),
        (row(1000, 100, -30, -30), "covers 50%"),
        (row(1000, 100, -30, "-nan", -30, -30), "not a number"),
        ("No supported devices found.\n", "unreadable"),
    ],
)
def test_a_broken_sweep_is_no_reading(table, cause):
    with pytest.raises(MeasurementError, match=cause):
        band_power(table, 1050, 1250)


# Hops, bins and the overwritten centre bin as rtl_power makes them, with a carrier of -20 dB at 868.1 MHz.
SWEEP = """
import math, sys
low, high, widest = map(int, sys.argv[sys.argv.index("-f") + 1].split(":"))
hops = math.ceil((high - low) / 2.8e6)
span = (high - low) // hops
bins = 2 ** math.ceil(math.log2(span / widest))
for start in range(low, low + hops * span, span):
    levels = [-20 if round((868.1e6 - start) / span * bins) == n else -90 for n in range(bins)]
    levels[bins // 2] = levels[bins // 2 + 1]
    head = "2026-03-01, 12:00:00", start, start + span, f"{span / bins:.2f}", 96
    print(*head, *levels, levels[-1], sep=", ")
"""


async def test_rtl_power_finds_a_carrier_at_the_frequency_asked_for(tool):
    calls = tool("rtl_power", f'{sys.executable} -S output "$@"', SWEEP)
    driver = RtlPower(868.1e6, bandwidth_hz=125e3, gain_db=30, device="0", timeout_s=20)
    assert await driver({}) == Measurement(value=-20, unit="dB")
    assert calls.read_text() == "-d 0 -g 30 -f 866937500:868937500:10000 -i 1 -1 -\n"
    assert (await driver({"bandwidth_hz": 1000})).value == -20
    assert (await driver({"frequency_hz": 866e6, "bandwidth_hz": 20e6})).value == pytest.approx(-20, abs=0.01)
    assert (await driver({"frequency_hz": 433.92e6})).value < -70
    for frequency in ("868M -T", True, 5.8e9, math.nan, None):
        with pytest.raises(SettingError, match="the frequency is a number"):
            await driver({"frequency_hz": frequency})
    assert len(calls.read_text().splitlines()) == 4


UNLOCKED = "[R82XX] PLL not locked!\n"
BYPASS, BYPASS_ENDED = "Enabled direct sampling mode, input 2\n", "Disabled direct sampling mode\n"
START = (
    "Found Rafael Micro R820T tuner\nTuner gain set to 29.70 dB.\nExact sample rate is: 2000000.052982 Hz\n"
)


@pytest.mark.parametrize(
    ("complaints", "frequency_hz", "cause"),
    [
        (START + UNLOCKED + "\nUser cancel, exiting...\n", 868.1e6, None),
        (START + UNLOCKED + "Error: dropped samples.\n", 868.1e6, "dropped samples"),
        (START + "Error: bad retune.\n", 868.1e6, "bad retune"),
        (START + UNLOCKED * 2, 868.1e6, "PLL not locked"),
        (START + UNLOCKED, 1900e6, "PLL not locked"),
        (UNLOCKED, 868.1e6, "PLL not locked"),
        ("WARNING: Failed to set tuner gain.\n", 868.1e6, "tuner gain"),
        (START + BYPASS + UNLOCKED + BYPASS_ENDED, 868.1e6, None),
        (START + BYPASS + UNLOCKED + BYPASS_ENDED + UNLOCKED, 868.1e6, "PLL not locked"),
        (START + BYPASS + UNLOCKED, 868.1e6, "PLL not locked"),
    ],
    ids=[
        "sound",
        "dropped",
        "retune",
        "unlocked twice",
        "out of range",
        "unlocked",
        "gain",
        "blog",
        "blog unlocked",
        "blog still bypassed",
    ],
)
async def test_a_sweep_that_rtl_power_complained_of_is_no_reading(tool, complaints, frequency_hz, cause):
    table = row(int(frequency_hz - 1e6), 500_000, -60, -60, -60, -60)
    tool("rtl_power", f"cat output; printf '%s' '{complaints}' >&2", table)
    driver = RtlPower(frequency_hz, bandwidth_hz=500e3, gain_db=30, device="0", timeout_s=20)
    if cause is None:
        assert (await driver({})).value == -60
    else:
        with pytest.raises(MeasurementError, match=cause):
            await driver({})


def test_calibration_adds_the_offset_and_then_applies_the_floor():
    calibration = Calibration(offset=-40, floor=-100, unit="dBm")
    below = Measurement(value=-100, status="below_floor", unit="dBm")
    assert calibration.apply(Measurement(value=-20, unit="dB")) == Measurement(value=-60, unit="dBm")
    assert calibration.apply(Measurement(value=-65)) == below
    assert calibration.apply(parse_reading("below_floor")) == below


async def test_gpsd_is_followed_through_junk_a_lost_fix_and_a_restart(monkeypatch):
    monkeypatch.setattr(gpsd, "RETRY_S", 0.01)
    async with gpsd_stand_in() as (address, watchers):
        receiver = gpsd.Gpsd(address)
        task = asyncio.create_task(receiver.follow())
        first = await watchers.get()
        junk = (
            b'{"class":"GST","lat":3.1,"lon":2.2}\r\nnonsense\r\n'
            + tpv(2, lat=0.0, lon=0.0)
            + tpv(3, lat=91, lon=0)
        )
        first.write(tpv(3, lat=60.17, lon=24.94) + junk + b"x" * 100_000)
        second = await watchers.get()
        assert receiver.fix == (60.17, 24.94)
        second.write(tpv(1, lat=60.17, lon=24.94))
        await eventually(lambda: receiver.fix is None, "the loss of the fix", timeout=5)
        second.close()
        third = await watchers.get()
        third.write(tpv(2, lat=-33.9, lon=18.4))
        await eventually(lambda: receiver.fix == (-33.9, 18.4), "the new fix")
        monkeypatch.setattr(gpsd, "MAX_FIX_AGE_S", -1)
        assert receiver.fix is None
        task.cancel()
        first.close()
        third.close()
