"""A map of a scene alone."""

import csv
import json

import numpy as np
import pytest

from orchestrator.errors import InputError
from orchestrator.mapping import Survey, assess_coverage, reconstruct
from tests.scene.sites import EXAMPLES, listed, scene
from tests.support.commands import radiomap

KNOWN = {"power_dbm": 20.0, "frequency_mhz": 2400.0, "height_m": 1.5}


def predicted(radios, **options):
    return reconstruct(
        Survey([], []), **{"area": (0, 0, 40, 20), "grid": 8, "scene": scene(radios)} | options
    )


def test_it_starts_from_free_space_and_loses_the_usual_amount_at_walls_and_floors():
    radio_map = predicted(listed("ac", a=KNOWN | {"floor": "1"}, c=KNOWN | {"floor": "2"}))
    found = radio_map.at([(6, 5), (5, 15), (15, 5)], transmitter="a", floor="1")
    assert found.values == pytest.approx([20 - 40.05, 20 - 64.05, 20 - 64.05 - 6.9], abs=0.3)
    assert 8 < found.std[0] < found.std[1] < found.std[2]
    assert radio_map.at([(5, 15)], transmitter="a", floor="2").values < found.values[1] - 15
    own = np.array([[radio_map.layer(name, floor).values for floor in "12"] for name in "ac"])
    assert np.array_equal(radio_map.layers.values, own.max(axis=0))
    assert np.array_equal(radio_map.layers.best, own.argmax(axis=0))
    assert np.array_equal(radio_map.layers.second, own.argmin(axis=0))
    assert radio_map.layers.margin == pytest.approx(np.ptp(own, axis=0))
    assert "uncalibrated" in radio_map.layer("a").quality.degraded
    assert np.ptp(assess_coverage(radio_map, -55).interval) > 0.4


def test_it_is_refused_without_powers_or_a_site():
    with pytest.raises(InputError, match="power_dbm and frequency: 'b' lack"):
        predicted(listed("ab", a=KNOWN))
    with pytest.raises(InputError, match="must say where the site is"):
        predicted(listed("a", a=KNOWN), area=None)


def test_the_command_marks_it_in_the_summary_and_the_report(tmp_path):
    (tmp_path / "at.csv").write_text("lat,lon,transmitter\n48.146,9.07,church\n48.146,9.07,silo\n")
    hills, out = EXAMPLES / "hills", tmp_path / "out"
    given = (
        "--transmitters",
        hills / "gateways.csv",
        "--terrain",
        hills / "terrain.tif",
        "--at",
        tmp_path / "at.csv",
    )
    options = "--area", "9.01,48.13,9.15,48.2", "--grid", 10, "--export", "html,geojson,kmz", "--out", out
    assert "uncalibrated: there are no readings" in radiomap("reconstruct", *given, *options).stdout
    assert "uncalibrated" in json.loads((out / "report.json").read_text())["quality"]["degraded"]
    assert "uncalibrated" in (out / "report.html").read_text()
    near, far = csv.DictReader((out / "estimates.csv").read_text().splitlines())
    assert float(near["value"]) > float(far["value"]) + 30
