"""Files in and out.

Names are imported on first use: reading TOML loads no numpy, and only writing loads matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from orchestrator.formats.inputs.fleets import FleetEntry, read_fleet
    from orchestrator.formats.inputs.points import Points, read_points
    from orchestrator.formats.inputs.priors import read_prior
    from orchestrator.formats.inputs.surveys import SurveyFile, read_survey, read_surveys
    from orchestrator.formats.inputs.toml import read_toml
    from orchestrator.formats.options import ReadOptions
    from orchestrator.formats.outputs.demo_picture import draw_demo
    from orchestrator.formats.outputs.writing import (
        check_output,
        file_names,
        media_type,
        render_file,
        write_reconstruction,
        write_run,
    )
    from orchestrator.formats.scene import read_scene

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
    "read_prior",
    "read_scene",
    "read_survey",
    "read_surveys",
    "read_toml",
    "render_file",
    "write_reconstruction",
    "write_run",
]

_MODULES = {
    "inputs.toml": ["read_toml"],
    "outputs.demo_picture": ["draw_demo"],
    "inputs.fleets": ["FleetEntry", "read_fleet"],
    "options": ["ReadOptions"],
    "outputs.writing": [
        "check_output",
        "file_names",
        "media_type",
        "render_file",
        "write_reconstruction",
        "write_run",
    ],
    "scene": ["read_scene"],
    "inputs.points": ["Points", "read_points"],
    "inputs.priors": ["read_prior"],
    "inputs.surveys": ["SurveyFile", "read_survey", "read_surveys"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
