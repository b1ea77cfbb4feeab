"""A scene in a map's plane, and scenes that do not belong there."""

import io
from dataclasses import replace

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from orchestrator.errors import InputError
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.propagation import Antenna, Paths
from orchestrator.mapping.scene import (
    Buildings,
    PlacedScene,
    Raster,
    Scene,
    Transmitter,
    Transmitters,
    Walls,
    faces,
    relief,
)
from orchestrator.mapping.scene.faces import single_faces

ROOM = np.array([[(0, 0), (40, 0)], [(40, 0), (40, 20)], [(40, 20), (0, 20)], [(0, 20), (0, 0)]], float)
MAP = (1, 1, 39, 19)
EARTH = Frame.around(np.array([[11.5, 48.1]]))
TOWN = (-500, -500, 500, 500)


def raster(heights, step=10.0, corner=(0, 0), crs=None):
    affine = np.array([[step, 0, corner[0]], [0, step, corner[1]]], float)
    return Raster(np.array(heights, np.float32), affine, crs)


def radios(*positions, crs=None, **more):
    return Transmitters(tuple(Transmitter(f"t{at}", each, **more) for at, each in enumerate(positions)), crs)


@pytest.mark.parametrize(
    ("ends", "cause", "stays"),
    [
        (ROOM * 1000, "in millimetres", False),
        (ROOM * 100, "in centimetres", False),
        (ROOM / 0.0254, "in inches", False),
        (ROOM / 0.3048, "were feet", True),
        (ROOM + np.array([300, -80]), "shifted by 300 m in x and -80 m in y", False),
        (ROOM + np.array([20, 0]), "shifted by 20 m in x", True),
        (ROOM * [1, -1] - [0, 3], "y seems to run the other way", False),
        (ROOM * 5 + 9000, "another site", False),
        (ROOM * 1e-5 + [11.5, 18.1], "in degrees", False),
    ],
)
def test_misplaced_walls_get_their_cause(ends, cause, stays):
    placed = Scene(walls=Walls.of(ends)).placed(Frame(), MAP)
    (warning,) = placed.warnings
    assert cause in warning
    assert (placed.walls is not None) == stays


@pytest.mark.parametrize("bounds", [MAP, (12, 5, 20, 9), (0, 10, 40, 11), (-30, -30, 90, 70)])
def test_a_right_scene_gets_no_warning(bounds):
    scene = Scene(radios((3, 4), (30, 9), (900, 700)), Walls.of(ROOM))
    assert scene.placed(Frame(), bounds).warnings == ()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (radios((48.1, 11.5)), "longitude and latitude seem to be swapped"),
        (
            radios((48.1, 11.499), (48.102, 11.5), crs="EPSG:4326"),
            "longitude and latitude seem to be swapped",
        ),
        (radios((2.35, 48.85)), "another site"),
        (radios((686_000, 5_330_000)), "x and y with no CRS"),
    ],
)
def test_misplaced_transmitters_get_their_cause(given, cause):
    placed = Scene(given).placed(EARTH, TOWN)
    assert not placed.transmitters
    assert cause in placed.warnings[0]


def test_transmitters_in_the_wrong_unit():
    scene = Scene(radios((300, 200), (3500, 1700), (2000, 900)))
    indoors, outdoors = scene.placed(Frame(), MAP, ["1"]), scene.placed(Frame(), MAP)
    assert (len(indoors.transmitters), len(outdoors.transmitters)) == (0, 3)
    assert all("centimetres" in each.warnings[0] for each in (indoors, outdoors))


def test_one_far_transmitter_is_left_out_and_a_distant_gateway_stays():
    placed = Scene(radios((11.9, 48.1), (2.35, 48.85))).placed(EARTH, TOWN)
    assert [each.name for each in placed.transmitters] == ["t0"]
    assert "'t1'" in placed.warnings[0]


def test_a_projected_plane_has_its_own_north_and_unit():
    x, y = Transformer.from_crs(4326, 32632, always_xy=True).transform(11.5, 48.1)
    scene = Scene(radios((11.5, 48.1), crs="EPSG:4326", azimuth_deg=90))
    (radio,) = scene.placed(Frame(crs="EPSG:32632"), (x - 9, y - 9, x + 9, y + 9)).transmitters
    assert radio.position == pytest.approx((x, y))
    assert radio.azimuth_deg == pytest.approx(90 - 2.5 * np.sin(np.radians(48.1)), abs=0.01)
    new_york = Scene().placed(Frame(crs="EPSG:2263"), (990_000, 200_000, 991_000, 201_000))
    assert new_york.unit_m == pytest.approx(0.3048, rel=1e-3)


def test_floors_are_matched_by_their_number():
    scene = Scene(radios((3, 4), floor="Level 3"), Walls.of(ROOM, floors=["1", "1", "2", "2"]))
    placed = scene.placed(Frame(), MAP, ["F1", "F2", "F3"])
    assert placed.storeys == {"F1": 0, "F2": 1, "F3": 2, "1": 0, "2": 1, "Level 3": 2}
    assert placed.warnings == ("no walls are on the floors 'F3': the file has '1', '2'",)
    assert "the readings name no floor" in scene.placed(Frame(), MAP).warnings[0]


def test_a_drone_flies_at_its_level():
    paths = Paths(Scene(radios((0, 0), height_m=10)).placed(Frame(), MAP, ["30 m", "50 m"]))
    antenna = paths.antenna(paths.scene.transmitters[0])
    assert paths.rise_m(antenna, [(9, 9)], paths.scene.storeys["50 m"]) == pytest.approx(-40, abs=2)


@pytest.mark.parametrize("degrees", [0, 31, 90])
def test_two_faces_count_once_and_leave_no_hole(degrees):
    partition = shapely.box(10, 0, 10.12, 9)
    solid = shapely.box(0, 0, 20, 10).difference(shapely.box(0.3, 0.3, 19.7, 9.7)).union(partition)
    rings = map(shapely.get_coordinates, shapely.get_rings(shapely.affinity.rotate(solid, degrees, (0, 0))))
    walls = single_faces(Walls.of(np.vstack([np.stack([each[:-1], each[1:]], axis=1) for each in rings])))
    assert walls.lengths.sum() == pytest.approx(60 + 8.7)
    assert sorted(walls.thickness_m[walls.lengths > 1].round(2)) == [0.12] + [0.3] * 5


def test_a_door_cuts_a_gap_unless_it_has_a_loss():
    ends = [
        [(0, 0), (10, 0)],
        [(0, 0.2), (10, 0.2)],
        [(4, 0.1), (5, 0.1)],
        [(7, 0), (8, 0)],
        [(0, 1), (10, 1)],
    ]
    walls = single_faces(Walls.of(ends, doors=[0, 0, 1, 1, 0], loss_db=[np.nan] * 3 + [9, np.nan]))
    assert walls.ends[:, :, 0].round(4).tolist() == [[0, 4], [5, 7], [8, 10], [7, 8], [0, 10]]


def test_walls_of_other_floors_are_no_faces():
    assert len(single_faces(Walls.of([ROOM[0]] * 3, floors=["1", "2", "2"]))) == 2


def test_a_heap_of_walls_is_refused(monkeypatch):
    monkeypatch.setattr(faces, "MAX_NEIGHBOURS", 1000)
    with pytest.raises(InputError, match="on top of one another"):
        single_faces(Walls.of([ROOM[0]] * 100))


def test_only_the_buildings_around_the_paths_stay():
    scene = Scene(buildings=Buildings.of([shapely.box(x, 0, x + 9, 9) for x in (5, 600, 5000)], [5, 6, 7]))
    assert scene.placed(Frame(), MAP).buildings.heights_m.tolist() == [5]
    assert replace(scene, transmitters=radios((800, 0))).placed(
        Frame(), MAP
    ).buildings.heights_m.tolist() == [5, 6]
    assert len(scene.placed(Frame(), MAP, also_m=np.array([[6000.0, 0]])).buildings) == 3


def test_gaps_in_the_terrain_are_filled_and_counted():
    slope = np.tile(np.arange(40.0), (40, 1))
    holed = slope.copy()
    holed[10:14, 20:25] = np.nan
    placed = Scene(terrain=(raster(holed),)).placed(Frame(), (0, 0, 400, 400))
    assert placed.warnings == ("the terrain: 20 of 1,600 cells have no height, and were filled",)
    np.testing.assert_allclose(placed.terrain.heights_m, slope, atol=1.5)


def test_tiles_join_and_a_missing_one_is_reported():
    west, east = raster(np.full((20, 10), 5)), raster(np.full((20, 10), 7), corner=(100, 0))
    both = Scene(terrain=(west, east)).placed(Frame(), (0, 0, 200, 200))
    assert (both.warnings, both.terrain.at(np.array([[50.0, 9], [150, 9]])).tolist()) == ((), [5, 7])
    assert (
        "covers only 50% of the map" in Scene(terrain=(west,)).placed(Frame(), (0, 0, 200, 200)).warnings[0]
    )
    assert "another site" in Scene(terrain=(west,)).placed(Frame(), (7000, 0, 9000, 200)).warnings[0]


def test_a_large_window_gets_coarser_cells_in_the_same_place(monkeypatch):
    monkeypatch.setattr(relief, "MAX_CELLS", 900)
    slope = raster(np.tile(np.arange(200) + 0.5, (200, 1)), 1.0)
    terrain = Scene(terrain=(slope,)).placed(Frame(), (0, 0, 200, 200)).terrain
    assert terrain.heights_m.size <= 900
    assert terrain.at(np.array([[50.0, 90], [133, 20]])) == pytest.approx([50, 133], abs=0.01)


def test_terrain_across_the_antimeridian():
    tiles = tuple(
        raster(np.full((50, 50), h), 0.02, (west, -17), "EPSG:4326") for h, west in ((5, 179), (9, -180))
    )
    placed = Scene(terrain=tiles).placed(Frame.around(np.array([[180.0, -16.5]])), (-9000, -9000, 9000, 9000))
    assert (placed.warnings, placed.terrain.at(np.array([[-7000.0, 0], [7000, 0]])).tolist()) == ((), [5, 9])


@pytest.mark.parametrize(("base", "doubt"), [(500, None), (0, "above the terrain"), (547, "+47 m")])
def test_a_surface_is_set_on_the_terrain(base, doubt):
    top = np.full((40, 40), base)
    top[10:14, 10:14] += 12
    placed = Scene(terrain=(raster(np.full((40, 40), 500)),), surface=(raster(top),)).placed(
        Frame(), (0, 0, 400, 400)
    )
    assert placed.clutter.at(np.array([[120.0, 120], [300, 300], [-900, 120]])).tolist() == [12, 0, 0]
    assert [doubt in each for each in placed.warnings] == [True] * bool(doubt)


def test_the_ground_under_a_surface_keeps_its_slope():
    top = np.tile(np.arange(200) * 0.1, (200, 1))
    top[80:100, 80:100] += 15
    placed = Scene(surface=(raster(top, 2.0),)).placed(Frame(), (0, 0, 400, 400))
    points = np.array([[180.0, 180], [30, 300], [390, 50]])
    assert placed.terrain.at(points) == pytest.approx(points[:, 0] / 20, abs=1)
    assert placed.clutter.at(points) == pytest.approx([15, 0, 0], abs=1)


def test_a_placed_scene_is_stored_whole():
    placed = Scene(
        radios((3, 4), floor="1", site="Mühle", planned=True, azimuth_deg=10),
        Walls.of(ROOM, floors="1", materials="Ziegel", thickness_m=0.3),
        Buildings.of([shapely.box(0, 0, 40, 20).difference(shapely.box(5, 5, 9, 9))], 9),
        surface=(raster(np.random.default_rng(0).uniform(0, 9, (9, 9))),),
        warnings=("a doubt",),
    ).placed(Frame(), MAP, ["1"])
    np.savez_compressed(file := io.BytesIO(), **placed.to_arrays(), other=np.zeros(1))
    file.seek(0)
    back = PlacedScene.from_arrays(np.load(file, allow_pickle=False))
    assert (back.transmitters, back.storeys, back.warnings) == (placed.transmitters, {"1": 0}, ("a doubt",))
    one, other = (Paths(each).along(Antenna((3, 4)), [(70, 30), (7, 7)]) for each in (placed, back))
    assert one.any()
    assert (one == other).all()
