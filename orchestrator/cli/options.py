"""Options that several commands share, and the parsing of their text."""

import re
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.errors import InputError

Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the output files.")]
UnitLabel = Annotated[
    str | None,
    typer.Option("--unit", metavar="UNIT", help="dBm (the default), dB, mW, linear, or any label."),
]
Method = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="auto (the default), kriging, nuclear, svt, assisted or knn."),
]
GridText = Annotated[
    str | None,
    typer.Option(
        "--grid", metavar="N|ROWSxCOLS", help="Cells along the longer side (100), or an exact shape."
    ),
]
AreaText = Annotated[
    str | None,
    typer.Option(
        "--area",
        metavar="XMIN,YMIN,XMAX,YMAX",
        help="Or west,south,east,north. The default is the bounding box of the sensors.",
    ),
]


def parse_grid(text: str) -> int | tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d{0,8})(?:\s*[x×]\s*([1-9]\d{0,8}))?", text.strip().lower())
    if not match:
        raise InputError(f"--grid takes N or ROWSxCOLS, such as 100 or 60x80, not {text!r}")
    return (int(match[1]), int(match[2])) if match[2] else int(match[1])


def parse_area(text: str) -> tuple[float, float, float, float]:
    try:
        west, south, east, north = (float(part) for part in text.split(","))
    except ValueError:
        raise InputError(f"--area takes four numbers, XMIN,YMIN,XMAX,YMAX, not {text!r}") from None
    return west, south, east, north
