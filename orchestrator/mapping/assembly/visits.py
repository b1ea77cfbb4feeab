"""Several visits, or receivers, of one site. They are alternatives, and never rival servers.

Each is mapped by itself. The whole map is their mean, and its interval reaches them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.rows import coded, storey
from orchestrator.mapping.interfaces import Estimate
from orchestrator.mapping.maps.layers import NOBODY, Counts, LayerEstimator, Layers, Transmitter
from orchestrator.mapping.maps.quality import Quality
from orchestrator.mapping.maps.radio_map import RadioMap, maps_of

MAX_VISITS = 400
# A visit has next to no say in the cells that are far from its readings and near those of another.
_FAR_WEIGHT = 1e-3


def by_visit(readings: Readings) -> dict[str, Readings]:
    """Each visit's readings. Empty unless there are several."""
    names, visit = coded(readings.visits)
    if len(names) > MAX_VISITS:
        raise InputError(
            f"{len(names):,} visits are past the limit of {MAX_VISITS}: split by something coarser"
        )
    parts = {
        name: readings.take(visit == number).mappable() for number, name in enumerate(names) if len(names) > 1
    }
    return {name: part for name, part in parts.items() if len(part)}


def joined(visits: dict[str, RadioMap], readings: Readings) -> RadioMap:
    """From a map with ``layers`` for each visit of these readings."""
    source, first = _Visits(visits), next(iter(visits.values()))
    layers = source.layers()
    whole = source.floor_map(layers)
    rmse, rmse_extrapolated = whole.errors_from_std()
    said = [(name, each.quality) for name, each in visits.items()]
    quality = replace(
        first.quality,
        readings=len(readings),
        rmse=rmse,
        rmse_extrapolated=rmse_extrapolated,
        suspects=sorted(row for _, each in said for row in each.suspects),
        warnings=[
            *(f"{name}: {warning}" for name, each in said for warning in each.warnings),
            f"the map is the mean of {len(visits)} visits or receivers, which are alternatives",
        ],
        findings=[],
    )
    audible = source.mean(layers.floors, [each.audible for each in visits.values()])
    return replace(
        whole,
        quality=quality,
        audible=audible,
        visits=visits,
        scene=first.scene,
        outline=first.outline,
        threshold=first.threshold,
    )


@dataclass(frozen=True)
class _Visits:
    """A ``LayerSource`` that hands each request to the visits."""

    maps: dict[str, RadioMap]

    @property
    def parts(self) -> list[Layers]:
        return [each.layers for each in self.maps.values() if each.layers]

    def layers(self) -> Layers:
        parts = self.parts
        floors = sorted(
            {floor for each in parts for floor in each.floors},
            key=lambda name: (storey(name) is None, storey(name) or 0, name),
        )
        values = self.mean(floors, [each.values for each in parts])
        squares = self.mean(floors, [each.std**2 + each.values**2 for each in parts])
        expected = self.mean(
            floors, [np.square(each.rmse) + each.values**2 for each in parts if each.rmse is not None]
        )
        # Who serves is taken from the last visit that was near.
        last = len(parts) - 1 - self._weights(floors)[::-1].argmax(axis=0)[None]
        starts = np.cumsum([0, *(len(each.transmitters) for each in parts)])

        def of_last(cells: list[Any]) -> Any:
            return np.take_along_axis(self._stacked(floors, cells), last, 0)[0]

        best, second = (
            of_last(
                [
                    np.where(who == NOBODY, NOBODY, who + start)
                    for who, start in zip(each, starts, strict=False)
                ]
            ).astype(np.int32)
            for each in ([part.best for part in parts], [part.second for part in parts])
        )
        return Layers(
            tuple(floors),
            tuple(each for part in parts for each in part.transmitters),
            parts[0].listing,
            parts[0].threshold,
            sum(each.left_out for each in parts),
            values,
            np.sqrt(np.maximum(squares - values**2, 0.0)),
            of_last([each.far for each in parts]) > 0,
            best,
            second,
            of_last([each.margin for each in parts]),
            self.covered(floors, parts[0].threshold),
            self,
            rmse=np.sqrt(np.maximum(expected - values**2, 0.0)),
            planned=parts[0].planned,
            uplift=self.mean(floors, [each.uplift for each in parts]),
        )

    def mean(self, floors: Sequence[str], cells: list[Any]) -> Floats:
        """Of an array by floor, row and column for each visit."""
        return np.asarray(np.average(self._stacked(floors, cells), 0, self._weights(floors)))

    def own_map(self, transmitter: Transmitter, floors: Sequence[str]) -> RadioMap:
        part = self._owner(transmitter)
        return maps_of(part).own_map(
            transmitter, [floor for floor in floors if floor in part.floors] or floors
        )

    def floor_map(self, layers: Layers) -> RadioMap:
        first, (values, std, far) = next(iter(self.maps.values())), layers.strongest()
        count = sum(
            maps_of(each).floor_map(each.on_floor(floor)).quality.readings
            for each in self.parts
            for floor in each.floors
            if floor in layers.floors
        )
        plain = RadioMap(
            first.grid,
            first.frame,
            first.unit,
            values,
            std,
            far,
            Quality(first.quality.method, readings=count),
        )
        floor = layers.floors[0] or None if len(layers.floors) == 1 else None
        return replace(plain, model=self.model_of(None, layers.floors), layers=layers, floor=floor)

    def model_of(self, transmitter: Transmitter | None, floors: Sequence[str]) -> LayerEstimator:
        if transmitter is not None:
            part = self._owner(transmitter)
            return part.source.model_of(
                transmitter, [floor for floor in floors if floor in part.floors] or part.floors
            )
        return _Mean(
            [
                [part.source.model_of(None, [floor]) for part in self.parts if floor in part.floors]
                for floor in floors
            ]
        )

    def covered(self, floors: Sequence[str], threshold: float) -> Counts:
        counts = self.mean(floors, [each.at_threshold(threshold).covered for each in self.parts])
        return np.asarray(np.floor(counts + 0.5), np.int32)

    def _owner(self, transmitter: Transmitter) -> Layers:
        return next(part for part in self.parts if transmitter in part.transmitters + part.planned)

    def _stacked(self, floors: Sequence[str], cells: list[Any]) -> Floats:
        """By visit, floor, row and column. A floor that a visit lacks is 0."""
        stacked = np.zeros((len(cells), len(floors), *cells[0].shape[1:]))
        for own, part, kept in zip(cells, self.parts, stacked, strict=True):
            for number, floor in enumerate(floors):
                if floor in part.floors:
                    kept[number] = own[part.floors.index(floor)]
        return stacked

    def _weights(self, floors: Sequence[str]) -> Floats:
        return self._stacked(floors, [np.where(each.far, _FAR_WEIGHT, 1.0) for each in self.parts])


@dataclass(frozen=True)
class _Mean:
    """The mean of the visits on each floor, and then the strongest floor."""

    by_floor: list[list[LayerEstimator]]

    def predict(self, xy_m: Floats) -> Estimate:
        return self.predict_far(xy_m)[0]

    def predict_far(self, xy_m: Floats) -> tuple[Estimate, Mask]:
        kept = np.full((3, len(xy_m)), -np.inf)
        for models in self.by_floor:
            values, std, far = np.array(
                [(each.values, each.std, far) for each, far in (model.predict_far(xy_m) for model in models)]
            ).transpose(1, 0, 2)
            mean, square = (
                np.average(each, 0, np.where(far, _FAR_WEIGHT, 1.0)) for each in (values, std**2 + values**2)
            )
            kept = np.where(
                mean > kept[0], [mean, np.sqrt(np.maximum(square - mean**2, 0.0)), far.min(axis=0)], kept
            )
        return Estimate(kept[0], kept[1]), kept[2] > 0
