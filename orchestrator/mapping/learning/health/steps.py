"""Finds the sensors whose level has moved while their neighbours' has not.

When in doubt, a move counts as a change of the field: a sensor wrongly left out would hide that change.
"""

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.learning.health.records import (
    WINDOW,
    Records,
    around,
    mean,
    median,
    shared_by_most,
    typical,
)

MIN_STEP_DB = 6.0
MIN_DEPARTURE_DB = 4.0
READINGS_TO_CONFIRM = 3
# After so many readings without a verdict, the new level stands.
MAX_DEPARTURES = 8
MIN_BEFORE = 2
STEP_ERRORS = 5.0
# A neighbour shares a step if it moved the same way by this share of it, or by this much.
SHARED_PART, SHARED_DB = 0.25, 4.0
SHARED_ERRORS = 3.0
MIN_WITNESSES = 3
# A sensor this near to the lowest readings of the fleet may be at its noise floor, and unable to move.
_NEAR_FLOOR_DB = 2.0
_AT_ONCE = 4000


def follow_levels(levels: Records, read: Indices, neighbours: Indices, may_be_stuck: Mask) -> None:
    """Judge the newest reading of the sensors just ``read``. The other arguments have a row for each."""
    usual_noise, latest = typical(levels["noise"]), levels["values"][:, :, -1]
    known = latest[np.isfinite(latest)]
    floor_db = float(np.quantile(known, 0.02)) + _NEAR_FLOOR_DB if len(known) else -np.inf
    for start in range(0, len(read), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        rows = read[part]
        moved = _count_departures(levels, rows, usual_noise)
        _judge(levels, rows[moved], neighbours[part][moved], may_be_stuck[part][moved], usual_noise, floor_db)
        _restore(levels, rows)


def missing_witnesses(levels: Records, suspects: Indices, neighbours: Indices) -> Indices:
    """The nearest neighbours that could tell whether the suspects' moves are shared, once they are read."""
    last_before, first_after = _around_move(levels[suspects])
    times = levels["times"][neighbours]
    able = (neighbours >= 0) & ((times > 0) & (times <= last_before[:, None, None])).any(axis=2)
    needed = able & (able.cumsum(axis=1) <= MIN_WITNESSES + 1)
    return neighbours[needed & (times[:, :, -1] < first_after[:, None])]


def _before(own: Records, newest: Indices) -> Mask:
    """Which places of the window hold the present level, without the ``newest`` so many."""
    older = np.arange(WINDOW) < WINDOW - newest[:, None]
    return np.asarray(older & (own["times"] > 0) & (own["times"] >= own["level_from"][:, None]))


def _level(own: Records, places: Mask) -> tuple[Floats, Floats]:
    """Each track's level over these places, and the standard deviation about it."""
    values = np.where(places[:, None], own["values"], np.nan)
    level = median(values)
    return level, 1.25 * median(mean(np.abs(values - level[..., None]), places[:, None]))


def _count_departures(levels: Records, rows: Indices, usual_noise: float) -> Mask:
    own = levels[rows]
    level, spread = _level(own, _before(own, own["departures"] + 1))
    departure = shared_by_most(own["values"][:, :, -1] - level)
    departs = np.abs(departure) > np.maximum(MIN_DEPARTURE_DB, 2 * np.fmax(spread, usual_noise))
    departs &= ~own["stuck"]
    goes_on = departure * own["departure"] > 0
    levels["departures"][rows] = np.where(departs, np.where(goes_on, own["departures"], 0) + 1, 0)
    levels["departure"][rows] = departure
    return np.asarray(departs)


def _judge(
    levels: Records, rows: Indices, neighbours: Indices, wait: Mask, usual_noise: float, floor_db: float
) -> None:
    own = levels[rows]
    count = own["departures"]
    before, after = _before(own, count), np.arange(WINDOW) >= WINDOW - count[:, None]
    (old, old_spread), (new, new_spread) = _level(own, before), _level(own, after)
    step, earlier = shared_by_most(new - old), before.sum(axis=1)
    spread = np.fmax(np.fmax(old_spread, new_spread), usual_noise)
    error = spread * np.sqrt(1 / count + 1 / np.maximum(earlier, 1))
    is_step = np.abs(step) >= np.maximum(MIN_STEP_DB, STEP_ERRORS * error)
    # One earlier reading may have been the glitch. Then the step leads towards the neighbours, not away.
    nearby = around(np.fmax.reduce(levels["values"][:, :, -1], axis=1), neighbours)
    was_off, is_off = (np.abs(np.fmax.reduce(each, axis=1) - nearby) for each in (old, new))
    is_step &= (earlier >= MIN_BEFORE) | ((earlier > 0) & (is_off > was_off + np.abs(step) / 4))

    shares, denies = _testimony(levels, own, before, step, neighbours, usual_noise, floor_db)
    confirmed = count >= READINGS_TO_CONFIRM
    shared = shares.sum(axis=1) >= np.where(confirmed, 1, 2)
    enough = np.clip((neighbours >= 0).sum(axis=1), 2, MIN_WITNESSES)
    alone = ~shared & (denies.sum(axis=1) >= enough) & denies[:, :2].any(axis=1)
    stepped = confirmed & is_step & alone & ~wait
    first_after = _around_move(own)[1]

    anew = stepped & (own["step"] == 0)
    own["former"][anew], own["stepped_since"][anew] = old[anew], first_after[anew]
    own["former"][shared] += np.nan_to_num(new - old)[shared]
    total = own["step"] + step
    own["step"][stepped] = np.where(np.abs(total) < MIN_STEP_DB, 0.0, total)[stepped]
    # A sensor that has followed the field down to its noise floor repeats itself honestly.
    own["repeat_chance"][shared & ~own["fine"]] = 1.0
    settled = stepped | shared | (count >= MAX_DEPARTURES)
    own["level_from"][settled], own["departures"][settled] = first_after[settled], 0
    levels[rows] = own


def _around_move(own: Records) -> tuple[Floats, Floats]:
    """The times of the last reading at the old level, and of the first away from it."""
    each, first = np.arange(len(own)), WINDOW - own["departures"]
    return own["times"][each, first - 1], own["times"][each, first]


def _testimony(
    levels: Records,
    own: Records,
    before: Mask,
    step: Floats,
    neighbours: Indices,
    usual_noise: float,
    floor_db: float,
) -> tuple[Mask, Mask]:
    """Which neighbours share each step, and which show that they do not.

    A neighbour is compared over the same two spans of time as the sensor, and on the same transmitters.
    """
    others = levels[neighbours]
    times, values = others["times"], others["values"]
    last_before, first_after = (moment[:, None, None] for moment in _around_move(own))
    first_before = np.where(before, own["times"], np.inf).min(axis=1)[:, None, None]
    early = (times > 0) & (times <= last_before)
    newest_early = np.where(early, times, 0.0).max(axis=2, keepdims=True)
    early &= times >= np.minimum(first_before, newest_early)
    late = times >= first_after
    old, new = mean(values, early[:, :, None]), mean(values, late[:, :, None])

    heard = np.where(np.isfinite(own["values"][:, :, -1]), own["transmitters"], -1)
    common = (others["transmitters"][..., None] == heard[:, None, None]).any(axis=3)
    common &= ((neighbours >= 0) & ~others["stuck"])[..., None]
    along = median(np.where(common, new - old, np.nan)) * np.sign(step)[:, None]
    counts = np.maximum(early.sum(axis=2), 1), np.maximum(late.sum(axis=2), 1)
    # A neighbour's own figure holds the very move in question until it has many readings.
    noise = np.where(times[:, :, -8] > 0, np.fmax(others["noise"], usual_noise), usual_noise)
    error = noise * np.sqrt(1 / counts[0] + 1 / counts[1])
    size = np.abs(step)[:, None]
    telling = np.minimum(SHARED_PART * size, SHARED_DB)
    can_move = (common & (old > floor_db) & ~others["floored"]).any(axis=2)
    return along >= np.maximum(telling, SHARED_ERRORS * error), can_move & (along < telling)


def _restore(levels: Records, rows: Indices) -> None:
    """A stepped sensor is sound again once two readings are near where it would be without the step."""
    rows = rows[(levels["step"][rows] != 0) & ~levels["stuck"][rows]]
    own = levels[rows]
    gaps = median((own["values"][:, :, -2:] - own["former"][..., None]).transpose(0, 2, 1))
    back = rows[(np.abs(gaps) <= np.abs(own["step"])[:, None] / 3).all(axis=1)]
    levels["step"][back] = levels["departures"][back] = 0
    levels["level_from"][back] = levels["times"][back, -2]
