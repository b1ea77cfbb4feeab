"""Options of the commands that write a map's files."""

import math
from collections.abc import Sequence
from typing import Annotated

import typer

from orchestrator.errors import InputError

Exports = Annotated[
    list[str] | None,
    typer.Option("--export", metavar="FORMAT", help="Also write geotiff, geojson, kmz or html. Repeatable."),
]
ScaleText = Annotated[
    str | None,
    typer.Option("--scale", metavar="MIN,MAX", help="Fix the ends of the colour scale, in the map's unit."),
]


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("it must be a finite number")
    return value


Threshold = Annotated[
    float | None,
    typer.Option(
        "--threshold",
        metavar="VALUE",
        callback=_finite,
        help="The level that counts as covered in exports: -100 in dBm, else the map's median.",
    ),
]


def parse_exports(texts: Sequence[str] | None) -> list[str]:
    """``--export kmz,html`` means the same as two options. ``check_output`` checks the names."""
    names = (name.strip().lower() for text in texts or () for name in text.split(","))
    return list(dict.fromkeys(name for name in names if name))


def parse_scale(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = (float(part) for part in text.split(","))
    except ValueError:
        raise InputError(f"--scale takes two numbers, MIN,MAX, such as -110,-50, not {text!r}") from None
    if not (low < high and math.isfinite(high - low)):
        raise InputError(f"--scale takes a finite minimum and then a larger maximum, not {text!r}")
    return low, high
