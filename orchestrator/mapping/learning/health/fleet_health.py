"""The health of a fleet: runs go in, and out come the sensors to name, to distrust and to check."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.learning.health.presence import (
    Contact,
    blank_presence,
    follow_presence,
)
from orchestrator.mapping.learning.health.records import (
    Heard,
    Records,
    append,
    around,
    blank_levels,
    neighbours_of,
    typical,
)
from orchestrator.mapping.learning.health.repeats import SUSPECT_CHANCE, follow_repeats
from orchestrator.mapping.learning.health.steps import MIN_STEP_DB, follow_levels, missing_witnesses

# The worst first.
Reason = Literal["silent", "failing", "stuck", "stepped", "noisy", "slow", "battery"]

# The noise of a few readings is a rough figure, and it is judged anew in every run: hence the wide berth.
MIN_NOISY_DB = 5.0
NOISY_TIMES_USUAL = 4.5
MIN_NOISY_READINGS = 10
# A noisy sensor stays so until it is under this share of the limit.
_NOISY_MARGIN = 0.6
# A sensor that is named is woken after this many runs without.
CHECK_EVERY_RUNS = 3
_MAX_CHECKED_REPEATS = 8


class Trouble(NamedTuple):
    """``since`` is the time of the first run that showed it."""

    row: int
    reason: Reason
    since: float
    detail: str


@dataclass
class FleetHealth:
    """A row for each sensor, which is on one of the ``floors``."""

    levels: Records
    presence: Records
    floors: Indices

    @classmethod
    def blank(cls, floors: Indices, tracks: int = 1) -> Self:
        """Nothing is known yet. ``tracks`` is how many transmitters to follow for each sensor."""
        return cls(blank_levels(len(floors), tracks), blank_presence(len(floors)), floors)

    def add_run(
        self, contact: Contact, heard: Heard, xy_m: Floats, time: float, *, decibel: bool = True
    ) -> None:
        """``decibel`` is whether the devices themselves report in decibels."""
        follow_presence(self.presence, contact, time)
        if not len(heard.rows):
            return
        # Readings are ordered by their times, whatever the clock has done.
        time = max(time, float(self.levels["times"][:, -1].max()) + 1e-3)
        read = append(self.levels, heard, time)
        neighbours = neighbours_of(read, xy_m, self.floors)
        may_be_stuck = follow_repeats(self.levels, read, neighbours, decibel=decibel)
        follow_levels(self.levels, read, neighbours, may_be_stuck)
        self._follow_noise(read, neighbours, time)

    def distrusted(self) -> Mask:
        """The stuck and the stepped. If those are most of the fleet, the verdicts are the likelier fault."""
        faulty = self.levels["stuck"] | (self.levels["step"] != 0)
        return np.asarray(faulty & (2 * faulty.sum() <= len(faulty)))

    def rises_db(self) -> Floats:
        """The step of each distrusted sensor that has risen, which a transmitter beside it would do too."""
        stepped = self.distrusted() & ~self.levels["stuck"]
        return np.asarray(np.maximum(self.levels["step"], 0.0) * stepped, float)

    def to_check(self, xy_m: Floats, *, all_are_read: bool) -> Indices:
        """The sensors that a run should wake to settle a doubt, the most pressing first."""
        levels, presence = self.levels, self.presence
        faulty = levels["stuck"] | (levels["step"] != 0)
        moved = (levels["departures"] > 0) & (np.abs(levels["departure"]) >= MIN_STEP_DB)
        suspects = np.flatnonzero(moved & (levels["departures"] >= 2))
        witnesses = missing_witnesses(levels, suspects, neighbours_of(suspects, xy_m, self.floors))
        repeating = (levels["repeats"] > 0) & (levels["repeats"] <= _MAX_CHECKED_REPEATS)
        repeating &= (levels["repeat_chance"] < SUSPECT_CHANCE) & ~levels["stuck"]
        doubtful = (presence["misses"] > 0) | (presence["errors"] > 0) | (presence["lates"] > 0)
        named = presence["silent"] | presence["slow"] | presence["failing"] | faulty
        due = np.flatnonzero(named & (all_are_read | (presence["idle_runs"] + 1 >= CHECK_EVERY_RUNS)))
        due = due[np.lexsort((-presence["idle_runs"][due], ~faulty[due]))]
        unsettled = np.flatnonzero((moved | repeating | doubtful) & ~named | moved & faulty)
        queue = np.concatenate([suspects, witnesses, due[faulty[due]], unsettled, due])
        return queue[np.sort(np.unique(queue, return_index=True)[1])]

    def troubles(self) -> Iterator[Trouble]:
        """Everything that is wrong, the worst kind first. A sensor may have several."""
        levels, presence = self.levels, self.presence
        for row, own in _rows(presence, presence["silent"]):
            yield Trouble(row, "silent", own["misses_since"], f"no reply in {own['misses']:,} runs")
        for row, own in _rows(presence, presence["failing"]):
            detail = f"an error or an unusable value in {own['errors']:,} runs"
            yield Trouble(row, "failing", own["errors_since"], detail)
        for row, own in _rows(levels, levels["stuck"]):
            yield Trouble(row, "stuck", own["repeats_since"], f"the same value {own['repeats'] + 1:,} times")
        for row, own in _rows(levels, (levels["step"] != 0) & ~levels["stuck"]):
            detail = f"{abs(own['step']):.0f} dB {'lower' if own['step'] < 0 else 'higher'} than it was"
            cause = " (a fault, or a transmitter beside it)" * bool(own["step"] > 0)
            yield Trouble(row, "stepped", own["stepped_since"], f"{detail}, unlike its neighbours{cause}")
        for row, own in _rows(levels, (levels["noisy_since"] > 0) & ~levels["stuck"]):
            yield Trouble(row, "noisy", own["noisy_since"], f"varies by {own['noise']:.0f} dB between runs")
        for row, own in _rows(presence, presence["slow"]):
            yield Trouble(row, "slow", own["lates_since"], f"takes {own['delay_s']:.1f} s to reply")
        for row, own in _rows(presence, presence["battery_since"] > 0):
            left = f", about {own['days_left']:.0f} days left" if own["days_left"] >= 1.5 else ""
            yield Trouble(row, "battery", own["battery_since"], f"battery {100 * own['charge']:.0f} %{left}")

    def _follow_noise(self, read: Indices, neighbours: Indices, time: float) -> None:
        noise, since = self.levels["noise"], self.levels["noisy_since"]
        usual = np.fmax(around(noise, neighbours), typical(noise))
        limit = np.maximum(MIN_NOISY_DB, NOISY_TIMES_USUAL * usual)
        known = self.levels["times"][read, -MIN_NOISY_READINGS] > 0
        noisy = known & (noise[read] > np.where(since[read] > 0, _NOISY_MARGIN, 1.0) * limit)
        since[read] = np.where(noisy, np.where(since[read] > 0, since[read], time), 0.0)


def _rows(records: Records, marked: Mask) -> Iterator[tuple[int, np.void]]:
    return ((row, records[row]) for row in np.flatnonzero(marked).tolist())
