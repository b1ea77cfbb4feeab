"""The map at a user's points, each in its own layer."""

import logging

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.inputs.points import Points
from orchestrator.formats.outputs.content import Estimates
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.layout import MAX_METRES
from orchestrator.mapping.data.rows import coded
from orchestrator.mapping.interfaces import Estimate
from orchestrator.mapping.maps.radio_map import RadioMap

log = logging.getLogger(__name__)


def estimate_at(radio_map: RadioMap, points: Points) -> Estimates:
    """A point that is unreadable, off the site, or in a layer that has no map keeps its row and gets NaN."""
    positions = points.placed_like(radio_map.frame.geographic, radio_map.frame.crs)
    (values, std), far = np.full((2, len(positions)), np.nan), np.ones(len(positions), bool)
    blank = np.full(len(positions), "")
    transmitters, transmitter = coded(blank if points.transmitters is None else points.transmitters)
    floors, floor = coded(blank if points.floors is None else points.floors)
    known = np.flatnonzero((np.abs(radio_map.frame.to_metres(positions)) <= MAX_METRES).all(axis=1))
    layer = (transmitter * len(floors) + floor)[known]
    order, unmapped, cause = np.argsort(layer, kind="stable"), 0, None
    for rows in np.split(known[order], np.flatnonzero(np.diff(layer[order])) + 1) if len(known) else ():
        names = transmitters[transmitter[rows[0]]] or None, floors[floor[rows[0]]] or None
        try:
            estimate, far[rows] = _in_layer(radio_map, positions[rows], *names)
        except InputError as error:
            unmapped, cause = unmapped + len(rows), cause or error
            continue
        values[rows], std[rows] = estimate.values, np.nan if estimate.std is None else estimate.std
        if radio_map.outline is not None:
            xy_m = radio_map.frame.to_metres(positions[rows])
            outside = rows[~radio_map.outline.contains(xy_m, names[1] or radio_map.floor)]
            values[outside] = std[outside] = np.nan
    if unmapped:
        log.warning("%s: no estimate for %d of its points: %s", points.path.name, unmapped, cause)
    return Estimates(positions, values, std, far, points.ids, points.transmitters, points.floors)


def _in_layer(
    radio_map: RadioMap, positions: Floats, transmitter: str | None, floor: str | None
) -> tuple[Estimate, Mask]:
    xy_m, grid, layers = radio_map.frame.to_metres(positions), radio_map.grid, radio_map.layers
    # A name says nothing where the readings have none.
    if layers is None:
        transmitter, floor = transmitter if radio_map.transmitter else None, radio_map.floor and floor
        estimate = radio_map.at(positions, transmitter=transmitter, floor=floor)
        return estimate, radio_map.far.ravel()[grid.cell_of(xy_m)] | ~grid.contains(xy_m)
    if floor is not None and any(layers.floors):
        layers = layers.on_floor(floor)
    named = transmitter is not None and any(each.id for each in layers.transmitters + layers.planned)
    chosen = layers.transmitter(transmitter) if transmitter and named else None
    return layers.source.model_of(chosen, layers.floors).predict_far(xy_m)
