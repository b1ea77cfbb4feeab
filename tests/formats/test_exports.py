"""GeoTIFF, GeoJSON, KMZ and HTML, read back as other tools would."""

import io
import json
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from matplotlib.image import imread
from playwright.sync_api import sync_playwright
from pyproj import Transformer
from rasterio import features, warp

from orchestrator.formats import render_file, write_run
from tests.formats.scenes import (
    HELSINKI,
    PEAK_M,
    geographic_run,
    lattice,
    metres_between,
    on_earth,
    run_of,
    signal,
)
from tests.support.servers import require

CORNERS = {"north": HELSINKI, "south-west": (-70.6, -33.4), "antimeridian": (179.996, -16.8), "UTM": HELSINKI}
KML = {"": "http://www.opengis.net/kml/2.2"}
CELL_M = 20


@pytest.fixture(scope="module", params=CORNERS)
def scene(request):
    """A run whose eastern edge is marked as far, and the longitude and latitude of its peak."""
    corner = CORNERS[request.param]
    if request.param == "UTM":
        to_utm = Transformer.from_crs(4326, 32635, always_xy=True)
        positions = np.column_stack(to_utm.transform(*on_earth(lattice()).T))
        run = run_of(positions, signal(lattice()), crs="EPSG:32635")
    else:
        run = geographic_run(corner)
    far = np.zeros(run.map.grid.shape, bool)
    far[:15, 14:] = True
    return replace(run, map=replace(run.map, far=far)), on_earth(PEAK_M, corner)[0]


def test_a_geotiff_has_its_peak_at_the_right_place(scene):
    run, peak = scene
    with rasterio.open(io.BytesIO(render_file(run, "map.tif"))) as raster:
        values = raster.read(1)
        x, y = raster.xy(*np.unravel_index(values.argmax(), values.shape))
        (lon,), (lat,) = warp.transform(raster.crs, "EPSG:4326", [x], [y])
        assert metres_between((lon, lat), peak) < CELL_M
        assert raster.width > 1.5 * raster.height
        assert (raster.descriptions, raster.units) == (("value", "std"), ("dBm", "dB"))
        assert np.array_equal(raster.read(2), run.map.std[::-1])
        assert np.array_equal(raster.read(1, masked=True).mask, run.map.far[::-1])
        assert np.isnan(raster.nodata)


def test_a_local_map_without_std_is_still_a_geotiff():
    run = run_of(lattice(), signal(lattice()))
    with rasterio.open(
        io.BytesIO(render_file(replace(run, map=replace(run.map, std=None)), "map.tif"))
    ) as raster:
        assert (raster.crs, tuple(raster.bounds)) == (None, run.map.grid.bounds)
        assert np.isnan(raster.read(2)).all()


def test_sensors_are_points_in_longitude_and_latitude(scene):
    run, peak = scene
    points = json.loads(render_file(run, "sensors.geojson"))["features"]
    strongest = max(points, key=lambda point: point["properties"]["value"])
    assert len(points) == len(run.readings)
    assert metres_between(strongest["geometry"]["coordinates"], peak) < 0.01
    assert strongest["properties"]["sensor"] == run.readings[-1].sensor


def test_coverage_outlines_exactly_the_cells_above_the_threshold(scene):
    run, _ = scene
    values = run.map.values.copy()
    values[14:16, 8:10] = -120
    run, covered = replace(run, map=replace(run.map, values=values)), values >= -75
    document = json.loads(render_file(run, "coverage.geojson", threshold=-75))
    assert document["share"] == covered.mean()
    assert [feature["properties"]["far"] for feature in document["features"]] == [False, True]
    (west, south), (step_x, step_y) = run.map.grid.origin_m, run.map.grid.step_m
    for feature in document["features"]:
        cells = covered & (run.map.far == feature["properties"]["far"])
        outline = warp.transform_geom("EPSG:4326", run.map.frame.crs, feature["geometry"])
        placing = rasterio.Affine(step_x, 0, west, 0, step_y, south)
        assert np.array_equal(features.geometry_mask([outline], cells.shape, placing, invert=True), cells)
        assert feature["properties"]["share"] == cells.mean()
        for polygon in feature["geometry"]["coordinates"]:
            for number, ring in enumerate(polygon):
                x, y = (np.array(ring) - ring[0]).T
                assert (ring[0] == ring[-1], np.ptp(x) < 1) == (True, True)
                assert (x[:-1] @ y[1:] > x[1:] @ y[:-1]) == (number == 0), (
                    "only outer rings run anticlockwise"
                )


def test_no_coverage_is_an_empty_collection():
    document = json.loads(render_file(geographic_run(), "coverage.geojson", threshold=0))
    assert (document["share"], document["features"]) == (0, [])


def test_a_kmz_has_its_peak_at_the_right_place(scene):
    run, peak = scene
    archive = zipfile.ZipFile(io.BytesIO(render_file(replace(run, run_id="<b>&\x07"), "map.kmz")))
    document = ElementTree.fromstring(archive.read(archive.namelist()[0]))
    assert document.findtext("Document/name", namespaces=KML) == "Run &lt;b&gt;&amp; "
    assert {link.text for link in document.iterfind(".//href", KML)} == set(archive.namelist()[1:])
    north, south, east, west = (float(edge.text) for edge in document.find(".//LatLonBox", KML))
    pixels = imread(archive.open("map.png"))
    down, across = (np.argwhere(pixels[..., 1] == pixels[..., 1].max()).mean(axis=0) + 0.5) / pixels.shape[:2]
    assert metres_between((west + across * (east - west), north - down * (north - south)), peak) < CELL_M
    assert pixels[-40, -40, 3] < pixels[40, 40, 3] / 2


def test_the_html_report_stands_alone_and_shows_names_as_text(tmp_path):
    markup = "<img src=x><script>document.title='run'</script></pre>"
    report = {"warnings": [markup], "missing": {markup: 2}, "rounds": [{"round": 1, "accepted": 96}]}
    run = replace(geographic_run(report=report), run_id=markup)
    write_run(run, tmp_path, ["html"], threshold=-75)
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    events = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=require("chromium-headless-shell"), args=quiet)
        page = browser.new_page(viewport={"width": 360, "height": 700})
        page.on("console", lambda message: events.append(message.text))
        page.on("request", lambda request: events.append(request.url))
        page.goto(address := (tmp_path / "report.html").as_uri())
        assert page.title() == f"Radio map: Run {markup}"
        assert page.inner_text("#warnings") == markup
        share = float(page.inner_text("#share").split()[0])
        assert share == pytest.approx(100 * (run.map.values >= -75).mean(), abs=2)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        browser.close()
    assert [event for event in events if not event.startswith(("data:", "blob:"))] == [address]
