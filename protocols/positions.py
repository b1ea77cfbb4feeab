"""The little geometry that a node needs."""

import math

from protocols.messages import Sensor

NO_FIX_DEGREES = 0.01
# More than a receiver wanders while it stands still.
MOVED_M = 10.0

_METRES_PER_DEGREE = 111_195.0


def has_fix(lat: float, lon: float) -> bool:
    """A receiver without a fix reports about (0, 0)."""
    return max(abs(lat), abs(lon)) >= NO_FIX_DEGREES


def has_moved(before: Sensor, now: Sensor) -> bool:
    """Whether a sensor should be announced again."""
    old, new = before.position(geographic=True), now.position(geographic=True)
    if old is None or new is None:
        return before != now
    east = ((new[0] - old[0] + 180) % 360 - 180) * math.cos(math.radians(new[1]))
    return math.hypot(east, new[1] - old[1]) * _METRES_PER_DEGREE > MOVED_M
