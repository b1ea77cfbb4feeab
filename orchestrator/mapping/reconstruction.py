"""From a survey to a map."""

import numpy as np

from orchestrator.errors import NoMapError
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
    positions, values = np.asarray(survey.positions, float), np.asarray(survey.values, float)
    if not len(values):
        raise NoMapError("there are no readings")
    frame, cells = lay_out(positions, geographic=survey.geographic, size=grid, area=area, crs=survey.crs)
    samples = Samples(frame.to_metres(positions), values, Unit(survey.unit), np.zeros(len(values), bool))
    return map_samples(samples, frame, cells, method)


def map_samples(samples: Samples, frame: Frame, grid: Grid, method: str | Reconstructor) -> RadioMap:
    """Make a map on a grid that is already laid out."""
    name = "knn" if method == "auto" else method
    model = (method_named(name) if isinstance(name, str) else name).fit(samples, grid)
    estimate = model.predict(grid.centres())
    std = None if estimate.std is None else estimate.std.reshape(grid.shape)
    quality = Quality(name if isinstance(name, str) else type(name).__name__, readings=len(samples))
    far = np.zeros(grid.shape, bool)
    return RadioMap(grid, frame, samples.unit, estimate.values.reshape(grid.shape), std, far, quality, model)
