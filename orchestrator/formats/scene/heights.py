"""Terrain and surface models: GeoTIFF, and the ``.hgt`` tiles of SRTM. Only a window of either is read."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.inputs.rasters import TIFF_MARKS
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.site_layout import WGS84
from orchestrator.mapping.scene import HeightSource, Raster
from orchestrator.mapping.scene.rasters import Heights

# A TIFF is unpacked a block at a time, however little of the block is needed.
MAX_BLOCK_CELLS = 50_000_000
# The shore of the Dead Sea and Everest, with a margin. Codes for a gap, such as -9999, lie outside.
_LOWEST_M, _HIGHEST_M = -500.0, 9000.0
_FOOT_M = 0.3048
_CACHE_MB = 64
_TILE = re.compile(r"([NS])(\d\d)([EW])(\d\d\d)", re.IGNORECASE)


def open_heights(path: Path) -> HeightSource:
    """Check a file and learn where it lies. Its heights stay in it."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if start in TIFF_MARKS:
        return _GeoTiff.of(path.absolute())
    if path.suffix.lower() == ".hgt":
        return _Hgt.of(path.absolute())
    advice = "unpack it first" if start.startswith((b"PK", b"\x1f\x8b")) else "convert it with gdal_translate"
    raise InputError(f"{path} is neither a GeoTIFF nor an SRTM .hgt tile: {advice}")


def _possible(heights_m: Heights) -> Heights:
    heights_m[(heights_m < _LOWEST_M) | (heights_m > _HIGHEST_M)] = np.nan
    return heights_m


@dataclass(frozen=True, eq=False)
class _Hgt:
    """A square of 16-bit heights whose outer samples lie on the whole degrees."""

    path: Path
    shape: tuple[int, ...]
    affine: Floats
    crs: str | None = WGS84

    @classmethod
    def of(cls, path: Path) -> "_Hgt":
        size, name = path.stat().st_size, _TILE.search(path.name)
        side = math.isqrt(size // 2)
        if name is None:
            raise InputError(f"{path}: only its name says where a tile lies, so keep one such as N47E011.hgt")
        if side < 2 or 2 * side**2 != size:
            raise InputError(
                f"{path} is cut off, or no SRTM tile: its {size:,} bytes are no square of heights"
            )
        south, west = (int(name[at + 1]) * (-1 if name[at].upper() in "SW" else 1) for at in (1, 3))
        step = 1 / (side - 1)
        return cls(
            path, (side, side), np.array([[step, 0, west - step / 2], [0, -step, south + 1 + step / 2]])
        )

    def window(self, rows: slice, columns: slice) -> Raster:
        try:
            whole: Any = np.memmap(self.path, ">i2", "r", shape=self.shape)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {self.path}: {error}") from None
        part = Raster(whole, self.affine, self.crs).window(rows, columns)
        return replace(part, heights_m=_possible(part.heights_m))


@dataclass(frozen=True, eq=False)
class _GeoTiff:
    """The first band. ``unit_m`` is the metres in one unit of its heights."""

    path: Path
    shape: tuple[int, ...]
    affine: Floats
    crs: str | None
    unit_m: float

    @classmethod
    def of(cls, path: Path) -> "_GeoTiff":
        with _opened(path) as raster:
            if raster.colorinterp[0].name in ("red", "palette") or "complex" in raster.dtypes[0]:
                raise InputError(f"{path} is a picture in colours, not a band of heights")
            affine = np.array(raster.transform[:6]).reshape(2, 3)
            if raster.transform.is_identity or not 0 < abs(np.linalg.det(affine[:, :2])) < np.inf:
                raise InputError(
                    f"{path} does not say where it lies: save it as a GeoTIFF with a geotransform"
                )
            if math.prod(raster.block_shapes[0]) * raster.count > MAX_BLOCK_CELLS:
                raise InputError(
                    f"{path} has blocks past the limit of {MAX_BLOCK_CELLS:,} cells: save it with TILED=YES"
                )
            crs, unit_m = _systems(raster.crs.to_wkt() if raster.crs else None)
            if re.search("f(oo|ee)?t", (raster.units[0] or "").lower()):
                unit_m = _FOOT_M
            return cls(path, raster.shape, affine, crs, unit_m)

    def window(self, rows: slice, columns: slice) -> Raster:
        height, width = rows.stop - rows.start, columns.stop - columns.start
        shape = math.ceil(height / rows.step), math.ceil(width / columns.step)
        with _opened(self.path) as raster:
            span = (rows.start, rows.stop), (columns.start, columns.stop)
            band = raster.read(1, window=span, out_shape=shape, out_dtype="float32", masked=True)
            heights_m = band.filled(np.nan)
            with np.errstate(over="ignore"):
                heights_m *= raster.scales[0] * self.unit_m
            heights_m += raster.offsets[0] * self.unit_m
        move = np.array([[width / shape[1], 0, columns.start], [0, height / shape[0], rows.start], [0, 0, 1]])
        return Raster(_possible(heights_m), self.affine @ move, self.crs)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import rasterio
    except ImportError:
        raise InputError(f"reading {path} needs rasterio: pip install 'radiomap[geotiff]'") from None
    try:
        # Files beside it stay unread: an overview among them could point to a server.
        with (
            warnings.catch_warnings(),
            rasterio.Env(GDAL_CACHEMAX=_CACHE_MB * 2**20, GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"),
        ):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path, driver="GTiff") as raster:
                yield raster
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError):
        raise InputError(f"{path} is a damaged TIFF, or of a kind that cannot be read") from None


def _systems(wkt: str | None) -> tuple[str | None, float]:
    """The horizontal CRS if it is on Earth, and the metres in a unit of the vertical one."""
    if wkt is None:
        return None, 1.0
    from pyproj import CRS

    crs = CRS(wkt)
    unit_m = next((axis.unit_conversion_factor for axis in crs.axis_info if axis.direction == "up"), 1.0)
    return crs.to_2d().to_string() if crs.is_projected or crs.is_geographic else None, unit_m
