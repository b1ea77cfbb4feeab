"""A prior as it was given: cells or scattered points, in its own coordinates and unit."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.readings import Readings, Survey
from orchestrator.mapping.data.rows import coded, is_layered, strongest
from orchestrator.mapping.data.units import Unit
from orchestrator.mapping.maps.radio_map import RadioMap

WGS84 = "EPSG:4326"
MIN_VALUES = 10
MAX_POINTS = 1_000_000
MAX_CELLS = 25_000_000


@dataclass(frozen=True, eq=False)
class Cells:
    """``values`` is NaN where there is none. ``affine`` takes (column, row, 1) of a corner to (x, y)."""

    values: Floats
    std: Floats | None
    affine: Floats


@dataclass(frozen=True, eq=False)
class Points:
    """Where nothing was heard, the value is the receiver's floor: below it a prior has no detail to give."""

    positions: Floats
    values: Floats
    std: Floats | None


@dataclass(frozen=True, eq=False)
class Prior:
    """A map from elsewhere: a prediction, an older survey, another band or another height.

    Make one with ``Prior.of``, or with ``read_prior`` from a file. ``crs`` is None for plain metres.
    ``warnings`` say what was odd about its file.
    """

    data: Cells | Points = field(repr=False)
    unit: Unit
    crs: str | None
    name: str = "the prior"
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        size, known = self.data.values.size, self.data.values[np.isfinite(self.data.values)]
        limit, noun = (MAX_CELLS, "cells") if isinstance(self.data, Cells) else (MAX_POINTS, "readings")
        if size > limit:
            raise InputError(f"{self.name} has {size:,} {noun}, past a prior's limit of {limit:,}")
        if len(known) < MIN_VALUES:
            raise InputError(f"{self.name} has {len(known)} values, and a prior needs {MIN_VALUES} or more")
        if known.min() == known.max():
            raise InputError(f"{self.name} is {known[0]:g} everywhere, so it cannot serve as a prior")
        if self.crs is not None:
            from pyproj import CRS
            from pyproj.exceptions import CRSError

            try:
                CRS(self.crs)
            except CRSError:
                raise InputError(f"{self.name} has an unknown CRS, {self.crs[:80]!r}") from None

    @classmethod
    def of(cls, source: RadioMap | Survey | Readings, name: str = "the prior") -> Self:
        """From a map, without its extrapolated cells, or from readings. Both must be of one floor.

        Of several transmitters it is the strongest signal.
        """
        if isinstance(source, RadioMap):
            _require_one_floor(name, source.layers.floors if source.layers else ())
            grid = source.frame.grid_in_crs(source.grid)
            (x, y), (step_x, step_y) = grid.origin_m, grid.step_m
            affine = np.array([[step_x, 0, x], [0, step_y, y]])
            cells = Cells(np.where(source.far, np.nan, source.values), source.std, affine)
            return cls(cells, source.unit, source.frame.crs, name)
        readings = source if isinstance(source, Readings) else Readings.from_survey(source)
        if is_layered(readings):
            _require_one_floor(name, coded(readings.floors)[0])
            readings = strongest(readings)
        samples = readings.samples(Frame())
        points = Points(samples.xy_m, samples.values, None)
        return cls(points, readings.unit, WGS84 if readings.geographic else readings.crs, name)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of its numbers, unit and CRS, which tells whether a run's prior has changed."""
        digest = hashlib.sha256(f"{self.unit.label}\n{self.crs}\n{self.data.values.shape}".encode())
        for array in vars(self.data).values():
            if array is not None:
                # NaN has many bit patterns.
                digest.update(np.nan_to_num(np.asarray(array, "<f8"), nan=np.inf).tobytes())
        return digest.hexdigest()


def _require_one_floor(name: str, floors: list[str] | tuple[str, ...]) -> None:
    if len(floors) > 1:
        raise InputError(f"{name} has {len(floors)} floors or heights, and a prior is of one")
