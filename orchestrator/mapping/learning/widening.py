"""Kriging takes remembered levels for readings. This adds the error that they have of their own."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.interfaces import Estimate, Model
from orchestrator.mapping.maps.radio_map import RadioMap
from orchestrator.mapping.quality.error import surveyed_cells

_NEIGHBOURS = 3


def nearby_mean(tree: KDTree, values: Floats, xy_m: Floats) -> Floats:
    distance, index = nearest(tree, xy_m, _NEIGHBOURS)
    weights = 1 / (distance + 0.1 * distance[:, -1:] + 1e-9) ** 2
    return np.asarray((weights * values[index]).sum(axis=1) / weights.sum(axis=1))


def widened(radio_map: RadioMap, tree: KDTree, std: Floats) -> RadioMap:
    """``std`` belongs to the sensors in ``tree``, and is in the map's unit."""
    added = np.sqrt(nearby_mean(tree, std**2, radio_map.grid.centres())).reshape(radio_map.grid.shape)

    def cells(errors: Floats | None) -> Floats | None:
        return None if errors is None else np.hypot(errors, added)

    def overall(error: float | None, among: Mask) -> float | None:
        among = among & radio_map.inside
        return (
            float(np.sqrt(error**2 + np.mean(added[among] ** 2)))
            if error is not None and among.any()
            else error
        )

    quality, layers = radio_map.quality, radio_map.layers
    return replace(
        radio_map,
        std=cells(radio_map.std),
        rmse=cells(radio_map.rmse),
        layers=layers and replace(layers, std=np.hypot(layers.std, added)),
        model=radio_map.model and _Widened(radio_map.model, tree, std),
        quality=replace(
            quality,
            rmse=overall(quality.rmse, surveyed_cells(radio_map.far)),
            rmse_extrapolated=overall(quality.rmse_extrapolated, radio_map.far),
        ),
    )


@dataclass(frozen=True)
class _Widened:
    model: Model
    tree: KDTree
    std: Floats

    def predict(self, xy_m: Floats) -> Estimate:
        found, added = self.model.predict(xy_m), np.sqrt(nearby_mean(self.tree, self.std**2, xy_m))
        return Estimate(
            found.values, *(e if e is None else np.hypot(e, added) for e in (found.std, found.rmse))
        )
