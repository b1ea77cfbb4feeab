"""Maps of cells as files: a ``map.npz`` and a GeoTIFF."""

import io
import math
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.tables.text import listed, quoted
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.units import Unit
from orchestrator.mapping.priors.prior import MAX_CELLS, Cells, Prior
from orchestrator.numpy_headers import retried_on_parser_race

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# One exact value this far from all the others is a code for "none".
CODE_GAP_DB = 20.0
ONE_FLOOR = "make the map of one with reconstruct --floor, and give its map.npz"
_NPZ_KEYS = ("values", "origin", "step", "unit", "crs", "std", "far", "floors")


def is_npz(content: bytes) -> bool:
    """A workbook and a KMZ are zip archives too."""
    return content.startswith(b"PK\x03\x04") and b".npy" in content[:300]


def read_npz(path: Path, content: bytes) -> Prior:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            found = {k: _array(archive, k, path) for k in _NPZ_KEYS if f"{k}.npy" in archive.namelist()}
        values = np.asarray(found["values"], float)
        (x, y), (step_x, step_y) = (np.asarray(found[key], float) for key in ("origin", "step"))
        values = np.where(np.broadcast_to(found.get("far", False), values.shape), np.nan, values)
        std = np.asarray(found["std"], float).reshape(values.shape) if "std" in found else None
        floors, unit, crs = np.ravel(found.get("floors", ())).tolist(), str(found["unit"]), str(found["crs"])
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path} is not a map.npz as radiomap writes it: it has no {error}") from None
    except (OSError, EOFError, TypeError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or not a map.npz as radiomap writes it") from None
    if len(floors) > 1:
        raise InputError(f"{path} has the floors {listed(quoted(str(each)) for each in floors)}: {ONE_FLOOR}")
    affine = np.array([[step_x, 0, x], [0, step_y, y]])
    return _prior(path, Cells(values, std, affine), Unit(unit), crs or None)


@retried_on_parser_race
def _array(archive: zipfile.ZipFile, key: str, path: Path) -> Any:
    """The header is read first: numpy sets aside as much memory as it names."""
    with archive.open(f"{key}.npy") as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if math.prod(shape) * max(dtype.itemsize, 8) > 8 * MAX_CELLS:
            raise InputError(f"{path} is past a prior's limit of {MAX_CELLS:,} cells")
        file.seek(0)
        return np.lib.format.read_array(file)


def read_geotiff(path: Path, content: bytes) -> Prior:
    """The first band, and one named ``std`` if there is one. No file beside it is read."""
    try:
        import rasterio
    except ImportError:
        raise InputError(f"reading {path} needs rasterio: pip install 'radiomap[geotiff]'") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.MemoryFile(content) as memory, memory.open(driver="GTiff") as raster:
                return _from_raster(path, raster)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError):
        raise InputError(f"{path} is a damaged TIFF, or of a kind that cannot be read") from None


def _from_raster(path: Path, raster: Any) -> Prior:
    names, (block_rows, block_columns) = [each or "" for each in raster.descriptions], raster.block_shapes[0]
    cells = max(raster.width * raster.height, block_rows * block_columns)
    if cells > MAX_CELLS or raster.count * block_rows * block_columns > 4 * MAX_CELLS:
        raise InputError(f"{path} is past a prior's limit of {MAX_CELLS:,} cells: crop it, or coarsen it")
    if raster.colorinterp[0].name in ("red", "palette") or "complex" in raster.dtypes[0]:
        raise InputError(f"{path} is a picture in colours: export the signal's levels as a band of numbers")
    if raster.transform.is_identity:
        raise InputError(f"{path} does not say where it lies: save it as a GeoTIFF with a geotransform")
    if sum(name.startswith("value ") for name in names) > 1:
        raise InputError(f"{path} has several floors: {ONE_FLOOR}")

    def band(index: int) -> Floats:
        numbers = raster.read(index + 1, masked=True).astype(float).filled(np.nan)
        return np.asarray(numbers * raster.scales[index] + raster.offsets[index])

    values, std = band(0), band(names.index("std")) if "std" in names else None
    notes = (
        [f"only the first of its {raster.count} bands is used"] if raster.count > 1 and std is None else []
    )
    affine = np.array(raster.transform[:6]).reshape(2, 3)
    crs = (
        raster.crs.to_wkt() if raster.crs and (raster.crs.is_projected or raster.crs.is_geographic) else None
    )
    return _prior(path, Cells(values, std, affine), _unit(raster.units[0], values), crs, notes)


def _unit(label: str | None, values: Floats) -> Unit:
    """Most files name none. All levels in dB serve alike, so only linear ones must be told apart."""
    if label and label.strip():
        return Unit(label.strip())
    known = values[np.isfinite(values) & (values > 0)]
    skewed = len(known) > 0 and known.mean() > 2 * np.median(known)
    mostly_positive = len(known) > (values < 0).sum()
    return Unit("linear" if mostly_positive and (skewed or np.median(known) > Unit("dB").limit) else "dB")


def _prior(path: Path, cells: Cells, unit: Unit, crs: str | None, notes: list[str] | None = None) -> Prior:
    values, notes = cells.values, notes or []
    if values.ndim != 2 or not np.isfinite(cells.affine).all() or not np.linalg.det(cells.affine[:, :2]):
        raise InputError(f"{path} has no grid of cells with a place and a size")
    impossible = np.abs(values) > min(unit.limit, 1e37)
    if impossible.any():
        notes.append(f"{impossible.sum():,} cells cannot be {unit.label}, and count as empty")
        values[impossible] = np.nan
    for code in _codes(values[np.isfinite(values)]) if unit.is_decibel else ():
        notes.append(f"{(values == code).sum():,} cells of exactly {code:g} count as empty")
        values[values == code] = np.nan
    std = cells.std
    if std is not None:
        std = np.where((std >= 0) & (std <= unit.limit), std, 0.0)
    return Prior(Cells(values, std, cells.affine), unit, crs, path.name, tuple(notes))


def _codes(known: Floats) -> list[float]:
    """Many tools write 0 or -200 where they have no value, and do not declare it."""
    found = []
    for end in (known.min(), known.max()) if len(known) else ():
        others = known[known != end]
        repeated = len(known) - len(others) >= 3
        if repeated and len(others) and np.ptp(others) and np.abs(others - end).min() >= CODE_GAP_DB:
            found.append(float(end))
    return found
