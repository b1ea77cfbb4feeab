import io
import json
import zipfile

import numpy as np
import pytest
import shapely
from PIL import Image, ImageDraw
from pyproj import Transformer

from orchestrator.errors import InputError
from orchestrator.ground import read_mask, read_plans
from orchestrator.mapping import Survey, reconstruct
from tests.coverage.scenes import geojson

RING = shapely.box(5.90, 52.20, 5.92, 52.21).difference(shapely.box(5.905, 52.204, 5.91, 52.206))
ISLAND = shapely.box(5.93, 52.20, 5.94, 52.21)
CORNERS = [(5.901, 52.201), (5.919, 52.209), (5.935, 52.205)]


def kml_polygon(shape):
    def ring(side, line):
        corners = " ".join(f"{lon}, {lat},0" for lon, lat in line.coords)
        return f"<{side}><LinearRing><coordinates>{corners}</coordinates></LinearRing></{side}>"

    inner = "".join(ring("innerBoundaryIs", each) for each in shape.interiors)
    return f"<Polygon>{inner}{ring('outerBoundaryIs', shape.exterior)}</Polygon>"


KML = f"""<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><name>all</name><Placemark><name>Café</name>
<ExtendedData><Data name="Floor"><value>2</value></Data></ExtendedData>
<MultiGeometry>{kml_polygon(RING)}{kml_polygon(ISLAND)}</MultiGeometry></Placemark>
<Placemark><name>mast</name><Point><coordinates>5.9,52.2</coordinates></Point></Placemark></Folder>
</Document></kml>"""
GEOJSON = geojson((RING.union(ISLAND), {"Name": "Café", "floor": 2}), shapely.Point(5.9, 52.2))


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("doc.kml", text)
    return content.getvalue()


@pytest.fixture
def mask(tmp_path):
    def read(content):
        (tmp_path / "site").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_mask(tmp_path / "site")

    return read


@pytest.mark.parametrize(
    "content",
    [GEOJSON, GEOJSON.encode("utf-8-sig"), GEOJSON.encode("utf-16"), KML, zipped(KML)],
    ids=["geojson", "bom", "utf-16", "kml", "kmz"],
)
def test_an_outline_keeps_its_parts_holes_name_and_floor(mask, content):
    (zone,) = mask(content).zones
    assert zone.shape.equals(RING.union(ISLAND))
    assert (zone.name, zone.floor) == ("Café", "2")


def test_tangled_zones_are_refused_before_they_are_mended(mask):
    rings = np.random.default_rng(0).uniform(0, 500, (200, 90, 2)).tolist()
    features = [{"geometry": {"type": "Polygon", "coordinates": [ring]}} for ring in rings]
    with pytest.raises(InputError, match="cross themselves more than the limit of 1,000 times"):
        mask(json.dumps({"features": features}))


def test_a_ring_may_be_open_crossed_or_drawn_as_a_line(mask):
    square = [[0, 0], [2, 0], [2, 2], [0, 2]]
    shapes = [
        ("Polygon", [square]),
        ("LineString", [*square, [0, 0]]),
        ("Polygon", [[[0, 0], [2, 2], [2, 0], [0, 2]]]),
    ]
    areas = [mask(json.dumps({"type": kind, "coordinates": rings})).shape().area for kind, rings in shapes]
    assert areas == [4, 4, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("lat,lon\n1,2", "neither GeoJSON nor KML"),
        ("[" * 100_000, "nested too deeply"),
        ("<kml>" + "<a>" * 100 + "</a>" * 100 + "</kml>", "nested deeper"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', "not valid KML"),
        (geojson(shapely.Point(1, 2)), "no polygon"),
        ('{"type": "Polygon", "coordinates": [[0, 0], [1, 0], [1, 1]]}', "not a pair of numbers"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, NaN], [1, 1]]]}', "finite numbers"),
        (geojson(RING, crs={"properties": {"name": "Mars"}}), "crs"),
        (b"PK\x03\x04 cut off", "no readable KML"),
    ],
    ids=range(9),
)
def test_a_bad_outline_names_its_file_and_the_cause(mask, content, cause):
    with pytest.raises(InputError, match=f"site: .*{cause}"):
        mask(content)


def test_an_outline_and_a_survey_may_each_be_in_degrees_or_projected(mask):
    to_utm = Transformer.from_crs(4326, 32631, always_xy=True).transform
    projected = shapely.transform(RING, lambda xy: np.column_stack(to_utm(*xy.T)))
    outlines = mask(geojson(RING)), mask(geojson(projected, crs={"properties": {"name": "EPSG:32631"}}))
    surveys = (
        Survey(CORNERS[:1], [-70], geographic=True),
        Survey([to_utm(*CORNERS[0])], [-70], crs="EPSG:32631"),
    )
    for outline in outlines:
        for survey in surveys:
            assert reconstruct(survey, mask=outline, grid=10).outline.shape().area == pytest.approx(
                projected.area, rel=0.001
            )


def test_a_site_may_cross_the_antimeridian(mask):
    site = mask(geojson(shapely.Polygon([(179.99, 0), (-179.99, 0), (-179.99, 0.01), (179.99, 0.01)])))
    radio_map = reconstruct(Survey([(-179.995, 0.005)], [-70], geographic=True), mask=site, grid=10)
    assert radio_map.outline.shape().area == pytest.approx(2226 * 1106, rel=0.01)


def test_an_outline_in_other_coordinates_is_refused(mask):
    on_earth, local = Survey(CORNERS, [-70] * 3, geographic=True), Survey([(100, 100), (300, 200)], [-70] * 2)
    swapped = mask(geojson(shapely.transform(RING, lambda xy: xy[:, ::-1])))
    for survey, outline, cause in (
        (on_earth, swapped, "longitude comes before latitude"),
        (on_earth, mask(geojson(shapely.box(0, 0, 500, 500))), "the outline's are not"),
        (local, mask(geojson(RING)), "same coordinates"),
        (local, mask(KML.replace("Floor", "other")), "--crs"),
    ):
        with pytest.raises(InputError, match=cause):
            reconstruct(survey, mask=outline)


def test_plans_come_singly_by_floor_or_from_a_table(tmp_path):
    Image.new("L", (4000, 20)).save(path := tmp_path / "a.jpg")
    (plan,) = read_plans(path, (200, 1))
    assert (plan.floor, plan.pixels, Image.open(io.BytesIO(plan.png)).size) == (None, (4000, 20), (2000, 10))
    (tmp_path / "plans.csv").write_text("Floor;plan;width_m;height_m\nB1;a.jpg;100;0,5\nF1;a.jpg;200;1\n")
    listed = read_plans(tmp_path / "plans.csv")
    assert listed == read_plans({"B1": path, "F1": path}, {"B1": (100, 0.5), "F1": (200, 1)})
    (tmp_path / "a.pdf").write_text("%PDF-1.4")
    for given, cause in (
        ((path, None), "needs a plan size"),
        ((path, (1, 200)), "the width comes first"),
        ((path, (np.nan, 1)), "two lengths"),
        ((None, (1, 1)), "no plan"),
        ((tmp_path / "a.pdf", (1, 1)), "export a PDF"),
    ):
        with pytest.raises(InputError, match=cause):
            read_plans(*given)


@pytest.mark.parametrize(
    ("walls", "east_m", "share"),
    [("closed", 45, 0.5), ("open", 45, 1.0), ("closed", 95, 1.0)],
    ids=["a building", "walls that enclose nothing", "readings outside it"],
)
def test_a_transparent_surround_is_no_part_of_the_site(tmp_path, walls, east_m, share):
    picture, corners = Image.new("RGBA", (400, 200)), [(2, 2), (200, 2), (200, 197), (2, 197)]
    ImageDraw.Draw(picture).line(corners + corners[:1] * (walls == "closed"), "black", 2)
    picture.save(tmp_path / "plan.png")
    xy_m = np.random.default_rng(0).uniform(5, (east_m, 45), (30, 2))
    plans = read_plans(tmp_path / "plan.png", (100, 50))
    radio_map = reconstruct(Survey(xy_m, -50 - xy_m[:, 0] / 2), plans=plans, grid=40)
    assert radio_map.grid.bounds == pytest.approx((0, 0, 100, 50))
    assert radio_map.inside.mean() == pytest.approx(share, abs=0.03)
