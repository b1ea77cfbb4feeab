"""Terrain and surface models, cut to a window of a map's plane and with their gaps filled."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.scene.rasters import (
    Heights,
    HeightSource,
    Raster,
    border_of,
    cells_of,
    lattice,
    positions_of,
)
from orchestrator.mapping.scene.siting import Misplaced, Siting

# 36 MB. A larger window gets coarser cells.
MAX_CELLS = 9_000_000
# Few buildings are this wide in both directions, and few hills are narrower.
_WIDEST_BUILDING_M = 100.0
# A projection is as good as linear between this many points along a window's side.
_LATTICE = 65
_BATCH_CELLS = 250_000
# Two models of one ground differ by less, unless their heights start from different levels.
_SAME_GROUND_M = 10.0


def resampled(sources: Sequence[HeightSource], siting: Siting, window: Floats) -> tuple[Raster, list[str]]:
    """The tiles as one raster of the plane, with NaN for gaps, and doubts about it.

    ``window`` is the lowest and the highest corner of what is needed.
    """
    tiles = [(each, siting.crs_for(each.crs, border_of(each), spread=each.crs is None)) for each in sources]
    spans = [_span(source, crs, siting, window) for source, crs in tiles]
    used = [(*tile, span) for tile, span in zip(tiles, spans, strict=True) if span is not None]
    if not used:
        raise Misplaced(siting.why_elsewhere(border_of(tiles[0][0]), tiles[0][1]))
    corners = np.vstack([span for _, _, span in used])
    raster = _empty(used[0][0], used[0][1], siting, np.array([corners.min(axis=0), corners.max(axis=0)]))
    covered = np.zeros(raster.shape, bool)
    for source, crs, _ in used:
        _copy(source, crs, siting, raster, covered)
    gaps = np.isnan(raster.heights_m)
    if gaps.all():
        raise Misplaced("the file has no heights on the ground of the map")
    doubts = []
    if count := int((gaps & covered).sum()):
        doubts.append(f"{count:,} of {int(covered.sum()):,} cells have no height, and were filled")
    probes = cells_of(raster, lattice(siting.bounds, 42).reshape(42, 42, 2)[1:-1, 1:-1].reshape(-1, 2))
    cells = probes[((probes >= 0) & (probes < raster.shape[::-1])).all(axis=1)].astype(np.intp)
    if (share := covered[cells[:, 1], cells[:, 0]].sum() / 40**2) < 0.9:
        doubts.append(f"the file covers only {share:.0%} of the map: a tile may be missing, or it is shifted")
    return raster, doubts


def filled(raster: Raster) -> Raster:
    """With each gap closed smoothly from its edges."""
    return replace(raster, heights_m=_filled(raster.heights_m))


def ground_under(surface: Raster, unit_m: float) -> Raster:
    """The bare ground, as the surface without all that is narrower than a large building."""
    cells = _WIDEST_BUILDING_M / (surface.step * unit_m)
    block = max(int(cells / 10), 1)
    lowest = surface.heights_m
    for axis in (0, 1):
        lowest = np.fmin.reduceat(lowest, np.arange(0, lowest.shape[axis], block), axis=axis)
    size = int(cells / block) // 2 * 2 + 1
    # Without a margin, the opening would cut off ground that rises towards the edge.
    padded = np.pad(_filled(lowest), size, mode="edge")
    ground = ndimage.grey_opening(padded, size=size)[size:-size, size:-size]
    return Raster(np.ascontiguousarray(ground), surface.affine * [block, block, 1])


def clutter_on(terrain: Raster, surface: Raster) -> tuple[Raster, list[str]]:
    """The height of what stands on the ground, and doubts about it. A gap and a rim around it are bare."""
    above = surface.heights_m.copy()
    for rows, xy in _batches(surface):
        above[rows] -= terrain.at(xy).reshape(-1, surface.shape[1]).astype(np.float32)
    doubts = []
    if abs(offset_m := _open_ground(above)) > _SAME_GROUND_M:
        if abs(_open_ground(surface.heights_m)) < 1:
            above = surface.heights_m
            doubts.append("its heights start from 0, so they were taken as heights above the terrain")
        else:
            above -= offset_m
            doubts.append(
                f"its open ground lies {offset_m:+,.0f} m from the terrain, and was moved onto it: "
                "the two may differ in their vertical datum or unit"
            )
    affine = np.column_stack([surface.affine[:, :2], surface.affine @ [-1, -1, 1]])
    return Raster(np.pad(np.fmax(above, 0), 1), affine), doubts


def _open_ground(heights_m: Heights) -> float:
    """Even a city centre has a tenth of its ground in the open."""
    known = heights_m[np.isfinite(heights_m)]
    return float(np.quantile(known[:: len(known) // 100_000 + 1], 0.1))


def _span(source: HeightSource, crs: str | None, siting: Siting, window: Floats) -> Floats | None:
    """The corners of the part of the window that the source covers."""
    west, south, east, north = window.ravel().tolist()
    cells = _cells(source, crs, siting, lattice((west, south, east, north), 9))
    low, high = np.maximum(cells.min(axis=0), 0), np.minimum(cells.max(axis=0), source.shape[::-1])
    if not (low < high).all():
        return None
    xy = siting.to_plane(positions_of(source, lattice((*low, *high), 9)), crs)
    span = np.array([np.maximum(xy.min(axis=0), window[0]), np.minimum(xy.max(axis=0), window[1])])
    return span if (span[0] < span[1]).all() else None


def _cells(source: HeightSource, crs: str | None, siting: Siting, xy: Floats) -> Floats:
    positions = siting.from_plane(xy, crs)
    if crs is not None and _is_geographic(crs):
        middle = border_of(source)[:, 0].mean()
        positions[:, 0] = (positions[:, 0] - middle + 180) % 360 + middle - 180
    return cells_of(source, positions)


def _is_geographic(crs: str) -> bool:
    from pyproj import CRS

    return CRS(crs).is_geographic


def _empty(source: HeightSource, crs: str | None, siting: Siting, span: Floats) -> Raster:
    """Cells as fine as the source's. They are the source's own where it lies square in the plane."""
    middle = _cells(source, crs, siting, span.mean(axis=0, keepdims=True)).round()
    corner, *others = siting.to_plane(positions_of(source, middle + np.array([[0, 0], [1, 0], [0, 1]])), crs)
    step = float(np.hypot(*(others - corner).T).min())
    sides = (span[1] - span[0]) / step
    step *= np.ceil(max(np.sqrt(np.prod(sides + 2) / MAX_CELLS), 4 * sides.max() / MAX_CELLS))
    origin = corner + np.floor((span[0] - corner) / step + 1e-6) * step
    columns, rows = np.maximum(np.ceil((span[1] - origin) / step - 1e-6), 1).astype(int)
    affine = np.array([[step, 0, origin[0]], [0, step, origin[1]]])
    return Raster(np.full((rows, columns), np.nan, np.float32), affine)


def _copy(source: HeightSource, crs: str | None, siting: Siting, target: Raster, covered: Mask) -> None:
    """Fill the cells of ``target`` that have no height yet, and mark those that the source covers."""
    known = _cells(source, crs, siting, lattice(target.bounds, _LATTICE))
    low = np.maximum(np.floor(known.min(axis=0)) - 1, 0).astype(int).tolist()
    high = np.minimum(np.ceil(known.max(axis=0)) + 1, source.shape[::-1]).astype(int).tolist()
    step = int(np.ceil(np.sqrt((high[0] - low[0]) * (high[1] - low[1]) / (2 * MAX_CELLS))))
    part = source.window(slice(low[1], high[1], step), slice(low[0], high[0], step))
    in_part = cells_of(part, positions_of(source, known)).T.reshape(2, _LATTICE, _LATTICE)
    across, up = (_linear_weights(count) for count in target.shape[::-1])
    batch = max(_BATCH_CELLS // target.shape[1], 1)
    for first in range(0, target.shape[0], batch):
        rows = slice(first, first + batch)
        x, y = (up[rows] @ each @ across.T for each in in_part)
        inside = (x >= 0) & (x <= part.shape[1]) & (y >= 0) & (y <= part.shape[0])
        # Interpolation would widen each gap by a cell.
        heights_m = part.between(x, y)
        heights_m = np.where(np.isnan(heights_m), part.nearest(x, y), heights_m)
        np.copyto(target.heights_m[rows], heights_m, where=inside & np.isnan(target.heights_m[rows]))
        covered[rows] |= inside


def _linear_weights(count: int) -> Floats:
    """For each of ``count`` cells along a side, the weight of each point of the lattice."""
    centres = (np.arange(count) + 0.5) / count * (_LATTICE - 1)
    return np.asarray(np.maximum(1 - np.abs(centres[:, None] - np.arange(_LATTICE)), 0))


def _batches(raster: Raster) -> Iterator[tuple[slice, Floats]]:
    """Rows of cells, and their centres."""
    height, width = raster.shape
    batch = max(_BATCH_CELLS // width, 1)
    for first in range(0, height, batch):
        x, y = np.meshgrid(np.arange(width) + 0.5, np.arange(first, min(first + batch, height)) + 0.5)
        yield slice(first, first + batch), positions_of(raster, np.column_stack([x.ravel(), y.ravel()]))


def _filled(heights_m: Heights) -> Heights:
    """Gaps take their heights from a copy at half the resolution, which is filled in the same way."""
    gaps = np.isnan(heights_m)
    if not gaps.any():
        return heights_m
    sums, counts = np.where(gaps, np.float32(0), heights_m), (~gaps).astype(np.float32)
    for axis in (0, 1):
        pairs = np.arange(0, heights_m.shape[axis], 2)
        sums, counts = np.add.reduceat(sums, pairs, axis), np.add.reduceat(counts, pairs, axis)
    coarse = _filled(np.asarray(sums / np.where(counts > 0, counts, np.float32(np.nan)), np.float32))
    smooth = ndimage.zoom(coarse, 2, order=1, mode="nearest", grid_mode=True)
    return np.where(gaps, smooth[: gaps.shape[0], : gaps.shape[1]], heights_m)
