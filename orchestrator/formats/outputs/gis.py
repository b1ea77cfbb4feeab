"""GeoTIFF and GeoJSON."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, BinaryIO

import numpy as np
import shapely

from orchestrator.formats.outputs.content import Content
from orchestrator.formats.tables.text import printable
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.maps.layers import NOBODY
from orchestrator.mapping.maps.radio_map import RadioMap

# Eight decimals of a degree are a millimetre.
_DECIMALS = 8
_CHUNK_ROWS = 50_000


def geotiff(content: Content, file: BinaryIO) -> None:
    """The map's own cells in its own projection, so that nothing is resampled. Far cells are masked."""
    import rasterio

    radio_map = content.map
    grid = radio_map.frame.grid_in_crs(radio_map.grid)
    (rows, columns), (step_x, step_y), (west, _, _, north) = grid.shape, grid.step_m, grid.bounds
    bands = list(_bands(content))
    far = np.all([floor.far for floor in content.floor_maps], axis=0)
    profile = {
        "driver": "GTiff",
        "height": rows,
        "width": columns,
        "count": len(bands),
        "dtype": "float64",
        "nodata": math.nan,
        "compress": "deflate",
        "crs": radio_map.frame.crs,
        "transform": rasterio.Affine(step_x, 0, west, 0, -step_y, north),
    }
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            for number, (_, _, cells) in enumerate(bands, 1):
                raster.write(cells[::-1], number)
            raster.descriptions, raster.units = [name for name, _, _ in bands], [unit for _, unit, _ in bands]
            if content.has_servers:
                ids = [each.id for each in content.transmitters]
                raster.update_tags(transmitters=json.dumps(ids))
            if content.has_servers or content.has_threshold:
                raster.update_tags(threshold=content.covered_from)
            if far.any():
                raster.write_mask(~far[::-1])
        file.write(memory.read())


def _bands(content: Content) -> Iterator[tuple[str, str, Floats]]:
    """Each band's name, unit and cells. A file has one mask, so each of several floors has NaN instead."""
    radio_map, layers, unit = content.map, content.counted, content.map.unit.label
    several = len(content.floor_maps) > 1
    std = np.full(radio_map.grid.shape, np.nan) if radio_map.std is None else radio_map.std
    yield "value", unit, np.where(radio_map.far & several, np.nan, radio_map.values)
    yield "std", content.error_unit, np.where(radio_map.far & several, np.nan, std)
    if radio_map.heard is not None:
        yield "heard", "", radio_map.heard
    if content.has_threshold and not several:
        yield "probability", "", content.coverage.probability[0]
    if layers is None:
        return
    for number, floor in enumerate(layers.floors):
        bands: list[tuple[str, str, Any]] = []
        if several:
            bands += [("value", unit, layers.values[number]), ("std", content.error_unit, layers.std[number])]
        if content.has_servers:
            bands += [
                ("transmitter", "", layers.best[number] + 1),
                ("second", "", layers.second[number] + 1),
                ("margin", content.error_unit, layers.margin[number]),
                ("covered", "", layers.covered[number]),
            ]
        if content.has_threshold and several:
            bands += [("probability", "", content.coverage.probability[number])]
        empty = layers.far[number] if several else np.isnan(layers.values[number])
        for name, its_unit, cells in bands:
            label = f"{name} {printable(floor)}" if several else name
            yield label, its_unit, np.where(empty, np.nan, cells)


def sensors_geojson(content: Content, file: BinaryIO) -> None:
    file.write(b'{"type":"FeatureCollection","features":[')
    for number, feature in enumerate(_sensor_features(content)):
        file.write((b",\n" if number else b"\n") + _json(feature))
    file.write(b"\n]}\n")


def coverage_geojson(content: Content, file: BinaryIO) -> None:
    """The cells at or above the threshold: on each floor one feature for those near readings, one for far."""
    level, features, cells = {"threshold": content.covered_from, "unit": content.map.unit.label}, [], []
    for floor in content.floor_maps:
        covered = content.covered_in(floor)
        features += _areas(floor, covered, level)
        cells.append(covered[floor.inside])
    shares = {
        "share": float(np.concatenate(cells).mean()),
        "expected_share": content.coverage.share,
        "interval": content.coverage.interval,
    }
    file.write(_json({"type": "FeatureCollection", **level, **shares, "features": features}) + b"\n")


def holes_geojson(content: Content, file: BinaryIO) -> None:
    """Each hole's outline, with its figures in ``report.json``."""
    features = [
        {
            "type": "Feature",
            "properties": {"hole": number} | asdict(hole),
            "geometry": {"type": "MultiPolygon", "coordinates": hole_outline(content, number)},
        }
        for number, hole in enumerate(content.coverage.holes, 1)
    ]
    level = {"threshold": content.covered_from, "unit": content.map.unit.label}
    file.write(_json({"type": "FeatureCollection", **level, "features": features}) + b"\n")


def hole_outline(content: Content, number: int) -> list[Any]:
    """Polygons of rings of longitude and latitude. Holes count from 1."""
    return _outlines(content.map, (content.coverage.hole_cells == number).any(axis=0))


def servers_geojson(content: Content, file: BinaryIO) -> None:
    """The cells that each transmitter serves best, split by floor and into near and far."""
    features = []
    for floor in content.floor_maps:
        assert floor.layers is not None
        best = floor.layers.best[0]
        for index in np.unique(best[best != NOBODY]):
            server = floor.layers.transmitters[index]
            features += _areas(floor, best == index, {"transmitter": server.id, "label": server.label})
    file.write(_json({"type": "FeatureCollection", "features": features}) + b"\n")


def transmitters_geojson(content: Content, file: BinaryIO) -> None:
    """A point for each transmitter, with the columns of ``transmitters.csv``."""
    frame, listed = content.map.frame, content.transmitters
    positions = np.array([each.position for each in listed], float)
    lon_lat = (positions if frame.geographic else frame.to_lon_lat(positions)).round(_DECIMALS).tolist()
    shown = ("label", "floor", "radius_m", "readings", "positions", "strongest")
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": point} if math.isfinite(sum(point)) else None,
            "properties": {"transmitter": each.id}
            | {name: getattr(each, name) for name in shown if each.readings or name != "strongest"},
        }
        for each, point in zip(listed, lon_lat, strict=True)
    ]
    file.write(_json({"type": "FeatureCollection", "features": features}) + b"\n")


def _areas(radio_map: RadioMap, chosen: Mask, properties: dict[str, Any]) -> list[dict[str, Any]]:
    floor = {"floor": radio_map.floor} if radio_map.floor else {}
    return [
        {
            "type": "Feature",
            "properties": properties | {"share": float(cells[radio_map.inside].mean()), "far": far} | floor,
            "geometry": {"type": "MultiPolygon", "coordinates": _outlines(radio_map, cells)},
        }
        for far, cells in ((False, chosen & ~radio_map.far), (True, chosen & radio_map.far))
        if cells.any()
    ]


def unbroken_lon_lat(radio_map: RadioMap, xy_m: Floats) -> Floats:
    """Longitudes run on past ±180°, so that a shape across the antimeridian does not circle the Earth."""
    west, south, east, north = radio_map.grid.bounds
    lon_lat = radio_map.frame.to_lon_lat(np.vstack([[(west + east) / 2, (south + north) / 2], xy_m]))
    lon_lat[:, 0] -= 360 * ((lon_lat[:, 0] - lon_lat[0, 0]) / 360).round()
    return lon_lat[1:]


def _outlines(radio_map: RadioMap, cells: Mask) -> list[Any]:
    """Polygons along the cells' edges. Their corners are cut, so that no two rings touch."""
    from contourpy import FillType, contour_generator

    tracer = contour_generator(z=np.pad(cells, 1).astype(float), fill_type=FillType.OuterOffset)
    traced: Any = tracer.filled(0.5, 2)
    shapes, ring_starts = traced
    xy_m = (np.vstack(shapes) - 0.5) * radio_map.grid.step_m + radio_map.grid.origin_m
    lon_lat = unbroken_lon_lat(radio_map, xy_m).round(_DECIMALS)
    placed = np.split(lon_lat, np.cumsum([len(shape) for shape in shapes])[:-1])
    # Outer rings run counter-clockwise (RFC 7946), also where the CRS's axes mirror the ground.
    way = 1 if shapely.LinearRing(placed[0][: ring_starts[0][1]]).is_ccw else -1
    return [
        [ring[::way].tolist() for ring in np.split(shape, starts[1:-1])]
        for shape, starts in zip(placed, ring_starts, strict=True)
    ]


def _sensor_features(content: Content) -> Iterator[dict[str, Any]]:
    readings, frame = content.readings, content.map.frame
    lon_lat = readings.positions if frame.geographic else frame.to_lon_lat(readings.positions)
    columns = (readings.values, readings.below_floor, readings.rounds)
    columns_of_text = (
        readings.nodes,
        readings.sensors,
        readings.times,
        readings.transmitters,
        readings.floors,
    )
    for start in range(0, len(readings), _CHUNK_ROWS):
        chunk = (
            column[start : start + _CHUNK_ROWS].tolist()
            for column in (lon_lat.round(_DECIMALS), *columns, *columns_of_text)
        )
        for position, value, below_floor, number, node, sensor, time, transmitter, floor in zip(
            *chunk, strict=True
        ):
            known = {"node": node, "sensor": sensor, "round": number, "time": time}
            known |= {"transmitter": transmitter, "floor": floor}
            on_earth = math.isfinite(sum(position))
            yield {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": position} if on_earth else None,
                "properties": {
                    "value": value if math.isfinite(value) else None,
                    "unit": content.map.unit.label,
                    "status": "below_floor" if below_floor else "ok",
                    **{name: fact for name, fact in known.items() if fact},
                },
            }


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()
