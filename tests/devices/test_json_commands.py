"""A sensor's own command that prints JSON."""

import asyncio
import contextlib
import json
import shlex

import pytest

from orchestrator.campaign import Campaign, run_campaign
from protocols import Broker, Sensor
from protocols.drivers import station as stations
from protocols.drivers.command import Command
from protocols.drivers.programs import MeasurementError
from protocols.drivers.reports import parse_report
from protocols.drivers.station import Calibration, Station
from tests.support.fleets import eventually
from tests.support.wire import Wire

READINGS = [{"transmitter": "a", "value": -70}, {"transmitter": 7, "value": -85.5}]
SCAN = {"x": 3, "y": 4, "battery": 0.8, "unit": "dBm", "readings": READINGS}


@pytest.mark.parametrize(
    "printed",
    [
        json.dumps(SCAN),
        json.dumps(SCAN, indent=2).replace("\n", "\r\n") + "\r\n",
        json.dumps(SCAN, indent=0),
        f"[info] scanning\n{json.dumps(SCAN)}\n",
        json.dumps([each | {"x": 3, "y": 4, "battery": 0.8, "unit": "dBm"} for each in READINGS]),
    ],
    ids=["one line", "indented", "not indented", "after a log", "a list"],
)
def test_the_forms_of_a_scan(printed):
    report = parse_report(printed)
    assert [(r.transmitter, r.value, r.unit) for r in report.readings] == [
        ("a", -70, "dBm"),
        ("7", -85.5, "dBm"),
    ]
    assert (report.position, report.battery) == ({"x": 3, "y": 4}, 0.8)


@pytest.mark.parametrize(
    ("printed", "cause"),
    [
        ('{"value": "-70"}', "value should be a valid number"),
        ('{"value": NaN}', "value should be a finite number"),
        ('{"rssi": -70}', "needs a value"),
        ('{"value": -70, "battery": 87}', "battery should be less than or equal to 1"),
        ('{"value": -70, "lat": 60}', "both lat and lon"),
        ('{"value": -70, "lat": 0, "lon": 0}', "missing fix"),
        ('[{"value": -70}, {"value": -80}]', "another transmitter"),
        ('[{"value": -70, "transmitter": 1}, {"value": -80, "transmitter": "1"}]', "another transmitter"),
        ('{"x": 1, "y": 1, "readings": [{"value": -70, "x": 2}]}', "x differs"),
        ('{"status": "error", "readings": []}', "status belongs in each"),
        ('{"value": -70}\n{"value": -80}', "put them in one list"),
        ("[-70]", "objects in a list"),
        ("{'value': -70}", "double quotes"),
        pytest.param("[" * 100_000 + "]" * 100_000, "nested too deeply", id="deep"),
        pytest.param(json.dumps([{}] * 2001), "the limit is 2,000", id="long"),
    ],
)
def test_json_that_could_mislead_is_an_error(printed, cause):
    with pytest.raises(MeasurementError, match=cause):
        parse_report(printed)


def reading_from(file, calibration=None, **place):
    command = Command(f"cat {shlex.quote(str(file))}", 20)
    return Station(command, calibration or Calibration(), Sensor(id="s1", **place))


async def test_calibration_and_positions_go_together_with_json(tmp_path, caplog):
    file = tmp_path / "scan.json"
    station = reading_from(file, Calibration(offset=2, floor=-80), lat=60.0, lon=25.0)

    async def measured(given):
        file.write_text(json.dumps(given))
        return [(r.status, r.value, r.x, r.lat) for r in await station.measure_once()]

    assert await measured({"value": -70, "latitude": 61}) == [("ok", -68, None, 60)]
    assert [record.keys for record in caplog.records] == ["latitude"]
    assert await measured({"status": "error"}) == [("error", None, None, 60)]
    assert await measured([]) == [("below_floor", -80, None, 60)]
    assert await measured(SCAN) == [("ok", -68, 3, None), ("below_floor", -80, 3, None)]
    with pytest.raises(MeasurementError, match="gave a position before"):
        await measured({"value": -70})


@contextlib.asynccontextmanager
async def serving(station, broker):
    task = asyncio.create_task(station.serve(Broker(broker.url), site="campus", name="van"))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def test_a_sensor_that_only_its_command_can_place_joins_a_campaign(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(stations, "FIRST_LOCATE_WAIT_S", 0.02)
    monkeypatch.setattr(stations, "MAX_LOCATE_WAIT_S", 0.1)
    file = tmp_path / "scan.json"
    with Wire(broker.port, "nodes/van/+") as wire:

        def announced(x):
            return [each for each in wire.messages("announce") if each["sensors"][0].get("x") == x]

        async with serving(reading_from(file), broker):
            await eventually(lambda: announced(None), "the announcement without a fix")
            file.write_text(json.dumps(SCAN))
            assert (await eventually(lambda: announced(3), "the position"))[0]["battery"] == 0.8
            file.write_text(json.dumps(SCAN | {"x": 50, "battery": 0.7}))
            campaign = Campaign(budget=1, min_readings=1, strategy="uniform", method="knn", grid=4)
            result = await run_campaign(broker.url, campaign, site="campus")
            await eventually(lambda: announced(50), "the move")
    assert {(r.transmitter, r.value, r.position) for r in result.readings} == {
        ("a", -70, (50, 4)),
        ("7", -85.5, (50, 4)),
    }
    assert wire.messages("readings")[0]["battery"] == 0.7


@pytest.mark.parametrize(("place", "calls"), [({}, 1), ({"x": 1.0, "y": 2.0}, 0)])
async def test_a_command_that_prints_a_number_is_not_polled(broker, tmp_path, monkeypatch, place, calls):
    monkeypatch.setattr(stations, "FIRST_LOCATE_WAIT_S", 0.0)
    (file := tmp_path / "calls").touch()
    station = Station(Command(f"echo >>{file}; echo -70", 20), Calibration(), Sensor(id="s1", **place))
    with Wire(broker.port, "nodes/van/+") as wire:
        async with serving(station, broker):
            await eventually(lambda: wire.messages("announce"), "the announcement")
            await asyncio.sleep(0.1)
    assert len(file.read_text()) == calls
