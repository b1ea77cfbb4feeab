"""What a map that builds on earlier runs keeps besides its cells."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.units import Unit


@dataclass(frozen=True)
class Memory:
    """``values`` and ``std`` estimate a new reading of each of the run's sensors, and are NaN where unknown.

    ``added_std`` is the usual error that comes of remembering rather than reading. Both are in the map's
    unit. A map with layers keeps the remembered ``readings``, from which each transmitter's map is made.
    """

    values: Floats
    std: Floats
    added_std: float
    readings: Readings | None = None

    def to_arrays(self) -> dict[str, Any]:
        arrays = {"values": self.values, "std": self.std, "added_std": np.array(self.added_std)}
        if (readings := self.readings) is not None:
            names = json.dumps([readings.transmitters.tolist(), readings.floors.tolist()])
            arrays |= {"positions": readings.positions, "levels": readings.values}
            arrays |= {"below_floor": readings.below_floor, "errors": readings.errors}
            arrays |= {"names": np.frombuffer(names.encode(), np.uint8)}
        return {f"memory_{name}": array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], unit: Unit, frame: Frame) -> Self | None:
        if "memory_values" not in arrays:
            return None
        readings = None
        if "memory_names" in arrays:
            transmitters, floors = json.loads(arrays["memory_names"].tobytes())
            columns = (arrays[f"memory_{name}"] for name in ("positions", "levels", "below_floor"))
            positions, values, below_floor = columns
            readings = Readings.of(
                positions,
                values,
                below_floor,
                unit,
                geographic=frame.geographic,
                errors=arrays.get("memory_errors", arrays["memory_added_std"]),
                transmitters=transmitters,
                floors=floors,
            )
        return cls(arrays["memory_values"], arrays["memory_std"], float(arrays["memory_added_std"]), readings)
