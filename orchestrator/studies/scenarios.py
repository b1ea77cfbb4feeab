"""What a rehearsed campaign runs on, and how its map is scored."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping import Grid, Model, Plan, Samples, Strategy, Survey, Unit, rehearse
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.grid import Bounds, GridSize
from orchestrator.mapping.data.layout import lay_out
from orchestrator.mapping.data.readings import Readings
from sensor_sim import Field, Population

_MAX_EXCESS_DB = 400.0
_HELD_OUT_EVERY = 5


@dataclass(frozen=True)
class Scenario:
    """``fleet`` holds what each sensor would report. ``truth`` is a field's, at the centre of every cell."""

    fleet: Samples
    grid: Grid
    truth: Floats | None = None
    held_out: Samples | None = None

    def rehearse(self, strategy: Strategy, *, budget: int, seed: int) -> tuple[Samples, list[Plan]]:
        fleet = self.fleet
        return rehearse(
            strategy,
            fleet.xy_m,
            fleet.values,
            fleet.unit,
            self.grid,
            budget=budget,
            seed=seed,
            below_floor=fleet.below_floor,
        )

    def holding_out(self, seed: int) -> Self:
        """With a fifth of a survey's rows out of the fleet, so that no strategy scores by reading them."""
        held = np.random.default_rng(seed).permutation(len(self.fleet)) % _HELD_OUT_EVERY == 0
        return replace(self, fleet=self.fleet.take(~held), held_out=self.fleet.take(held))

    def score(self, model: Model) -> tuple[float, float]:
        """RMSE and NMSE: of a field at every cell, and of a survey at its held-out rows."""
        if self.truth is not None:
            return errors_of(model.predict(self.grid.centres()).values, self.truth, self.fleet.unit)
        rows = self.held_out
        assert rows is not None
        estimate = model.predict(rows.xy_m).values
        # Where nothing was heard, any estimate up to the floor may be right.
        estimate = np.where(rows.below_floor, np.maximum(estimate, rows.values), estimate)
        return errors_of(estimate, rows.values, rows.unit)


def errors_of(estimate: Floats, truth: Floats, unit: Unit) -> tuple[float, float]:
    """RMSE in the unit, and NMSE in linear power."""
    rmse = math.sqrt(np.mean((estimate - truth) ** 2))
    if unit.is_decibel:
        top = truth.max()
        estimate, truth = (10.0 ** (np.minimum(v - top, _MAX_EXCESS_DB) / 10.0) for v in (estimate, truth))
    return rmse, float(np.sum((estimate - truth) ** 2) / (np.sum(truth**2) or 1.0))


def field_scenario(
    field: Field, seed: int, *, sensors: int, layout: str, size: GridSize, area: Bounds | None = None
) -> Scenario:
    population = Population.in_field(field, sensors, layout=layout, seed=seed)
    grid = lay_out(population.positions, geographic=False, size=size, area=area or field.area_m)[1]
    fleet = Samples(population.positions, population.values, Unit(field.unit), np.zeros(sensors, bool))
    return Scenario(_inside(fleet, grid), grid, field.values(grid.centres()))


def survey_scenario(survey: Survey, *, size: GridSize, area: Bounds | None) -> Scenario:
    readings = Readings.from_survey(survey)
    if len(readings) < 2:
        raise InputError("a comparison needs a survey of at least 2 readings")
    frame, grid = lay_out(
        readings.positions, geographic=survey.geographic, size=size, area=area, crs=survey.crs
    )
    return Scenario(_inside(readings.samples(frame), grid), grid)


def _inside(fleet: Samples, grid: Grid) -> Samples:
    inside = fleet.take(grid.contains(fleet.xy_m))
    if len(inside) < 2:
        raise InputError(f"a comparison needs at least 2 usable sensors in the area, and has {len(inside)}")
    return inside
