"""Layers as plain arrays and back, so that a stored map can still give any layer on request."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.layers.atlas import Atlas
from orchestrator.mapping.layers.fitting import Calibration
from orchestrator.mapping.layers.propagation import Propagation
from orchestrator.mapping.maps.layers import CELL_ARRAYS, Layers, Transmitter

PREFIX = "layers_"


def layers_to_arrays(layers: Layers) -> dict[str, NDArray[Any]]:
    """Arrays of numbers, which need no pickle. Every key starts with ``layers_``."""
    atlas = layers.source
    assert isinstance(atlas, Atlas)
    shared, calibration = atlas.fitted or atlas.model.parameters
    facts = {
        "floors": layers.floors,
        "transmitters": [asdict(each) for each in layers.transmitters],
        "listing": layers.listing,
        "threshold": float(layers.threshold),
        "left_out": layers.left_out,
        "shared": asdict(shared),
        "calibration": [calibration.levels.tolist(), calibration.factors.tolist()],
        "drop_outliers": atlas.drop_outliers,
    }
    arrays = {name: getattr(layers, name) for name in CELL_ARRAYS}
    if layers.uplift is not None:
        arrays["uplift"] = layers.uplift
    arrays["facts"] = np.frombuffer(json.dumps(facts).encode(), np.uint8)
    return {PREFIX + name: array for name, array in arrays.items()}


def layers_from_arrays(
    arrays: Mapping[str, NDArray[Any]], readings: Readings, frame: Frame, grid: Grid
) -> Layers | None:
    """The layers among these arrays, if any. ``readings`` are those that were mapped, in any order."""
    if PREFIX + "facts" not in arrays:
        return None
    facts = json.loads(arrays[PREFIX + "facts"].tobytes())
    fitted = Propagation(**facts["shared"]), Calibration(*np.array(facts["calibration"]))
    readings = replace(readings.mappable(), listing=facts["listing"])
    transmitters = tuple(
        Transmitter(**each | {"position": tuple(each["position"]), "floors": tuple(each["floors"])})
        for each in facts["transmitters"]
    )
    return Layers(
        tuple(facts["floors"]),
        transmitters,
        facts["listing"],
        facts["threshold"],
        facts["left_out"],
        source=Atlas(readings, frame, grid, facts["drop_outliers"], fitted),
        uplift=arrays.get(PREFIX + "uplift"),
        **{name: arrays[PREFIX + name] for name in CELL_ARRAYS},
    )
