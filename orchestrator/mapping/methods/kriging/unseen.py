"""How much stronger a point would be if a transmitter stood there, between the readings.

Each such spot is improbable, so an average over trends hardly shows it. But these are the spots that a survey
is made for, so the interval is widened wherever the nearest readings leave room for one like those found.
"""

import numpy as np
from scipy.special import ndtr

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.positions import Nearby, evenly, nearest
from orchestrator.mapping.methods.kriging.field import KrigedField
from orchestrator.mapping.methods.kriging.warp import DB_PER_NEPER

# The rise is taken this near to the source, as a share of the usual gap between readings.
NEAR = 0.1
# An unseen source may be this much weaker than the strongest found: powers and shadowing differ.
WEAKER_DB = 13.0
WEAKER_SPREAD_DB = 4.0
# The ground right under a source is too small a part of the gap to widen all of it for.
MAX_RISE_DB = 20.0
# How far past the readings, as a share of the survey's side, a source could go unheard.
PAST = 0.15
WITNESSES = 8
_MAX_PROBES = 1000


def possible_rise_db(field: KrigedField, values_db: Floats, nearby: Nearby, estimate_db: Floats) -> Floats:
    """``field`` was fitted to ``values_db``. ``nearby`` has each point's ``WITNESSES`` nearest of them."""
    scales, tree, (distance_m, rows) = field.scales, field.tree, nearby
    if scales.trend is None:
        # With no source to compare with, there is room for one only past the readings.
        beyond_m = field.calibration.beyond_m(nearby)
        return np.asarray(-MAX_RISE_DB * np.expm1(-beyond_m / (PAST * scales.reach_m)))
    exponent = float(np.clip(scales.trend.terms[1], 2.0, 4.0))
    near_m = NEAR * float(np.median(nearest(tree, tree.data[evenly(tree.n, _MAX_PROBES)], 3)[0][:, -1]))
    # Both are levels at near_m from a source: the most that no reading rules out, and that of those found.
    allowed = values_db[rows] + 10 * exponent * np.log10(np.hypot(distance_m / near_m, 1.0))
    # The farthest witness has no say, so that nothing jumps where another takes its position.
    rank = (distance_m - distance_m[:, :1]) / np.maximum(distance_m[:, -1:] - distance_m[:, :1], 1e-9)
    most = (allowed + 2 * MAX_RISE_DB * rank**4).min(axis=1)
    found = scales.mean + DB_PER_NEPER * scales.trend.strongest_level(near_m / scales.reach_m, exponent)
    room = ndtr((most - found + WEAKER_DB) / WEAKER_SPREAD_DB)
    return np.asarray(room * np.clip(np.minimum(most, found) - estimate_db, 0.0, MAX_RISE_DB))
