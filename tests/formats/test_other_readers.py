"""Fleet files, files of points, and TOML."""

import numpy as np
import pytest
from pydantic import BaseModel, field_validator

from orchestrator.errors import InputError
from orchestrator.formats import FleetEntry, ReadOptions, read_fleet, read_points, read_toml


@pytest.mark.parametrize(
    "content",
    [
        "node,sensor,lat,lon,offset\n007,01,52.5,5.25,-1.5\ngw,,,,2\n",
        (
            "Fleet\r\nOffset (dB);Longitude;Latitude;Node;Sensor\r\n"
            "−1,5;5,25;52,5;007;01\r\n2;N/A;N/A;gw;\r\n"
        ).encode("utf-16"),
        '{"node":"007","sensor":"01","lat":52.5,"lon":5.25,"offset":-1.5}\n{"node":"gw","offset":2}\n',
    ],
    ids=["clean", "spreadsheet", "JSON Lines"],
)
def test_a_fleet_gives_positions_and_offsets(saved, content):
    assert read_fleet(saved(content)) == [
        FleetEntry("007", "01", (5.25, 52.5), True, -1.5),
        FleetEntry("gw", None, None, True, 2),
    ]


def test_a_projected_fleet_is_placed_on_earth(saved):
    (entry,) = read_fleet(saved("node,easting,northing,crs\na,500000,0,EPSG:32635\n"))
    assert (entry.position, entry.geographic) == (pytest.approx((27, 0)), True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n1,2\n", "column named node"),
        ("node,x,y,ofset\na,1,2,3\n", "did you mean offset"),
        ("node,lat,offset\na,1,2\n", "needs lat and lon"),
        ("node,x,y\na,1,2\nb,1,\n", "line 3: the position"),
        ("node,lat,lon\na,0,0\n", "line 2: .*no fix"),
        ("node,offset\na,high\n", "line 2: the offset"),
        ("node,x,y\n,1,2\n", "line 2: the node is empty"),
        ("node,x,y\na,1,2\na,3,4\n", "line 3: 'a' is listed twice"),
    ],
)
def test_a_bad_row_in_a_fleet_is_an_error(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_fleet(saved(text))


def test_an_unreadable_point_keeps_its_place(saved):
    points = read_points(saved("Name;Y;X\n01;2,5;1\nb;?;3\nc;1;2;3;4\nd;6;5\n"))
    np.testing.assert_array_equal(points.positions, [[1, 2.5], [np.nan] * 2, [np.nan] * 2, [5, 6]])
    assert points.ids.tolist() == ["01", "b", "", "d"]
    assert [warning[-8:] for warning in points.warnings] == ["(line 4)", "(line 3)"]


def test_points_are_converted_to_the_coordinates_of_the_map(saved):
    points = read_points(saved("lat,lon\n0,27\n"))
    assert points.placed_like(False, "EPSG:32635")[0] == pytest.approx([500000, 0], abs=1e-6)
    with pytest.raises(InputError, match="--crs"):
        points.placed_like(False, None)
    projected = read_points(saved("x,y\n500000,0\n"), ReadOptions(crs="EPSG:32635"))
    assert projected.placed_like(True, None)[0] == pytest.approx([27, 0])


class Campaign(BaseModel, extra="forbid"):
    budget: int


class Site(BaseModel, extra="forbid"):
    site: str
    password: str = ""
    campaigns: list[Campaign] = []

    @field_validator("password")
    @classmethod
    def refuse(cls, password):
        raise ValueError(f"{password!r} is too short")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_toml_is_read_however_it_was_saved(saved, encoding, end):
    text = end.join(['site = "café"', "[[campaigns]]", "budget = 60"])
    assert read_toml(saved(text.encode(encoding)), Site) == Site(site="café", campaigns=[Campaign(budget=60)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            'site = "a"\n[[campaigns]]\nbudgte = 1',
            r"unknown key campaigns\[1\].budgte \(did you mean budget\?\)$",
        ),
        ("", "site is missing"),
        ("site = “a”", "line 1.*straight quotes"),
        ("site = campus", "text needs quotes"),
        ('site = "a"\npassword = "hunter2"', r"password: '\*\*\*' is too short"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 5000 + "a = 1", "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_in_toml_is_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_toml(saved(text), Site)
