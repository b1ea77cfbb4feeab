"""Options of the commands that read a survey file or write a map's files."""

import math
from collections.abc import Sequence
from typing import Annotated

import typer

from orchestrator.errors import InputError
from orchestrator.formats.options import ReadOptions

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="Which column holds the value, lat, lon, x or y, by name or number. Repeatable.",
    ),
]
Where = Annotated[
    list[str] | None,
    typer.Option(
        "--where", metavar="CONDITION", help="Keep rows such as PCI=7, band=3,20 or 'hdop<2'. Repeatable."
    ),
]
Crs = Annotated[
    str | None,
    typer.Option("--crs", metavar="CRS", help="What the file's x,y mean, such as EPSG:32633, or local."),
]
Decimal = Annotated[
    str | None,
    typer.Option("--decimal", metavar="point|comma", help="The decimal mark, where the file leaves it open."),
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The file's code page, such as cp1251.")
]
Sheet = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of an xlsx file.")]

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


def read_options(
    *,
    unit: str | None = None,
    columns: Sequence[str] | None = None,
    where: Sequence[str] | None = None,
    crs: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> ReadOptions:
    pairs = []
    for text in columns or ():
        role, _, name = text.partition("=")
        if not name.strip():
            raise InputError(f"--column takes ROLE=NAME, such as value=RSRP, not {text!r}")
        pairs.append((role.strip().lower(), name.strip()))
    return ReadOptions(
        unit=unit,
        columns=tuple(pairs),
        where=tuple(where or ()),
        crs=crs,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )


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
