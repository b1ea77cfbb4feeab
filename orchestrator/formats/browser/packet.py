"""Arrays in a form that a browser uses without parsing.

A packet is the length of a JSON header as 4 bytes, that header, and the arrays that it lists. All are
little-endian and begin at a multiple of 4 bytes. static/packet.js reads it.
"""

import json
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from orchestrator.formats.browser.plane import MESH_NODES, extent_of, mesh_of, to_plane
from orchestrator.mapping import Grid
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.frame import Frame

# What became of a woken sensor, in the order of static/dots.js.
WAITING, READ, BELOW_FLOOR, SILENT = range(4)

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Packet:
    """An array is of uint8, of uint32, or of any floats, which travel in 32 bits."""

    header: dict[str, Any]
    arrays: Arrays

    @classmethod
    def of_cells(cls, grid: Grid, frame: Frame, cells: "Packet") -> Self:
        """Arrays of the grid's shape, with what places them on the plane."""
        extent, mesh = mesh_of(grid, frame)
        header = extent | {"shape": grid.shape, "meshNodes": MESH_NODES} | cells.header
        return cls(header, {"mesh": mesh} | cells.arrays)

    @classmethod
    def of_points(cls, positions: Floats, geographic: bool, arrays: Arrays) -> Self:
        """At least one ``(x, y)`` or ``(lon, lat)``, and arrays with an entry for each."""
        points = to_plane(positions, geographic)
        extent = extent_of(points, geographic)
        return cls(extent, {"points": points - extent["origin"]} | arrays)

    def encode(self) -> bytes:
        """What is sent."""
        arrays = {name: a.astype("<f4") if a.dtype.kind == "f" else a for name, a in self.arrays.items()}
        listed = [(name, array.dtype.name, array.size) for name, array in arrays.items()]
        text = json.dumps(self.header | {"arrays": listed}, separators=(",", ":"), allow_nan=False).encode()
        parts = [len(text).to_bytes(4, "little"), text, *(array.tobytes() for array in arrays.values())]
        return b"".join(part + bytes(-len(part) % 4) for part in parts)
