"""A sensor that has stepped up alone is faulty, or has a transmitter beside it. A map allows for both."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.campaign.engine.setup import Setup
from orchestrator.campaign.engine.trust import Trust
from orchestrator.mapping import RadioMap
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.interfaces import Z_90


def allowing_for_rises(radio_map: RadioMap, setup: Setup, trust: Trust) -> RadioMap:
    """The values stay. Around each such sensor the interval reaches what it reads."""
    rows = {row: rise_db for name, rise_db in trust.risen if (row := setup.roster.index(*name)) is not None}
    if not rows or radio_map.std is None:
        return radio_map
    rises_db = np.zeros(len(setup.roster))
    rises_db[list(rows)] = list(rows.values())

    def widened(values: Floats, std: Floats, floor: str | None) -> Floats:
        on_floor = np.array([floor in (None, name) for name in setup.roster.floors])[setup.roster.floor_of]
        rise_db = _on_cells(setup, setup.sensors_m[on_floor], rises_db[on_floor])
        rise = rise_db if radio_map.unit.is_decibel else np.abs(values) * (10 ** (rise_db / 10) - 1)
        return np.asarray(std + rise / Z_90)

    if layers := radio_map.layers:
        layers = replace(layers, std=np.stack(list(map(widened, layers.values, layers.std, layers.floors))))
    std = layers.strongest()[1] if layers else widened(radio_map.values, radio_map.std, None)
    sensors = "1 sensor has" if len(rows) == 1 else f"{len(rows):,} sensors have"
    warning = f"{sensors} risen alone, by a fault or a transmitter nearby: not mapped, but std allows for it"
    quality = replace(radio_map.quality, warnings=[*radio_map.quality.warnings, warning])
    return replace(radio_map, std=std, layers=layers, quality=quality)


def _on_cells(setup: Setup, sensors_m: Floats, rises_db: Floats) -> Floats:
    """Each rise on the ground that is nearest to its sensor, and in that sensor's own cell."""
    grid = setup.grid
    cells = rises_db[KDTree(sensors_m).query(grid.centres())[1]]
    np.maximum.at(cells, grid.cell_of(sensors_m), rises_db)
    return np.asarray(cells.reshape(grid.shape))
