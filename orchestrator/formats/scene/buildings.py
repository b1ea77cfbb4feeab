"""Buildings from GeoJSON and OpenStreetMap."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from orchestrator.errors import InputError
from orchestrator.formats.scene.features import (
    MAX_SCENE_MB,
    Features,
    Properties,
    amount,
    corners_of,
    counted,
    shapes,
)
from orchestrator.formats.tables.text import read_bytes
from orchestrator.ground.files import text_of
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.outline import polygons_of
from orchestrator.mapping.data.site_layout import WGS84
from orchestrator.mapping.scene import Buildings
from orchestrator.mapping.scene.parts import MAX_BUILDING_CORNERS, MAX_BUILDINGS, STOREY_M, check_count

MAX_HEIGHT_M = 1000.0
# Where too few buildings have a height to speak for the others, they get three storeys.
_USUAL_M = 3 * STOREY_M
_MIN_KNOWN_SHARE = 0.2
_HEIGHTS = {"height": 1.0, "height_m": 1.0, "building:height": 1.0, "render_height": 1.0, "height_ft": 0.3048}
_LEVELS = ("building:levels", "building_levels", "levels", "num_floors", "floors", "storeys")
# An export of OpenStreetMap also has polygons of these.
_OTHER_AREAS = {"landuse", "natural", "leisure", "boundary", "highway", "waterway", "amenity", "place"}
# Mending takes time by the square of a polygon's corners. Past this sum of squares, convex hulls stand in.
_MENDING_WORK = 200_000
_BROKEN = "broken polygons left out"

Footprint = tuple[Properties, list[Floats | None]]


def read_buildings(path: Path, warnings: list[str]) -> Buildings:
    """Broken polygons are mended or left out, missing heights are assumed, and ``warnings`` counts each."""
    content, doubts = read_bytes(path, MAX_SCENE_MB), Counter[str]()
    try:
        if (kind := _osm_format(content)) is not None:
            from orchestrator.formats.scene.osm import osm_footprints

            polygons, heights_m = _gathered(osm_footprints(content, kind, doubts), doubts)
            crs: str | None = WGS84
        else:
            features, content = Features(_json_text(content)), b""
            polygons, heights_m = _gathered(_footprints(features, doubts), doubts)
            crs = features.crs
            del features
        polygons, heights_m = _mended(polygons, heights_m, doubts)
        if not len(polygons):
            raise InputError("it holds no building: each is a polygon with an area")
        buildings = Buildings.of(polygons, _completed(heights_m, doubts), crs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    warnings.extend(counted(path, doubts))
    return buildings


def _osm_format(content: bytes) -> str | None:
    if b"OSMHeader" in content[:32]:
        return "pbf"
    return "osm" if re.match(rb"[^{\[]*?<osm[\s>]", content[:2000]) else None


def _json_text(content: bytes) -> str:
    text = text_of(content)
    if not re.match(r"[\s\x1e]*[{\[]", text):
        raise InputError("it is neither GeoJSON nor OpenStreetMap's XML or PBF: export it as GeoJSON")
    if '"elements"' in text[:2000] and '"features"' not in text[:2000]:
        raise InputError("it is the raw JSON of Overpass: export it as GeoJSON, or ask for [out:xml]")
    check_count(text.count('Polygon"'), MAX_BUILDINGS, "buildings")
    return text


def _footprints(features: Features, doubts: Counter[str]) -> Iterator[Footprint]:
    for properties, geometry in features:
        tags = properties.get("tags")
        properties = properties | tags if isinstance(tags, dict) else properties
        found = [
            rings if kind == "Polygon" else [rings]
            for kind, rings in shapes(geometry)
            if kind == "Polygon" or (kind == "LineString" and len(rings) > 3 and rings[0] == rings[-1])
        ]
        is_other = not properties.get("building") and any(map(properties.get, _OTHER_AREAS))
        if not found or (is_other and np.isnan(_height_m(properties))):
            doubts["features that are no buildings left out"] += 1
            continue
        yield from ((properties, [corners_of(ring) for ring in rings]) for rings in found)


def _gathered(footprints: Iterable[Footprint], doubts: Counter[str]) -> tuple[np.ndarray, Floats]:
    """Shapely polygons, and their heights or NaN."""
    rings: list[Floats] = []
    owners: list[int] = []
    heights_m: list[float] = []
    corners = 0
    for properties, drawn in footprints:
        if properties.get("building") == "no" or properties.get("location") == "underground":
            continue
        if not drawn or drawn[0] is None or len(drawn[0]) < 3:
            doubts[_BROKEN] += 1
            continue
        for ring in drawn:
            if ring is not None and len(ring) >= 3:
                rings.append(ring)
                owners.append(len(heights_m))
                corners += len(ring)
        heights_m.append(_height_m(properties))
        check_count(len(heights_m), MAX_BUILDINGS, "buildings")
        check_count(corners, MAX_BUILDING_CORNERS, "corners of buildings")
    if not rings:
        return np.empty(0, object), np.empty(0)
    indices = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    closed: Any = shapely.linearrings(np.vstack(rings), indices=indices)
    return np.asarray(shapely.polygons(closed, indices=owners)), np.array(heights_m)


def _height_m(properties: Properties) -> float:
    for key, unit_m in (*_HEIGHTS.items(), *((key, STOREY_M) for key in _LEVELS)):
        if key in properties and 0 < (height_m := amount(properties[key], bare=unit_m)) <= MAX_HEIGHT_M:
            return height_m
    return np.nan


def _mended(polygons: np.ndarray, heights_m: Floats, doubts: Counter[str]) -> tuple[np.ndarray, Floats]:
    """Valid polygons, each of them once."""
    valid = shapely.is_valid(polygons)
    whole, heights = [polygons[valid]], [heights_m[valid]]
    work = 0
    for polygon, height_m in zip(polygons[~valid], heights_m[~valid], strict=True):
        cost = int(shapely.get_num_coordinates(polygon)) ** 2
        is_small = work + cost <= _MENDING_WORK
        work += cost * is_small
        parts = shapely.get_parts(polygons_of(polygon) if is_small else polygon.convex_hull)
        parts = parts[shapely.area(parts) > 0]
        doubts["broken polygons mended" if len(parts) else _BROKEN] += 1
        whole.append(parts)
        heights.append(np.full(len(parts), height_m))
    polygons, heights_m = np.concatenate(whole), np.concatenate(heights)
    tallest_first = np.argsort(-heights_m, kind="stable")
    marks = np.column_stack([shapely.bounds(polygons), shapely.area(polygons)])[tallest_first]
    kept = np.sort(tallest_first[np.unique(marks, axis=0, return_index=True)[1]])
    doubts["repeated buildings left out"] += len(polygons) - len(kept)
    return polygons[kept], heights_m[kept]


def _completed(heights_m: Floats, doubts: Counter[str]) -> Floats:
    missing = np.isnan(heights_m)
    usual_m = float(np.nanmedian(heights_m)) if (~missing).mean() >= _MIN_KNOWN_SHARE else _USUAL_M
    doubts[f"buildings without a height, taken as {usual_m:.3g} m high"] += int(missing.sum())
    return np.where(missing, usual_m, heights_m)
