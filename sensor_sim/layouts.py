"""Where simulated sensors stand."""

import math

import numpy as np

from protocols import SettingError
from sensor_sim.fields import Area, Floats

LAYOUTS = ("grid", "scattered", "clustered")
MAX_SENSORS = 2_000_000

_CLUSTERS = 12
_CLUSTER_SPREAD = 0.06
_LAYOUT_STREAM = 7003


def place_sensors(layout: str, count: int, area_m: Area, seed: int = 0) -> Floats:
    """``(x, y)`` of ``count`` sensors, to the centimetre. A grid's last row may be short.

    >>> place_sensors("grid", 4, (0, 0, 100, 100)).tolist()
    [[25.0, 25.0], [75.0, 25.0], [25.0, 75.0], [75.0, 75.0]]
    """
    if not 1 <= count <= MAX_SENSORS:
        raise SettingError(f"a swarm has 1 to {MAX_SENSORS:,} sensors, not {count}")
    rng = np.random.default_rng([seed, _LAYOUT_STREAM])
    low, size = np.array(area_m[:2], float), np.subtract(area_m[2:], area_m[:2])
    if layout == "grid":
        columns = math.ceil(math.sqrt(count * size[0] / size[1]))
        row, column = np.divmod(np.arange(count), columns)
        shares = np.column_stack([(column + 0.5) / columns, (row + 0.5) / (row[-1] + 1)])
    elif layout == "scattered":
        shares = rng.random((count, 2))
    elif layout == "clustered":
        centres = rng.uniform(0.1, 0.9, (_CLUSTERS, 2))[np.sort(rng.integers(_CLUSTERS, size=count))]
        # Folded back at the edges, where clipping would line sensors up.
        shares = 1 - np.abs(1 - np.abs(centres + rng.normal(0, _CLUSTER_SPREAD, (count, 2))))
    else:
        raise SettingError(f"there is no layout {layout!r}: choose from {', '.join(LAYOUTS)}")
    return np.asarray((low + shares * size).round(2))
