"""Our network is heard in the west of a floor of 100 x 40 m, and a neighbour's everywhere."""

import numpy as np
import pytest

from orchestrator.errors import InputError
from orchestrator.formats import ReadOptions, read_survey, read_surveys
from orchestrator.mapping import reconstruct

HEADER = "x,y,bssid,ssid,channel,band,vendor,phone,accuracy,rssi\n"
POINTS = [(x, y) for x in range(0, 101, 10) for y in range(0, 41, 10)]
DEAD = sorted(point for point in POINTS if point[0] > 50)


def scan(x, y, phone="a"):
    wobble, accuracy = (x * 7 + y * 3) % 4, 30 if x > 80 else 3
    ours = f"{x},{y},02:00:00:00:00:01,ours,36,5,acme,{phone},{accuracy},{-50 - 0.7 * x - wobble}\n"
    return (
        ours * (x <= 50) + f"{x},{y},02:00:00:00:00:02,cafe,6,2.4,zeta,{phone},{accuracy},{-92 + 0.4 * x}\n"
    )


SCANS = HEADER + "".join(scan(*point) for point in POINTS)


def where(path, *conditions):
    return read_survey(path, ReadOptions(where=conditions))


def silent(source):
    readings = source.readings
    assert set(readings.transmitters[readings.below_floor].tolist()) <= {""}
    return sorted(map(tuple, readings.positions[readings.below_floor].tolist()))


@pytest.mark.parametrize(
    "condition", ["ssid=ours", "ssid!=cafe", "bssid=*01", "channel>14", "band=5", "vendor=acme"]
)
def test_a_condition_on_transmitters_keeps_the_other_scans_as_not_heard(saved, condition):
    source = where(saved(SCANS), condition)
    assert silent(source) == DEAD
    assert (len(source.readings), source.filtered, source.warnings) == (55, 30, [])
    assert set(source.readings.values[source.readings.below_floor]) == {-92}


def test_ground_that_is_known_to_be_dead_is_not_covered(saved):
    radio_map = reconstruct(where(saved(SCANS), "ssid=ours").readings, grid=20)
    assert (radio_map.at(np.array([[70.0, 20], [95, 20]])).values < -88).all()


@pytest.mark.parametrize("condition", ["accuracy<10", "rssi>-60", "x<30", "phone=a"])
def test_other_conditions_drop_scans(saved, condition):
    assert silent(where(saved(SCANS + scan(200, 0, phone="b")), condition)) == []


def test_both_kinds_of_condition_together(saved):
    assert silent(where(saved(SCANS), "ssid=ours", "accuracy<10")) == [p for p in DEAD if p[0] <= 80]


def test_a_scan_whose_wanted_reading_is_faulty_is_not_a_dead_spot(saved):
    source = where(
        saved(SCANS + "5,5,02:00:00:00:00:01,ours,36,5,acme,a,3,oops\n" + scan(5, 5).split("\n")[1]),
        "ssid=ours",
    )
    assert (silent(source), source.skipped) == (DEAD, {"a value that is not a number": [87]})


def test_a_file_for_each_scan(saved):
    files = [saved(HEADER + scan(x, y), f"{x}-{y}.csv") for x, y in POINTS]
    source = read_surveys(files, ReadOptions(where=("channel=36",)))
    assert (silent(source), source.readings.listing, source.warnings) == (DEAD, "scan", [])
    with pytest.raises(InputError, match="no row is left"):
        read_surveys(files, ReadOptions(where=("channel=1",)))


def test_a_log_of_the_serving_cell_does_not_show_that_another_was_not_heard(saved):
    rows = "".join(f"{x},{y},{101 if x <= 50 else 202},{-70 - (x + y) % 7}\n" for x, y in POINTS)
    source = where(saved("x,y,pci,rsrp\n" + rows + "110,0,,no service\n"), "pci=101")
    assert silent(source) == [(110, 0)]
    assert "25 positions have only transmitters that --where removes" in source.notes[0]


def test_a_phone_on_another_network_shows_no_dead_spots(saved):
    rows = "".join(
        f"{x},{y + shift},{phone},{pci},{-70 - (x + y + pci) % 7}\n"
        for phone, shift, cells in (("a", 0, (1, 2)), ("b", 1, (8, 9)))
        for x, y in POINTS
        for pci in cells
        if pci != 1 or x <= 50
    )
    assert silent(where(saved("x,y,device,pci,rsrp\n" + rows), "pci=1")) == DEAD
