"""Maps turned on their side, so that one cell of many runs is one small read.

A block is up to 64 runs with the same layout. Its cells are cut into strips, and each strip is stored with
all of the block's runs. Numbers are the leading bits of doubles, in planes of bytes, which compress well:
a level near -100 dBm is kept to 0.001 dB, and its deviation to 0.2 %.
"""

import functools
import io
import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from orchestrator.mapping.assembly.storage import PREFIX
from orchestrator.mapping.data.arrays import Floats
from orchestrator.numpy_headers import retried_on_parser_race
from orchestrator.store import packing

STRIP_CELLS = 32
BLOCK_RUNS = 64
# Of all runs of a block together, which are in memory while it is packed.
MAX_BLOCK_CELLS = 8_000_000

_ARRAYS = ("values", "std", "far")
_LAYOUT_KEYS = ("geographic", "crs", "origin_m", "step_m", "shape")
_PLANES = 9

Bytes = NDArray[np.uint8]


@dataclass(frozen=True)
class Spot:
    """A ``position``, as ``(x, y)`` or ``(lon, lat)``. Without a ``floor`` it is the strongest of all."""

    position: tuple[float, float]
    geographic: bool
    floor: str | None = None


@dataclass(frozen=True)
class MapCells:
    """The strongest signal of a stored map. ``layout`` is a text that tells which cell is where.

    ``cells`` has three rows: the value, its deviation or NaN, and 1 where it is extrapolated. Each holds the
    whole map, and then each floor's if there are several.
    """

    layout: str
    cells: Floats

    @classmethod
    @retried_on_parser_race
    def of(cls, details: Mapping[str, Any], blob: bytes) -> Self:
        """From a run's set-up and its packed map, of which only what is needed is unpacked."""
        with np.load(io.BytesIO(blob), allow_pickle=False) as archive:
            values = archive["values"]
            std = archive["std"] if "std" in archive else np.full(values.shape, np.nan)
            parts = [np.stack([values, std, archive["far"]]).reshape(3, -1)]
            if PREFIX + "facts" in archive:
                floors = json.loads(archive[PREFIX + "facts"].tobytes())["floors"]
            else:
                floors = [packing.unpack_names(archive)[1] or ""]
            if len(floors) > 1:
                parts.append(np.stack([archive[PREFIX + name] for name in _ARRAYS]).reshape(3, -1))
        layout = json.dumps({key: details[key] for key in _LAYOUT_KEYS} | {"floors": floors})
        return cls(layout, np.hstack(parts))


def runs_per_block(cells: int) -> int:
    """Fewer for large maps."""
    return min(BLOCK_RUNS, max(2, MAX_BLOCK_CELLS // cells))


@functools.lru_cache(maxsize=1024)
def cell_of(layout: str, spot: Spot) -> int | None:
    """The spot's place in the cells of this layout, or None if they do not reach it or lack its floor."""
    facts = json.loads(layout)
    (frame, grid), floors = packing.unpack_layout(facts), facts["floors"]
    if frame.geographic != spot.geographic or (spot.floor is not None and spot.floor not in floors):
        return None
    xy_m = frame.to_metres(np.array([spot.position]))
    if not grid.contains(xy_m)[0]:
        return None
    part = 0 if spot.floor is None or len(floors) == 1 else 1 + floors.index(spot.floor)
    return int(part * grid.size + grid.cell_of(xy_m)[0])


def to_planes(cells: Floats) -> Bytes:
    """One map's cells as planes of bytes."""
    values, std, far = cells
    return np.vstack([_leading_bytes(values, 16), _leading_bytes(std, 8), far.astype(np.uint8)])


def pack_strips(maps: Sequence[Bytes]) -> Iterator[bytes]:
    """The strips of a block, from the planes of its maps."""
    block = np.stack(maps, axis=-1)
    block = np.pad(block, ((0, 0), (0, -block.shape[1] % STRIP_CELLS), (0, 0)))
    for start in range(0, block.shape[1], STRIP_CELLS):
        yield zlib.compress(block[:, start : start + STRIP_CELLS].tobytes(), 1)


def unpack_cell(strip: bytes, cell: int) -> Floats:
    """The three rows of ``MapCells.cells`` in one cell, with a column for each run of the block."""
    planes = np.frombuffer(zlib.decompress(strip), np.uint8).reshape(_PLANES, STRIP_CELLS, -1)
    own = planes[:, cell % STRIP_CELLS]
    doubles = np.zeros((2, own.shape[1], 8), np.uint8)
    doubles[:, :, :4] = own[:8].reshape(2, 4, -1).transpose(0, 2, 1)
    return np.vstack([doubles.view(">f8")[:, :, 0], own[8]])


def _leading_bytes(numbers: Floats, mantissa_bits: int) -> Bytes:
    dropped = np.uint64(52 - mantissa_bits)
    bits = np.where(np.isnan(numbers), np.nan, numbers).view(np.uint64)
    rounded = (bits + (np.uint64(1) << dropped - np.uint64(1))) >> dropped << dropped
    return rounded.astype(">u8").view(np.uint8).reshape(-1, 8)[:, :4].T
