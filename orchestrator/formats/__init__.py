"""Files in and out.

Names are imported on first use: reading TOML loads no numpy, and only pictures load matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from orchestrator.formats.config import read_toml
    from orchestrator.formats.demo_picture import draw_demo
    from orchestrator.formats.fleets import FleetEntry, read_fleet
    from orchestrator.formats.options import ReadOptions
    from orchestrator.formats.outputs import (
        check_output,
        file_names,
        media_type,
        render_file,
        write_reconstruction,
        write_run,
    )
    from orchestrator.formats.points import Points, read_points
    from orchestrator.formats.surveys import SurveyFile, read_survey

__all__ = [
    "FleetEntry",
    "Points",
    "ReadOptions",
    "SurveyFile",
    "check_output",
    "draw_demo",
    "file_names",
    "media_type",
    "read_fleet",
    "read_points",
    "read_survey",
    "read_toml",
    "render_file",
    "write_reconstruction",
    "write_run",
]

_MODULES = {
    "config": ["read_toml"],
    "demo_picture": ["draw_demo"],
    "fleets": ["FleetEntry", "read_fleet"],
    "options": ["ReadOptions"],
    "outputs": [
        "check_output",
        "file_names",
        "media_type",
        "render_file",
        "write_reconstruction",
        "write_run",
    ],
    "points": ["Points", "read_points"],
    "surveys": ["SurveyFile", "read_survey"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
