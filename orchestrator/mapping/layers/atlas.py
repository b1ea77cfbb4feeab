"""From the model, which works in decibels and indices, to maps in the survey's unit and names."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import DistinctPositions
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.interfaces import Estimate
from orchestrator.mapping.layers.fitting import Calibration
from orchestrator.mapping.layers.hearing import around
from orchestrator.mapping.layers.model import LayerModel
from orchestrator.mapping.layers.propagation import Propagation
from orchestrator.mapping.layers.ranking import CHUNK_POINTS, rank
from orchestrator.mapping.layers.scans import MIN_POSITIONS, Scans
from orchestrator.mapping.layers.screening import outliers
from orchestrator.mapping.maps.layers import NOBODY, Counts, LayerEstimator, Layers, Transmitter
from orchestrator.mapping.maps.quality import Quality
from orchestrator.mapping.maps.radio_map import RadioMap
from orchestrator.mapping.quality.error import far_cells
from orchestrator.mapping.threads import one_thread

METHOD = "kriging"
REASON = "all layers share one model of path loss and shadowing"


@dataclass(frozen=True)
class Atlas:
    """Makes any map of a survey on request. ``fitted`` are the shared parameters, where they are known."""

    readings: Readings
    frame: Frame
    grid: Grid
    drop_outliers: bool = False
    fitted: tuple[Propagation, Calibration] | None = None

    @cached_property
    def screened(self) -> tuple[Mask, Mask]:
        """The suspect readings, and those that are kept off the maps."""
        suspect, absurd = outliers(self.readings, self.frame)
        return suspect, suspect if self.drop_outliers else absurd

    @cached_property
    def model(self) -> LayerModel:
        """Built on first use, so that a stored map opens at once."""
        scans = Scans.of(self.readings.take(~self.screened[1]), self.frame)
        return LayerModel(scans, self.fitted, float(np.hypot(*self.grid.step_m)) / 2)

    @cached_property
    def listed(self) -> Indices:
        """The transmitters that have a layer."""
        return np.flatnonzero(self.model.scans.mapped.any(axis=1))

    def transmitters(self) -> tuple[Transmitter, ...]:
        """Each one that has a layer, located."""
        scans, found = self.model.scans, []
        for index in self.listed.tolist():
            with one_thread():
                location, entries = self.model.location_of(index), scans.entries(index)
            x, y = self.frame.to_positions(location.xy_m[None])[0].tolist()
            found.append(
                Transmitter(
                    scans.ids[index],
                    scans.labels[index],
                    scans.floors[location.floor],
                    (x, y),
                    location.radius_m,
                    int(scans.counts.data[entries].sum()),
                    len(scans.levels[entries]),
                    float(scans.scale.from_db(scans.levels[entries]).max()),
                    tuple(scans.floors[floor] for floor in np.flatnonzero(scans.mapped[index])),
                )
            )
        return tuple(found)

    def floor_arrays(self, floor: int, threshold: float) -> dict[str, Any]:
        """One floor's part of each array of ``Layers``."""
        with one_thread():
            level = float(self.model.scans.scale.to_db(np.array(threshold)))
            ranking = rank(self.model, floor, self.grid.centres(), level)
        values, std = self.in_unit(ranking.value, ranking.std)
        lead = values - self.in_unit(ranking.value - ranking.lead, ranking.std)[0]
        best, second = (
            np.where(who == NOBODY, NOBODY, np.searchsorted(self.listed, who)).astype(np.int32)
            for who in (ranking.best, ranking.second)
        )
        arrays: dict[str, Any] = {
            "values": values,
            "std": std,
            "uplift": self.in_unit(ranking.value + ranking.uplift, ranking.std)[0] - values,
            "far": self._far(floor) | ~ranking.supported,
            "best": best,
            "second": second,
            "margin": np.where(second == NOBODY, np.nan, lead),
            "covered": ranking.covered.astype(np.int32),
        }
        return {name: array.reshape(self.grid.shape) for name, array in arrays.items()}

    def covered(self, floors: Sequence[str], threshold: float) -> Counts:
        """How many transmitters reach the threshold in each cell of these floors."""
        names = self.model.scans.floors
        return np.stack([self.floor_arrays(names.index(floor), threshold)["covered"] for floor in floors])

    def floor_map(self, layers: Layers) -> RadioMap:
        """The strongest signal over the floors in ``layers``."""
        values, std, far = layers.strongest()
        count = sum(int((self.readings.floors == floor).sum()) for floor in layers.floors)
        quality = Quality(METHOD, REASON, count)
        model, floor = self.model_of(None, layers.floors), _only(layers.floors)
        return RadioMap(
            self.grid,
            self.frame,
            self.readings.unit,
            values,
            std,
            far,
            quality,
            model,
            layers=layers,
            floor=floor,
        )

    def own_map(self, transmitter: Transmitter, floors: Sequence[str]) -> RadioMap:
        """One transmitter's map: the strongest over those of ``floors`` where it has a layer."""
        if not set(floors) & set(transmitter.floors):
            raise InputError(
                f"transmitter {transmitter.id[:80]!r} was heard at fewer than {MIN_POSITIONS} positions of "
                f"floor {floors[0]!r}: it has a map on {', '.join(map(repr, transmitter.floors))}"
            )
        own, scans = self._own(transmitter, floors), self.model.scans
        values, std, heard, far = (each.reshape(self.grid.shape) for each in own.at(self.grid.centres()))
        entries = scans.entries(own.transmitter)
        count = scans.counts.data[entries][
            np.isin(scans.floor[scans.counts.indices[entries]], own.floors)
        ].sum()
        return RadioMap(
            self.grid,
            self.frame,
            self.readings.unit,
            values,
            std,
            far > 0,
            Quality(METHOD, REASON, int(count)),
            own,
            heard=None if scans.listing == "serving" else heard,
            transmitter=transmitter,
            floor=_only(floors),
        )

    def model_of(self, transmitter: Transmitter | None, floors: Sequence[str]) -> LayerEstimator:
        """Estimates of one transmitter, or of the strongest, over these floors."""
        return _Strongest(self, floors) if transmitter is None else self._own(transmitter, floors)

    def _own(self, transmitter: Transmitter, floors: Sequence[str]) -> "_Own":
        scans, mapped = self.model.scans, [floor for floor in floors if floor in transmitter.floors]
        return _Own(
            self, scans.ids.index(transmitter.id), [scans.floors.index(floor) for floor in mapped or floors]
        )

    def in_unit(self, level: Floats, std: Floats) -> tuple[Floats, Floats]:
        """A level and its deviation in dB, in the survey's unit. In a linear one the value is the median."""
        scale = self.model.scans.scale
        return scale.from_db(level), scale.std_from_db(level, std)

    def far_at(self, floor: int, xy_m: Floats) -> Mask:
        """Whether each point is outside the grid, or in a cell far from this floor's scans."""
        return np.asarray(self._far(floor)[self.grid.cell_of(xy_m)] | ~self.grid.contains(xy_m))

    @cached_property
    def _far_cells(self) -> dict[int, Mask]:
        return {}

    def _far(self, floor: int) -> Mask:
        if floor not in self._far_cells:
            scans = self.model.scans
            self._far_cells[floor] = far_cells(
                DistinctPositions.of(scans.xy_m[scans.floor == floor]), self.grid
            ).ravel()
        return self._far_cells[floor]


@dataclass(frozen=True)
class _Strongest:
    atlas: Atlas
    floors: Sequence[str]

    def predict(self, xy_m: Floats) -> Estimate:
        return self.predict_far(xy_m)[0]

    def predict_far(self, xy_m: Floats) -> tuple[Estimate, Mask]:
        model, found = self.atlas.model, np.full((3, len(xy_m)), -np.inf)
        for floor in map(model.scans.floors.index, self.floors if len(xy_m) else ()):
            with one_thread():
                ranking = rank(model, floor, xy_m)
            far = self.atlas.far_at(floor, xy_m) | ~ranking.supported
            found = np.where(ranking.value > found[0], [ranking.value, ranking.std, far], found)
        return Estimate(*self.atlas.in_unit(found[0], found[1])), found[2] > 0


@dataclass(frozen=True)
class _Own:
    atlas: Atlas
    transmitter: int
    floors: list[int]

    def predict(self, xy_m: Floats) -> Estimate:
        return self.predict_far(xy_m)[0]

    def predict_far(self, xy_m: Floats) -> tuple[Estimate, Mask]:
        values, std, _, far = self.at(xy_m)
        return Estimate(values, std), far > 0

    def at(self, xy_m: Floats) -> Floats:
        """Four rows: the value, its deviation, the probability of hearing it, and 1 where extrapolated."""
        model, found = self.atlas.model, np.full((4, len(xy_m)), -np.inf)
        for start in range(0, len(xy_m), CHUNK_POINTS):
            part_m, kept = xy_m[start : start + CHUNK_POINTS], found[:, start : start + CHUNK_POINTS]
            for floor in self.floors:
                with one_thread():
                    signal = model.signal(self.transmitter, floor, part_m, around(model.scans, floor, part_m))
                    std = model.std(self.transmitter, floor, part_m, signal)
                    spots = model.hot_spots_of(self.transmitter)
                    std = np.hypot(std, spots.std(model.scans, floor, part_m, signal.value, model.core_m))
                far = self.atlas.far_at(floor, part_m) | signal.unknown
                kept[:] = np.where(signal.value > kept[0], [signal.value, std, signal.heard, far], kept)
        found[:2] = self.atlas.in_unit(found[0], found[1])
        return found


def _only(floors: Sequence[str]) -> str | None:
    return floors[0] or None if len(floors) == 1 else None
