"""The option ``--prior``."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator import formats
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.mapping import RadioMap
    from orchestrator.mapping.data.readings import Readings
    from orchestrator.mapping.priors.prior import Prior

PriorFile = Annotated[
    Path | None,
    typer.Option("--prior", metavar="FILE", help="A map to build on: a survey file, map.npz or GeoTIFF."),
]


def prior_and_layer(
    path: Path | None,
    options: "formats.ReadOptions",
    readings: "Readings",
    transmitter: str | None,
    floor: str | None,
) -> "tuple[Prior | None, Readings]":
    """The prior, and the readings that it is for: those of the chosen layer, or else all."""
    from orchestrator.mapping.priors.layer import one_layer

    if path is None:
        return None, readings
    return _read(path, options, transmitter, floor), one_layer(readings, transmitter, floor)


def refuse_overwriting(path: Path | None, out: Path) -> None:
    """The check of a command's inputs lets a ``readings.csv`` pass, which is safe only for its survey."""
    if path and path.resolve() == (out / "readings.csv").resolve():
        raise InputError(f"{path} is the prior and would be overwritten: choose another --out")


def print_effect(prior: "Prior", radio_map: "RadioMap") -> None:
    """For a map that suggestions were made from, which has no model where the readings are too few."""
    from orchestrator.mapping.maps.prior_effect import PriorEffect, sentence

    untested = PriorEffect(prior.name, prior.digest, "there are too few readings to test it against")
    print(f"Prior: {sentence(radio_map.quality.prior or untested, radio_map.unit)}")


def _read(path: Path, options: "formats.ReadOptions", transmitter: str | None, floor: str | None) -> "Prior":
    """The file may be laid out like the survey, or have the usual names. Its own CRS and unit come first."""
    usual = formats.ReadOptions(pixel_size=options.pixel_size, unheard=options.unheard)
    used = replace(usual, columns=options.columns, decimal=options.decimal, encoding=options.encoding)
    try:
        prior = formats.read_prior(path, used, transmitter=transmitter, floor=floor)
    except InputError:
        prior = formats.read_prior(path, used := usual, transmitter=transmitter, floor=floor)
    if prior.crs is None and options.crs:
        return formats.read_prior(path, replace(used, crs=options.crs), transmitter=transmitter, floor=floor)
    return prior
