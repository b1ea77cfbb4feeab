"""Positions in the pixels of a floor plan, as metres from its lower left corner."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats, Texts
from orchestrator.mapping.data.outline import FloorPlan, Outline


@dataclass(frozen=True)
class PlanPixels:
    """``scale`` is what the reader multiplied pixels by: its y is negative if that runs downwards."""

    plans: Sequence[FloorPlan]
    scale: tuple[float, float]
    is_in_metres: bool

    def placed(self, scaled: Floats, floors: Texts | None) -> Floats:
        """Positions that the reader has scaled, on the plan of each one's floor. Without plans, the same."""
        names = np.full(len(scaled), "") if floors is None else floors
        placed = scaled.copy()
        for floor in set(names.tolist()) if self.plans else ():
            plan, rows = self._plan(floor), names == floor
            if not self.is_in_metres:
                placed[rows] *= np.divide(plan.size_m, plan.pixels)
            placed[rows, 1] += plan.size_m[1] * (self.scale[1] < 0)
        return placed

    def outline(self, mask: Outline) -> Outline:
        """A mask that is drawn in the same pixels."""

        def moved(shape: BaseGeometry, floor: str | None) -> BaseGeometry:
            return shapely.transform(
                shape, lambda xy: self.placed(xy * self.scale, np.full(len(xy), floor or ""))
            )

        return replace(mask, zones=tuple(replace(z, shape=moved(z.shape, z.floor)) for z in mask.zones))

    def _plan(self, floor: str) -> FloorPlan:
        by_floor = {plan.floor: plan for plan in self.plans}
        if plan := by_floor.get(floor) or by_floor.get(None):
            return plan
        if not floor and len({(plan.size_m, plan.pixels) for plan in self.plans}) == 1:
            return self.plans[0]
        which = f"floor {floor[:80]!r} has no plan" if floor else "some name no floor"
        raise InputError(f"the positions are pixels of a floor's plan, and {which}")
