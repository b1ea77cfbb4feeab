"""From a survey to a map."""

import numpy as np

from orchestrator.errors import NoMapError
from orchestrator.mapping.arrays import Indices
from orchestrator.mapping.catalogue import method_named
from orchestrator.mapping.frame import Frame
from orchestrator.mapping.grid import DEFAULT_CELLS, Bounds, Grid, GridSize
from orchestrator.mapping.interfaces import Reconstructor
from orchestrator.mapping.layout import lay_out
from orchestrator.mapping.radio_map import Quality, RadioMap
from orchestrator.mapping.samples import Samples
from orchestrator.mapping.survey import Survey
from orchestrator.mapping.units import Unit


def reconstruct(
    survey: Survey,
    *,
    method: str | Reconstructor = "auto",
    grid: GridSize = DEFAULT_CELLS,
    area: Bounds | None = None,
) -> RadioMap:
    """Make a map from readings."""
    positions = np.asarray(survey.positions, float)
    if not len(positions):
        raise NoMapError("there are no readings")
    frame, cells = lay_out(positions, geographic=survey.geographic, size=grid, area=area, crs=survey.crs)
    return map_survey(survey, frame, cells, method)


def usable_samples(survey: Survey, frame: Frame) -> tuple[Samples, Indices, dict[str, int]]:
    """The readings that can be used, their rows in the survey, and a count of the others by cause."""
    positions, values = np.asarray(survey.positions, float).reshape(-1, 2), np.asarray(survey.values, float)
    below = (
        np.zeros(len(values), bool) if survey.below_floor is None else np.asarray(survey.below_floor, bool)
    )
    rows = np.flatnonzero(np.isfinite(values))
    left_out = {"no finite value": len(values) - len(rows)} if len(rows) < len(values) else {}
    samples = Samples(frame.to_metres(positions[rows]), values[rows], Unit(survey.unit), below[rows])
    return samples, rows, left_out


def map_survey(survey: Survey, frame: Frame, grid: Grid, method: str | Reconstructor = "auto") -> RadioMap:
    """Make a map on a grid that is already laid out."""
    samples, _, left_out = usable_samples(survey, frame)
    if not len(samples):
        raise NoMapError("there are no usable readings")
    name = "kriging" if method == "auto" else method
    model = (method_named(name) if isinstance(name, str) else name).fit(samples, grid)
    estimate = model.predict(grid.centres())
    std = None if estimate.std is None else estimate.std.reshape(grid.shape)
    label = name if isinstance(name, str) else type(name).__name__
    quality = Quality(label, readings=len(samples), left_out=left_out)
    far = np.zeros(grid.shape, bool)
    return RadioMap(grid, frame, samples.unit, estimate.values.reshape(grid.shape), std, far, quality, model)
