"""Walls from a CAD drawing. A layer's name tells whether it holds walls, their material and their floor."""

import io
import logging
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from ezdxf import recover, units
from ezdxf.document import Drawing
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.path import make_path

from orchestrator.errors import InputError
from orchestrator.formats.scene.pieces import Build, Pieces, names_a_door
from orchestrator.formats.tables.text import listed, quoted
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.layout import MAX_METRES
from orchestrator.mapping.propagation.materials import material_named

# ezdxf takes some fifteen times a file's size in memory.
MAX_DXF_MB = 40
MAX_ENTITIES = 500_000
MAX_BLOCK_DEPTH = 16
_CURVES = {"LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"}
_WALL = re.compile(
    r"(?<![a-z])(wand|w(ä|ae)nde|mauer|murs?|muros?|pared|cols|columns?)(?![a-z])|wall|wand|墙"
)
_OTHER = re.compile(
    r"(?<![a-z])(furn|m(ö|oe)bel|dim|text|anno|note|hatch|patt|grid|axis|title|defpoints|iden|stair|strs|elec)"
)
_FLOOR = re.compile(r"(?<![a-z])(?:floor|level|storey|etage|fl|[fl])[ _-]?(\d{1,3})(?!\d)")
# A building is between these in size. That tells the unit where a drawing names none, or a wrong one.
_SMALLEST_M, _LARGEST_M = 2.0, 2000.0

# Its notes on what it mended would otherwise be printed among the results.
logging.getLogger("ezdxf").addHandler(logging.NullHandler())


def read_dxf(content: bytes, pieces: Pieces) -> list[str]:
    """Add the drawing's walls to ``pieces``, in metres, and give doubts about them."""
    if len(content) > MAX_DXF_MB * 1_000_000:
        raise InputError(
            f"it is larger than the limit of {MAX_DXF_MB} MB for DXF: export only the walls' layers"
        )
    try:
        is_binary = content.startswith(b"AutoCAD")
        drawing = (
            Drawing.load(binary_tags_loader(content)) if is_binary else recover.read(io.BytesIO(content))[0]
        )
        hidden = {
            layer.dxf.name.casefold() for layer in drawing.layers if layer.is_off() or layer.is_frozen()
        }
        drawn = list(_entities(drawing.modelspace(), "0", hidden, MAX_BLOCK_DEPTH, iter(range(MAX_ENTITIES))))
        layers = sorted({layer for layer, _ in drawn})
        builds, first = _builds(layers), len(pieces.lines)
        for layer, entity in drawn:
            if layer in builds:
                pieces.add(_corners(entity), builds[layer])
    except InputError:
        raise
    except Exception as error:  # ezdxf passes on whatever a damaged entity causes.
        raise InputError(f"it is a damaged DXF file ({str(error)[:100]})") from None
    if len(pieces.lines) == first:
        return []
    unit_m, doubts = _unit_m(drawing.units, np.vstack(pieces.lines[first:]))
    pieces.lines[first:] = [line * unit_m for line in pieces.lines[first:]]
    if others := [quoted(layer) for layer in layers if layer not in builds and not names_a_door(layer)]:
        doubts.append(
            f"walls were taken from the layers {listed(map(quoted, builds))}, not from {listed(others)}"
        )
    elif len(builds) > 1 and not any(_WALL.search(layer.casefold()) for layer in builds):
        doubts.append(
            f"no layer is named as walls, so all lines on {listed(map(quoted, builds))} count as walls"
        )
    return doubts


def _entities(
    entities: Iterable[Any], parent: str, hidden: set[str], depth: int, budget: Iterator[int]
) -> Iterator[tuple[str, Any]]:
    """The visible lines and curves with their layers, also those inside blocks."""
    if not depth:
        raise InputError(f"its blocks are nested deeper than the limit of {MAX_BLOCK_DEPTH}")
    for entity in entities:
        if next(budget, None) is None:
            raise InputError(
                f"it has more than the limit of {MAX_ENTITIES:,} entities: export only the walls"
            )
        kind = entity.dxftype()
        if kind not in {"LINE", "INSERT", "MLINE", *_CURVES}:
            continue
        # What a block draws on layer 0 belongs to the layer that it is inserted on.
        layer = parent if entity.dxf.layer == "0" else entity.dxf.layer
        if layer.casefold() in hidden or (kind == "INSERT" and names_a_door(entity.dxf.name)):
            continue
        if kind == "INSERT" and entity.mcount > 1:
            yield from _entities(entity.multi_insert(), layer, hidden, depth - 1, budget)
        elif kind in ("INSERT", "MLINE"):
            yield from _entities(entity.virtual_entities(), layer, hidden, depth - 1, budget)
        elif kind != "POLYLINE" or entity.is_2d_polyline or entity.is_3d_polyline:
            yield layer, entity


def _builds(layers: list[str]) -> dict[str, Build]:
    """The layers that are named as walls or by a material. Failing those, all that may hold walls.

    A door is drawn open, with its swing, beside a gap in the wall. So its lines are simply left out.
    """
    possible = [layer for layer in layers if not names_a_door(layer) and not _OTHER.search(layer.casefold())]
    walls = [layer for layer in possible if _WALL.search(layer.casefold())]
    builds = {}
    for layer in possible:
        material, floor = material_named(layer).name, _FLOOR.search(layer.casefold())
        if material or layer in walls or not walls:
            builds[layer] = Build(str(int(floor[1])) if floor else "", material)
    return builds


def _corners(entity: Any) -> Floats | None:
    if entity.dxftype() == "LINE":
        points = [entity.dxf.start, entity.dxf.end]
    else:
        path = make_path(entity)
        # Each quarter of a circle becomes four straight pieces, whatever the unit.
        points = list(path.approximate(4)) if len(path) else []
    corners = np.array([(point.x, point.y) for point in points]).reshape(-1, 2)
    return corners if (np.abs(corners) <= 1000 * MAX_METRES).all() else None


def _unit_m(code: int, corners: Floats) -> tuple[float, list[str]]:
    size = float(np.ptp(np.quantile(corners, [0.02, 0.98], axis=0), axis=0).max())
    is_named = 0 < code < len(units.METER_FACTOR) and units.METER_FACTOR[code] is not None
    named_m = 1 / float(units.METER_FACTOR[code] or 1) if is_named else np.nan
    if _SMALLEST_M <= size * named_m <= _LARGEST_M:
        return named_m, []
    unit_m, name = (0.001, "millimetres") if size > _LARGEST_M else (1.0, "metres")
    if unit_m == named_m:
        return unit_m, []
    cause = f"in its own unit it would be {size * named_m:,.6g} m across" if is_named else "it names no unit"
    return unit_m, [f"{cause}, so it was read as {name}, and is {size * unit_m:,.1f} m across"]
