"""``radiomap reconstruct``. Most tests call the command in this process, which spares its imports."""

import csv
import json
import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import typer

from orchestrator import formats
from orchestrator.cli.commands.reconstruct import reconstruct
from orchestrator.cli.options.reading import ReadFlags
from orchestrator.cli.options.source import SourceFlags
from orchestrator.errors import InputError
from tests.formats.scenes import as_csv, geographic_run, lattice, on_earth, signal
from tests.support.commands import radiomap

EXAMPLES = Path(__file__).parents[2] / "examples"
CASES = Path(__file__).with_name("cases")


@pytest.fixture
def command(tmp_path):
    """Runs the command, and gives the report and the arrays."""
    app = typer.Typer()
    app.command()(reconstruct)

    def call(*arguments, out=tmp_path / "out"):
        app([*map(str, arguments), "--out", str(out)], standalone_mode=False)
        with np.load(out / "map.npz") as arrays:
            return json.loads((out / "report.json").read_text()), dict(arrays)

    return call


def advice(report, option):
    """The option that a warning suggests, as a shell would split it."""
    (warning,) = (warning for warning in report["warnings"] if option in warning)
    return shlex.split(warning[warning.index(option) :])


def test_a_drive_test_becomes_a_map_and_estimates(tmp_path):
    options = ["--where", "PCI=101", "--at", EXAMPLES / "points.csv", "--grid", 30, "--out", tmp_path]
    done = radiomap("reconstruct", EXAMPLES / "drive-test.csv", *options, "--export", "geotiff,geojson")
    assert "Estimated error" in done.stdout
    assert "skipped 2 rows with no value (lines 104, 249)" in done.stderr
    assert "mix" not in done.stderr
    assert len([path for path in tmp_path.iterdir() if path.stem != "transmitters"]) == 9
    rows = list(csv.DictReader((tmp_path / "estimates.csv").read_text().splitlines()))
    assert [row["id"] for row in rows] == ["Library", "Canteen", "Workshop", "Main gate", "Car park"]
    assert list(rows[0]) == ["lat", "lon", "value", "std", "far", "id"]
    assert max(rows, key=lambda row: float(row["value"])) is rows[0]


def test_bad_input_is_one_line_and_exit_2(tmp_path):
    done = radiomap("reconstruct", tmp_path / "absent.csv", "--out", tmp_path / "out", expect=2)
    assert re.fullmatch(r"radiomap: cannot read .*absent.csv: No such file or directory\n", done.stderr)
    assert not (tmp_path / "out").exists()


def test_following_the_advice_on_a_mixture_gives_a_better_map(command, saved):
    unknown_column = (EXAMPLES / "drive-test.csv").read_bytes().replace(b"PCI", b"Mast")
    options = (saved(unknown_column), "--grid", 20, "--method", "kriging")
    mixed, _ = command(*options)
    single, _ = command(*options, *advice(mixed, "--where"))
    assert single["quality"]["rmse"] < mixed["quality"]["rmse"] / 2
    assert single["input"]["filtered"] > 100


def test_several_files_give_one_layer_on_request_and_a_report_of_each(command, tmp_path, capsys):
    files = CASES / "wigle-many-aps.csv", CASES / "kismet.gpsxml"
    report, arrays = command(*files, "--transmitter", "campus-b", "--grid", 12)
    assert np.unravel_index(arrays["values"].argmax(), arrays["values"].shape)[1] >= 9
    assert [(each["profile"], each["readings"]) for each in report["input"]["files"]] == [
        ("WiGLE", 93),
        ("Kismet", 90),
    ]
    assert report["input"]["age"]["first"] == "2026-04-07T09:00:00+00:00"
    newest = datetime.fromisoformat(report["input"]["age"]["last"])
    assert report["input"]["age"]["days"] == pytest.approx((datetime.now(UTC) - newest).days, abs=1.1)
    assert "wigle-many-aps.csv: read as WiGLE" in capsys.readouterr().out
    with pytest.raises(InputError, match="no map of transmitter 'campus'"):
        command(*files, "--transmitter", "campus")


def test_layered_readings_are_read_back_to_the_same_map(command, tmp_path):
    command(
        CASES / "wigle-many-aps.csv", CASES / "tts-two-gateways.jsonl", "--grid", 8, out=tmp_path / "first"
    )
    command(tmp_path / "first" / "readings.csv")
    for name in ("readings.csv", "map.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "first" / name).read_bytes()


def test_one_of_several_inputs_is_not_overwritten(command, saved, tmp_path):
    with pytest.raises(InputError, match="would be overwritten"):
        command(EXAMPLES / "survey.csv", saved("lat,lon,value\n52.2,5.9,-70\n", "readings.csv"), out=tmp_path)


def test_a_replay_takes_a_label_and_a_floor():
    wigle = SourceFlags(replay=CASES / "wigle-many-aps.csv", reading=ReadFlags())
    assert wigle.transmitter_ids(None, ["cafe"]) == ["02:00:00:00:00:03"]
    assert len(wigle.one_layer(None, "cafe").values) == 31
    drone = SourceFlags(replay=CASES / "drone-two-heights.csv", floor="80", reading=ReadFlags())
    assert drone.survey(None).floors.tolist() == ["80 m"] * 50


def test_points_in_pixels_lie_where_the_survey_does(command, saved, tmp_path):
    points = saved("x,y\n600,50\n600,850\n", "points.csv")
    report, _ = command(CASES / "floorplan-pixels.json", "--grid", 12, "--method", "knn", "--at", points)
    top, bottom = csv.DictReader((tmp_path / "out" / "estimates.csv").read_text().splitlines())
    assert float(top["value"]) > float(bottom["value"]) + 10
    assert report["input"]["length_unit"] == "pixel"


@pytest.mark.parametrize("corner", [(24.9, 60.2), (179.996, -16.8)])
def test_following_the_advice_on_an_outlying_group_gives_a_closer_map(command, saved, corner):
    xy_m = np.vstack([lattice(), lattice()[:10] / 4 + (3000, 200)])
    path = saved(as_csv("lon,lat,value", *on_earth(xy_m, corner).T, signal(xy_m)))
    report, wide = command(path, "--grid", 30, "--method", "knn")
    _, close = command(path, "--grid", 30, "--method", "knn", *advice(report, "--area="))
    assert (30 * wide["step"][0], 30 * close["step"][0]) == pytest.approx((3125, 900), abs=30)


def test_readings_are_read_back_to_the_same_map(command, tmp_path):
    run = geographic_run(area=(24.89, 60.19, 24.93, 60.21), below=(16, 33))
    formats.write_run(run, tmp_path / "run")
    readings = tmp_path / "run" / "readings.csv"
    _, again = command(readings, "--method", "kriging")
    np.testing.assert_allclose(again["values"], run.map.values, atol=1e-9)
    assert (tmp_path / "out" / "map.csv").read_bytes()[:40] == (tmp_path / "run" / "map.csv").read_bytes()[
        :40
    ]
    assert (tmp_path / "out" / "readings.csv").read_bytes() == readings.read_bytes()

    before = readings.read_bytes()
    _, fewer = command(readings, "--method", "knn", "--where", "round=1", out=tmp_path / "run")
    assert fewer["values"].shape[1] == 100
    assert readings.read_bytes() == before


def test_a_row_without_a_fix_does_not_stretch_the_map(command, saved):
    lon_lat = np.vstack([on_earth(lattice()), np.zeros((40, 2))])
    path = saved(as_csv("lon,lat,value", *lon_lat.T, np.append(signal(lattice()), [-70] * 40)))
    report, arrays = command(path, "--grid", 45, "--method", "knn")
    assert report["input"]["skipped"]["no GPS fix"]["count"] == 40
    assert arrays["step"] == pytest.approx([20, 20], rel=0.01)


def test_repeats_at_one_place_are_averaged_in_decibels(command, saved):
    report, arrays = command(saved("lat,lon,value\n60.2,24.9,-60\n60.2,24.9,-90\n"), "--export", "html,kmz")
    assert np.allclose(arrays["values"], -75)
    assert "one position" in report["warnings"][0]


def test_points_outside_the_map_and_files_of_an_earlier_map_are_pointed_out(command, saved, capsys, tmp_path):
    survey = (saved(as_csv("a,b,value", *lattice().T, signal(lattice()))), "--method", "knn", "--grid", 10)
    columns = ("--column", "x=a", "--column", "y=b")
    out = tmp_path / "out"
    report, _ = command(*survey, *columns, "--at", saved("a,b\n10,10\n5000,0\n", "points.csv"))
    assert report["warnings"] == ["points.csv: 1 of the 2 points lie outside the map"]
    (out / "suggestions.csv").touch()
    command(*survey, *columns)
    assert "from an earlier map: estimates.csv, suggestions.csv" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        ("--scale", "5,1"),
        ("--scale", "low"),
        ("--column", "rssi"),
        ("--where", "PCI"),
        ("--sheet", "a"),
        ("--unheard", "x"),
        ("--since", "May"),
        ("--pixel-size", "1"),
    ],
)
def test_a_bad_option_is_named(command, options):
    with pytest.raises(InputError, match=options[0]):
        command(EXAMPLES / "survey.csv", *options)


def rooms(dead):
    """An office floor in which three rooms hear nothing."""
    holes = {(10, 10), (30, 5), (20, 20)}
    places = [(x, y) for x in range(0, 45, 5) for y in range(0, 30, 5)]
    return "x,y,rssi\n" + "".join(
        f"{x},{y},{dead if (x, y) in holes else -50 - x / 4 - y / 7}\n" for x, y in places
    )


@pytest.mark.parametrize("code", [-95, 0])
def test_a_code_for_no_signal_is_noticed_and_the_advice_keeps_the_dead_spots(command, saved, code):
    path = saved(rooms(code))
    option = advice(command(path, "--grid", 10)[0], "--unheard")[0].rstrip(";")
    assert option == f"--unheard={code}"
    report, _ = command(path, "--grid", 10, option)
    assert not re.search("--unheard|kept off", " ".join(report["warnings"]))
    readings = formats.read_survey(path, formats.ReadOptions(unheard=code)).readings
    np.testing.assert_array_equal(readings.values[readings.below_floor], [code or np.nan] * 3)


def test_estimates_say_which_points_are_guesses(command, saved, tmp_path):
    command(saved(rooms(-60)), "--grid", 10, "--at", saved("x,y\n12,12\n?,1\n900,12\n", "points.csv"))
    near, unreadable, outside = csv.DictReader((tmp_path / "out" / "estimates.csv").read_text().splitlines())
    assert (near["far"], unreadable["far"], outside["far"]) == ("0", "", "1")
