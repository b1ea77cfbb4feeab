"""Which sensors a run believes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from orchestrator.campaign.fleet.roster import Roster
from orchestrator.campaign.result import Reading
from orchestrator.mapping.assembly.site_model import Rise
from orchestrator.mapping.data.arrays import Floats, Mask

SensorName = tuple[str, str]


@dataclass(frozen=True)
class Trust:
    """Sensors by node and id. A ``distrusted`` one is never chosen, and its readings shape no plan or map.

    Those ``to_check`` are woken in the first round all the same, up to a quarter of the budget.
    ``risen`` holds the dB by which some distrusted ones went up. The map's intervals allow for that.
    """

    distrusted: frozenset[SensorName] = frozenset()
    to_check: frozenset[SensorName] = frozenset()
    risen: tuple[tuple[SensorName, float], ...] = ()

    def believed(self, readings: Iterable[Reading]) -> list[Reading]:
        return [each for each in readings if (each.node, each.sensor) not in self.distrusted]

    def rises(self, roster: Roster, sensors_m: Floats) -> list[Rise]:
        """``risen`` as a map takes it."""
        rows = ((roster.index(*name), rise_db) for name, rise_db in self.risen)
        return [
            Rise(tuple(sensors_m[row].tolist()), roster.floors[roster.floor_of[row]], rise_db)
            for row, rise_db in rows
            if row is not None
        ]


FULL_TRUST = Trust()


def among(roster: Roster, names: Iterable[SensorName]) -> Mask:
    """Which of the roster's sensors are named. Other names are ignored."""
    named = np.zeros(len(roster), bool)
    named[[row for name in names if (row := roster.index(*name)) is not None]] = True
    return named
