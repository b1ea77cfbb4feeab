"""A scene in a map's plane."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.mapping.scene.parts import STOREY_M, Buildings, Transmitter, Walls
from orchestrator.mapping.scene.rasters import Raster

_VERSION = 1
_COLUMNS: dict[str, tuple[type, tuple[str, ...]]] = {
    "walls": (Walls, ("ends", "floors", "materials", "thickness_m", "loss_db", "doors")),
    "buildings": (Buildings, ("corners", "rings", "footprints", "heights_m")),
    "terrain": (Raster, ("heights_m", "affine")),
    "clutter": (Raster, ("heights_m", "affine")),
}


@dataclass(frozen=True, eq=False)
class PlacedScene:
    """What ``Scene.placed`` gives. All positions are in the plane, and azimuths are from its y axis.

    Each wall is one line. ``terrain`` is the bare ground without gaps, and ``clutter`` is the height of the
    surface model above it. ``storeys`` numbers every floor of the map and of the scene, from 0 for the ground
    floor, and each storey is ``storey_m`` high. ``unit_m`` is the metres in one unit of the plane.
    """

    transmitters: tuple[Transmitter, ...] = ()
    walls: Walls | None = None
    buildings: Buildings | None = None
    terrain: Raster | None = None
    clutter: Raster | None = None
    storeys: Mapping[str, float] = field(default_factory=dict)
    storey_m: float = STOREY_M
    unit_m: float = 1.0
    warnings: tuple[str, ...] = ()

    def without_obstacles(self) -> Self:
        return replace(self, walls=None, buildings=None, terrain=None, clutter=None)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Arrays that ``numpy.savez`` stores without pickling.

        >>> scene = PlacedScene((Transmitter("lobby", (3.0, 4.0), height_m=2.5),))
        >>> PlacedScene.from_arrays(scene.to_arrays()).transmitters == scene.transmitters
        True
        """
        facts = {
            "version": _VERSION,
            "transmitters": [asdict(each) for each in self.transmitters],
            "storeys": dict(self.storeys),
            "storey_m": self.storey_m,
            "unit_m": self.unit_m,
            "warnings": self.warnings,
        }
        arrays = {"scene": np.frombuffer(json.dumps(facts, default=float).encode(), np.uint8)}
        for name, (_, columns) in _COLUMNS.items():
            if (part := getattr(self, name)) is not None:
                arrays |= {f"scene_{name}_{column}": getattr(part, column) for column in columns}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """The reverse of ``to_arrays``. Keys that do not start with ``scene`` are ignored."""
        facts = json.loads(arrays["scene"].tobytes())
        if facts["version"] > _VERSION:
            raise InputError("the scene was stored by a later release of radiomap: upgrade to open it")
        parts = {
            name: kind(*(arrays[f"scene_{name}_{column}"] for column in columns))
            for name, (kind, columns) in _COLUMNS.items()
            if f"scene_{name}_{columns[0]}" in arrays
        }
        radios = (
            Transmitter(**each | {"position": tuple(each["position"])}) for each in facts["transmitters"]
        )
        return cls(
            tuple(radios),
            storeys=facts["storeys"],
            storey_m=facts["storey_m"],
            unit_m=facts["unit_m"],
            warnings=tuple(facts["warnings"]),
            **parts,
        )
