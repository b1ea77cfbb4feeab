"""A campaign on a swarm of this process, and its error against what only the swarm knows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.campaign import Campaign, RunResult
from orchestrator.campaign.api import connect_and_run
from orchestrator.campaign.engine.setup import Setup
from orchestrator.campaign.mqtt.options import RunOptions
from orchestrator.cli.options.swarm import Scene
from orchestrator.mapping import Unit
from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.layout import layout_from_crs
from protocols import Broker
from protocols.results import Status
from sensor_sim import Transmitters

MAX_SCORED = 20_000
SWARM_WAIT_S = 60.0


async def run_on_swarm(
    broker: Broker, site: str, campaign: Campaign, scene: Scene, on_status: Callable[[Status], None] | None
) -> RunResult:
    def in_projection(setup: Setup) -> Setup:
        """The wire has no word for a projection, so a replayed file's is put back here."""
        if not scene.crs:
            return setup
        frame, grid, outline = layout_from_crs(scene.crs, setup.grid, setup.outline)
        return replace(setup, frame=frame, grid=grid, outline=outline)

    options = RunOptions(
        adjust_setup=in_projection,
        wait_s=SWARM_WAIT_S,
        expected_sensors=len(scene.population),
        on_status=on_status,
    )
    return await connect_and_run(broker, site, campaign, options)


@dataclass(frozen=True)
class Errors:
    """``rmse`` is in ``unit``, and ``nmse`` is in linear power."""

    rmse: float
    nmse: float
    unit: str


def errors_at_sensors(result: RunResult, scene: Scene) -> Errors | None:
    """The map against the field, or the replayed values, at the sensors inside it, if it can be scored.

    With several transmitters it is the strongest signal on each sensor's own floor.
    """
    population, radio_map = scene.population, result.map
    unit = radio_map.unit
    known = radio_map.grid.contains(radio_map.frame.to_metres(population.positions))
    if population.below_floor is not None:
        known &= ~population.below_floor
    values, names = population.values, result.report["settings"].get("transmitters")
    if population.scans is not None:
        values = population.scans.strongest(len(population), names)
    floors = np.array(population.floors or [""] * len(population))
    if radio_map.layers is not None:
        known &= np.isin(floors, radio_map.layers.floors)
    rows = np.flatnonzero(known & np.isfinite(values))
    if not len(rows):
        return None
    rows = np.random.default_rng(0).permutation(rows)[:MAX_SCORED]
    positions = population.positions[rows]
    truth = values[rows] if scene.field is None else _without_noise(scene, rows, names)
    if population.unit not in (None, unit.label):
        truth = np.array([unit.convert(value, Unit(str(population.unit))) for value in truth.tolist()], float)
    estimate = np.empty(len(rows))
    for floor in np.unique(floors[rows]).tolist():
        here = floors[rows] == floor
        estimate[here] = radio_map.at(positions[here], floor=floor if radio_map.layers else None).values
    on_site = np.isfinite(estimate)
    if not on_site.any():
        return None
    truth, estimate = truth[on_site], estimate[on_site]
    both = np.concatenate([truth, estimate])
    true_power, estimated_power = np.split(unit.relative_power(both) if unit.is_decibel else both, 2)
    if not true_power.any():
        return None
    return Errors(
        float(np.sqrt(np.mean((estimate - truth) ** 2))),
        float(np.sum((estimated_power - true_power) ** 2) / np.sum(true_power**2)),
        "dB" if unit.is_decibel else unit.label,
    )


def _without_noise(scene: Scene, rows: Indices, names: list[str] | None) -> Floats:
    field, population = scene.field, scene.population
    assert field is not None
    if not isinstance(field, Transmitters):
        return field.values(population.positions[rows])
    floors = 0 if population.floors is None else np.array(population.floors, int)[rows]
    wanted = [names is None or name in names for name in field.names]
    return np.asarray(field.levels(population.positions[rows], floors)[:, wanted].max(axis=1))
