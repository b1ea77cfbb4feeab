"""Where a map departs from the one before by more than their uncertainty explains."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from orchestrator.errors import InputError
from orchestrator.mapping.radio_map import RadioMap

EDGE_SIGMAS = 2.0
PEAK_SIGMAS = 4.5
MAX_CHANGES = 20


@dataclass(frozen=True)
class Change:
    """``difference`` is the new value less the old at ``position``, which is ``(x, y)`` or ``(lon, lat)``."""

    position: tuple[float, float]
    area_m2: float
    difference: float


def find_changes(previous: RadioMap, current: RadioMap) -> list[Change]:
    """The patches that changed, the most certain first. Cells that are far in either map are not judged."""
    if (previous.grid, previous.frame, previous.unit) != (current.grid, current.frame, current.unit):
        raise InputError("only maps with the same grid and unit can be compared")
    if previous.std is None or current.std is None:
        return []
    grid, difference = current.grid, current.values - previous.values
    rounding = 1e-6 * max(np.abs(previous.values).max(), np.abs(current.values).max()) or 1.0
    sigmas = difference / np.maximum(np.hypot(previous.std, current.std), rounding)
    sigmas[previous.far | current.far] = 0.0
    found = []
    for signed in (sigmas, -sigmas):
        patches = ndimage.label(signed > EDGE_SIGMAS, np.ones((3, 3)))[0]
        for number, box in enumerate(ndimage.find_objects(patches), 1):
            rows, columns = np.nonzero(patches[box] == number)
            cells = (rows + box[0].start) * grid.shape[1] + columns + box[1].start
            if signed.flat[cells].max() > PEAK_SIGMAS:
                found.append(
                    (
                        float(signed.flat[cells].sum()),
                        int(cells[np.argmax(np.abs(difference.flat[cells]))]),
                        len(cells),
                    )
                )
    found = sorted(found, reverse=True)[:MAX_CHANGES]
    positions = current.frame.to_positions(grid.centres()[[cell for _, cell, _ in found]]).tolist()
    return [
        Change((x, y), count * grid.step_m[0] * grid.step_m[1], float(difference.flat[cell]))
        for (x, y), (_, cell, count) in zip(positions, found, strict=True)
    ]
