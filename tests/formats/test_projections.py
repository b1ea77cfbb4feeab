"""One survey of a square kilometre, in CRS whose units are not ground metres."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from orchestrator.formats import ReadOptions, read_survey
from orchestrator.mapping import Outline, Prior, Survey, Zone, reconstruct
from tests.formats.scenes import as_csv, lattice, on_earth, signal
from tests.support.commands import radiomap

CASES = Path(__file__).with_name("cases")


def written(name, crs, out, *options):
    radiomap("reconstruct", name, "--crs", crs, "--threshold=-80", "--grid", 24, "--out", out, *options)
    return json.loads((out / "report.json").read_text())["coverage"]


def projected(lon_lat, crs):
    return np.column_stack(Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*lon_lat.T))


def test_a_survey_in_feet_has_its_holes_in_square_metres_and_its_files_in_feet(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    feet = written(CASES / "crs-feet.csv", "EPSG:2263", tmp_path / "a", "--export", "geotiff")
    assert feet["holes"][0]["area_m2"] == pytest.approx(0.5e6, rel=0.1)
    cells = np.genfromtxt(tmp_path / "a/map.csv", delimiter=",", names=True)
    with rasterio.open(tmp_path / "a/map.tif") as raster:
        sampled = [band[0] for band in raster.sample(zip(cells["x"], cells["y"], strict=True))]
    assert sampled == pytest.approx(cells["value"], abs=0.01)
    arrays = np.load(tmp_path / "a/map.npz")
    assert arrays["origin"] + arrays["step"] / 2 == pytest.approx([cells["x"].min(), cells["y"].min()])
    again = written(tmp_path / "a/readings.csv", "EPSG:2263", tmp_path / "b")
    assert again["holes"][0]["area_m2"] == pytest.approx(feet["holes"][0]["area_m2"])


def test_outer_rings_run_counter_clockwise_in_a_mirrored_crs(tmp_path):
    written(CASES / "crs-krovak.csv", "EPSG:5513", tmp_path, "--export", "geojson")
    for name in ("coverage", "holes"):
        (feature, *_) = json.loads((tmp_path / f"{name}.geojson").read_text())["features"]
        assert all(shapely.LinearRing(rings[0]).is_ccw for rings in feature["geometry"]["coordinates"])


# Web Mercator doubles both axes at 60° N, and the equidistant cylinder only x.
@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:4087", "+proj=utm +zone=35 +datum=WGS84 +units=km"])
def test_the_map_with_a_mask_and_a_prior_is_that_of_ground_metres(crs):
    (area, rough), (true_area, true) = with_mask_and_prior(crs), with_mask_and_prior("EPSG:32635")
    assert (area, true_area) == pytest.approx((800 * 400, 800 * 400), rel=0.06)
    assert rough == pytest.approx(true, abs=1.5)


@cache
def with_mask_and_prior(crs):
    """The site's area, and the map at points that only the prior knows."""
    xy, values = projected(on_earth(lattice()), crs), signal(lattice()) + 6 * np.sin(lattice()[:, 0] / 40)
    mask = Outline((Zone(shapely.Polygon(on_earth([(0, 0), (800, 0), (800, 400), (0, 400)]))),), "EPSG:4326")
    earlier = reconstruct(Survey(xy, values, crs=crs), method="knn", grid=60)
    radio_map = reconstruct(
        Survey(xy[::3], values[::3], crs=crs), mask=mask, grid=20, prior=Prior.of(earlier)
    )
    assert radio_map.at(xy[[37, 40, 73]]).values == pytest.approx(values[[37, 40, 73]], abs=2.5)
    return radio_map.inside.sum() * np.prod(radio_map.grid.step_m), radio_map.at(xy[[37, 40, 73]]).values


def test_a_projection_that_shears_the_site_is_named(saved):
    text = as_csv("x,y,rssi", *projected(on_earth(lattice()), "ESRI:54008").T, signal(lattice()))
    (warning,) = read_survey(saved(text), ReadOptions(crs="ESRI:54008")).warnings
    assert "distorts this ground unevenly" in warning
