"""How much stronger a point would be if a source stood there, between the readings of a plain survey.

Each such spot is improbable, so it adds next to nothing to the expected error. But these are the spots that a
survey is made for, so the interval reaches them wherever the nearest readings leave room for one.
"""

import numpy as np
from scipy.special import ndtr

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.locating.sources import REFERENCE, Sources

# The rise is taken this near to the source, as a share of the usual gap between readings.
NEAR = 0.1
# An unseen source may be about this much weaker than the strongest found: powers and shadowing differ.
WEAKER_DB, WEAKER_SPREAD_DB = 13.0, 4.0
# The ground right under a source is too small a part of the gap to widen all of it for.
MAX_RISE_DB = 20.0
# From free space to a dense town, in dB for each tenfold distance.
SLOPES = (20.0, 40.0)


def possible_rise(found: Sources, gap: float, distance: Floats, levels: Floats, value: Floats) -> Floats:
    """Each point has ``value``, and its nearest readings have ``levels`` at that ``distance``."""
    slope, near = float(np.clip(found.slope, *SLOPES)), NEAR * gap
    # Both are levels near a source: the most that no reading rules out, and that of those found.
    allowed = levels + slope * np.log10(np.hypot(distance / near, 1.0))
    strongest = found.levels[0].max() - slope * np.log10(near / REFERENCE)
    # The last neighbour's bound is lifted away, so that nothing jumps where another takes its place.
    rank = (distance - distance[:, :1]) / np.maximum(distance[:, -1:] - distance[:, :1], 1e-9)
    most = (allowed + 2 * MAX_RISE_DB * np.square(np.square(rank))).min(axis=1)
    room = ndtr((most - strongest + WEAKER_DB) / WEAKER_SPREAD_DB)
    return np.asarray(room * np.clip(np.minimum(most, strongest) - value, 0.0, MAX_RISE_DB))
