"""Where the map of a site lies: the frame and the grid that span its outline or its floor plans."""

from collections.abc import Sequence

import numpy as np
import shapely

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Texts
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.grid import DEFAULT_CELLS, Bounds, Grid, GridSize
from orchestrator.mapping.data.layout import MAX_METRES, lay_out
from orchestrator.mapping.data.outline import FloorPlan, Outline, Zone, within
from orchestrator.mapping.data.positions import evenly

WGS84 = "EPSG:4326"
_PROBES = 20_000
# A footprint that leaves out more of the positions than this is not the site.
_MAX_OUTSIDE = 0.02


def lay_out_site(
    positions: Floats,
    floors: Texts | Sequence[str],
    *,
    geographic: bool,
    size: GridSize = DEFAULT_CELLS,
    area: Bounds | None = None,
    crs: str | None = None,
    mask: Outline | None = None,
    plans: Sequence[FloorPlan] = (),
    floor_of: Texts | None = None,
) -> tuple[Frame, Grid, Outline | None]:
    """The frame, the grid and the outline in the plane's metres. ``floors`` are those to be mapped.

    ``floor_of`` is that of each position, if ``floors`` is not.
    """
    if mask is None and not plans:
        return *lay_out(positions, geographic=geographic, size=size, area=area, crs=crs), None
    if plans and (geographic or crs):
        raise InputError(
            "a plan needs positions in metres or pixels from its corner, and these are on Earth: "
            "give the site's outline as a mask instead"
        )
    names = sorted(set(np.asarray(floors).tolist())) or [""]
    _check_floors("plan", [plan.floor for plan in plans], names, each=False)
    outline = mask or _extent_of(plans, names, positions)
    spanned = None if mask else outline
    if mask is None:
        outline = _drawn_ground(
            outline, plans, positions, np.asarray(floors if floor_of is None else floor_of)
        )
    _check_floors("outline", [zone.floor for zone in outline.zones], names, each=True)
    outline = _like_positions(outline, geographic, crs)
    corners = shapely.get_coordinates([zone.shape for zone in outline.zones])
    west, south, east, north = outline.bounds
    frame, grid = lay_out(corners, geographic=geographic, size=size, area=area, crs=crs)
    if geographic or frame.scale_m != (1, 1):
        outline = outline.moved(frame.to_metres)
    if area is None:
        mapped = shapely.total_bounds([(spanned or outline).shape(name) for name in names])
        grid = Grid.covering(tuple(mapped), size)
    if len(positions) and not _is_near(frame.to_metres(positions[evenly(len(positions), _PROBES)]), outline):
        x, y = np.median(positions, axis=0)
        order = "longitude comes before latitude" if geographic else "both must be in the same coordinates"
        raise InputError(
            f"the site spans {west:.7g},{south:.7g} to {east:.7g},{north:.7g}, "
            f"far from all positions, which are around {x:.7g},{y:.7g}: {order}"
        )
    if not all(outline.cells(grid, name).any() for name in names):
        raise InputError("no cell's centre lies inside the site: choose a finer grid, or another area")
    return frame, grid, outline


def spans_degrees(bounds: Bounds) -> bool:
    """Whether a site with these bounds is in degrees: in metres it would be too small to walk."""
    west, south, east, north = bounds
    return max(-west, east) <= 360 and max(-south, north) <= 90 and max(east - west, north - south) < 2


def _extent_of(plans: Sequence[FloorPlan], floors: Sequence[str], positions: Floats) -> Outline:
    """A floor without a plan spans all plans and positions."""
    zones = [Zone(shapely.box(0, 0, *plan.size_m), "", plan.floor) for plan in plans]
    drawn = {plan.floor for plan in plans}
    corners = np.vstack([[(0, 0)], [plan.size_m for plan in plans], positions])
    whole = shapely.box(*corners.min(axis=0), *corners.max(axis=0))
    return Outline((*zones, *(Zone(whole, "", floor) for floor in floors if drawn.isdisjoint({floor, None}))))


def _drawn_ground(extent: Outline, plans: Sequence[FloorPlan], positions: Floats, floors: Texts) -> Outline:
    """Each plan's footprint in place of its whole picture. ``extent`` begins with a zone for each plan."""
    zones = list(extent.zones)
    for number, plan in enumerate(plans):
        own = positions[floors == plan.floor] if plan.floor else positions
        if plan.footprint and (~within(plan.footprint, own)).sum() <= _MAX_OUTSIDE * len(own):
            zones[number] = Zone(plan.footprint, "", plan.floor)
    return Outline(tuple(zones))


def _like_positions(outline: Outline, geographic: bool, crs: str | None) -> Outline:
    west, south, east, north = outline.bounds
    could_be_degrees = max(-west, east) <= 360 and max(-south, north) <= 90
    own = outline.crs or (WGS84 if could_be_degrees and (geographic or crs) else None)
    other = WGS84 if geographic else crs
    if own is None and geographic:
        raise InputError(
            "the positions are latitude and longitude, and the outline's are not: "
            "longitude comes first in it, or it must name its CRS"
        )
    if other is None and own:
        raise InputError(
            "the outline is on Earth, and the positions are local x and y: name their projection with --crs"
        )
    if own is None or other is None or own == other:
        return outline
    from pyproj import Transformer

    transformer = Transformer.from_crs(own, other, always_xy=True)

    def move(xy: Floats) -> Floats:
        moved = np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))
        if not (np.abs(moved) <= MAX_METRES).all():
            raise InputError(
                "the outline lies outside the ground that its CRS, or that of the positions, covers"
            )
        return moved

    return outline.moved(move)


def _check_floors(kind: str, given: Sequence[str | None], names: Sequence[str], *, each: bool) -> None:
    """Some floor must have one, or ``each``."""
    missing = [name for name in names if name not in given]
    if given and None not in given and missing and (each or len(missing) == len(names)):
        known = ", ".join(repr(floor) for floor in list(dict.fromkeys(given))[:10])
        wanted = f"floor {missing[0][:80]!r}" if missing[0] else "positions that name no floor"
        raise InputError(f"there is no {kind} for {wanted}, only for {known}")


def _is_near(xy_m: Floats, outline: Outline) -> bool:
    """Whether any position lies within half the site's size of its bounding box."""
    low, high = np.reshape(outline.bounds, (2, 2))
    margin = (high - low).max() / 2
    return bool(((xy_m >= low - margin) & (xy_m <= high + margin)).all(axis=1).any())
