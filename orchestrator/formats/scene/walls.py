"""Walls from GeoJSON and DXF."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.scene.features import (
    MAX_SCENE_MB,
    Features,
    amount,
    corners_of,
    counted,
    label,
    shapes,
)
from orchestrator.formats.scene.pieces import Build, Pieces, names_a_door
from orchestrator.formats.tables.text import read_bytes
from orchestrator.ground.files import text_of
from orchestrator.mapping.scene import Walls
from orchestrator.mapping.scene.parts import MAX_WALLS, check_count

MAX_THICKNESS_M = 3.0
MAX_LOSS_DB = 100.0
_THICKNESS = {"thickness": 1.0, "thickness_m": 1.0, "thickness_cm": 0.01, "thickness_mm": 0.001}
_LOSS = ("loss_db", "loss", "attenuation_db", "attenuation")
_FLOOR = ("floor", "level", "storey")
_KEYS = {"material", "kind", "type", *_THICKNESS, *_LOSS, *_FLOOR}
_DXF = re.compile(rb"AutoCAD Binary DXF|(\xef\xbb\xbf)?\s*(0\s+SECTION|999\s)")


def read_walls(files: Sequence[str], warnings: list[str]) -> Walls:
    """Each file is a path, or ``FLOOR=PATH`` for walls that are all on one floor."""
    pieces, systems = Pieces(), set()
    for file in files:
        floor, _, name = ("", "", file) if "=" not in file or Path(file).exists() else file.partition("=")
        path, first = Path(name), len(pieces.builds)
        content = read_bytes(path, MAX_SCENE_MB)
        try:
            systems.add(_read(path, content, pieces, warnings))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if len(pieces.builds) == first:
            raise InputError(f"{path} holds no walls: they are lines, or the outlines of polygons")
        if floor:
            pieces.builds[first:] = [build._replace(floor=floor.strip()) for build in pieces.builds[first:]]
        warnings.extend(counted(path, pieces.doubts))
        pieces.doubts.clear()
    if len(systems) > 1:
        raise InputError("the files of walls name different CRS: save them all in one")
    return pieces.walls(systems.pop())


def _read(path: Path, content: bytes, pieces: Pieces, warnings: list[str]) -> str | None:
    """Add a file's walls to ``pieces``, and give its CRS."""
    if content.startswith(b"AC10"):
        raise InputError("it is a DWG drawing: save it as DXF")
    if _DXF.match(content):
        from orchestrator.formats.scene.dxf import read_dxf

        warnings.extend(f"{path.name}: {doubt}" for doubt in read_dxf(content, pieces))
        return None
    text = text_of(content)
    if not re.match(r"[\s\x1e]*[{\[]", text):
        raise InputError("it is neither GeoJSON nor DXF")
    check_count(text.count('LineString"'), MAX_WALLS, "wall segments")
    features = Features(text)
    for properties, geometry in features:
        build, doubts = _build(tuple((key, label(properties, key)) for key in properties if key in _KEYS))
        for doubt in doubts:
            pieces.doubts[doubt] += 1
        lines = [
            line
            for kind, coordinates in shapes(geometry)
            for line in {"LineString": [coordinates], "Polygon": coordinates}.get(kind, ())
        ]
        pieces.doubts["features without a line left out"] += not lines
        for line in lines:
            pieces.add(corners_of(line), build)
    return features.crs


@lru_cache(maxsize=1024)
def _build(given: tuple[tuple[str, str], ...]) -> tuple[Build, list[str]]:
    """From a feature's properties, which most features share, with doubts about them."""
    properties, doubts = dict(given), []
    material, kind = label(properties, "material"), label(properties, "kind", "type")
    door = names_a_door(material or kind) or names_a_door(kind)
    name = material or kind
    if name.lower() in ("wall", "walls") or (names_a_door(name) and len(name.split()) == 1):
        name = ""
    key = next((key for key in _THICKNESS if label(properties, key)), "thickness")
    thickness_m = amount(properties.get(key), bare=_THICKNESS[key])
    if label(properties, key) and not 0 < thickness_m <= MAX_THICKNESS_M:
        doubts.append(f"walls whose thickness is ignored, since it is not 0 to {MAX_THICKNESS_M:g} metres")
        thickness_m = np.nan
    stated = label(properties, *_LOSS)
    loss_db = abs(amount(stated, {"db": 1.0}))
    if stated and not loss_db <= MAX_LOSS_DB:
        doubts.append(f"walls whose loss is ignored, since it is not 0 to {MAX_LOSS_DB:g} dB")
        loss_db = np.nan
    return Build(label(properties, *_FLOOR), name, thickness_m, loss_db, door), doubts
