"""The options that describe a simulated swarm."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator import formats
from orchestrator.cli import file_options, summary
from orchestrator.errors import InputError
from protocols import Broker

if TYPE_CHECKING:
    from sensor_sim import Field, Population, Swarm


@dataclass(frozen=True)
class Scene:
    """``field`` is None for a replayed survey, and only such a survey can have a ``crs``."""

    population: "Population"
    unit: str
    field: "Field | None" = None
    crs: str | None = None


@dataclass(frozen=True)
class SwarmFlags:
    field: Annotated[str | None, typer.Option(metavar="NAME", help="paper, gaussians or log-distance.")] = (
        None
    )
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A survey: each row becomes a sensor with that value.")
    ] = None
    sensors: Annotated[int | None, typer.Option(metavar="N", help="Sensors in the field (10,000).")] = None
    layout: Annotated[
        str | None, typer.Option(metavar="NAME", help="grid (the default), scattered or clustered.")
    ] = None
    per_node: Annotated[
        int | None, typer.Option(metavar="N", help="Sensors behind each gateway; 1 gives each a connection.")
    ] = None
    fault: Annotated[
        list[str] | None, typer.Option(metavar="NAME=NUMBER", help="Such as loss=0.3,dead=0.1. Repeatable.")
    ] = None
    columns: file_options.Columns = None
    where: file_options.Where = None
    crs: file_options.Crs = None
    decimal: file_options.Decimal = None
    encoding: file_options.Encoding = None
    sheet: file_options.Sheet = None

    def scene(self, *, unit: str | None, seed: int, default_field: str) -> Scene:
        from sensor_sim import Population
        from sensor_sim.fields import field_named

        if self.replay is not None:
            return self._replayed(self.replay, unit)
        if self.columns or self.where or self.crs or self.decimal or self.encoding or self.sheet:
            raise InputError("options for reading a file need --replay FILE")
        field = field_named(self.field or default_field, seed)
        count = 10_000 if self.sensors is None else self.sensors
        population = Population.in_field(field, count, layout=self.layout or "grid", seed=seed)
        population.unit = _unit_on_the_wire(field.unit, unit)
        return Scene(population, unit or field.unit, field)

    def swarm(self, broker: Broker, scene: Scene, *, site: str, seed: int, prefix: str = "sim") -> "Swarm":
        from sensor_sim import Faults, Swarm

        faults = Faults.parse(self.fault or ())
        return Swarm(
            broker,
            scene.population,
            site=site,
            per_node=self.per_node,
            faults=faults,
            seed=seed,
            prefix=prefix,
        )

    def _replayed(self, path: Path, unit: str | None) -> Scene:
        import numpy as np

        from sensor_sim import Population

        if self.field or self.layout or self.sensors is not None:
            raise InputError(
                "--replay takes its sensors from the file: leave out --field, --sensors and --layout"
            )
        reading = file_options.read_options(
            unit=unit,
            columns=self.columns,
            where=self.where,
            crs=self.crs,
            decimal=self.decimal,
            encoding=self.encoding,
            sheet=self.sheet,
        )
        source = formats.read_survey(path, reading)
        summary.print_warnings(source.warnings, path)
        survey = source.survey
        population = Population(
            np.asarray(survey.positions, float),
            np.asarray(survey.values, float),
            geographic=survey.geographic,
            below_floor=None if survey.below_floor is None else np.asarray(survey.below_floor, bool),
        )
        return Scene(population, survey.unit, crs=None if survey.geographic else survey.crs)


def _unit_on_the_wire(own: str, wanted: str | None) -> str:
    """A campaign converts between powers. A field of arbitrary scale takes any label of its own kind."""
    from orchestrator.mapping import Unit

    if wanted is None or Unit(wanted).convert(1.0, Unit(own)) is not None:
        return own
    if Unit(wanted).is_decibel != Unit(own).is_decibel:
        raise InputError(
            f"this field's values are {own}, which cannot be given in {wanted}: leave out --unit"
        )
    return wanted
