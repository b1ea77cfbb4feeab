"""A survey as simulated sensors."""

import numpy as np

from orchestrator.mapping import Survey
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.rows import coded
from sensor_sim import Population
from sensor_sim.scans import Scans


def replayed(survey: Survey) -> Population:
    """A sensor for each row, or for each scan where the rows name transmitters.

    A scan is all rows at one position and floor. Where it lists a transmitter twice, the first row counts.
    """
    readings = Readings.from_survey(survey)
    positions, floors = readings.positions, None if survey.floors is None else readings.floors
    names, transmitter = coded(readings.transmitters)
    if len(names) == 1 and not names[0]:
        below_floor = None if survey.below_floor is None else readings.below_floor
        return Population(
            positions,
            readings.values,
            geographic=survey.geographic,
            below_floor=below_floor,
            floors=None if floors is None else floors.tolist(),
        )
    places = np.column_stack([coded(readings.floors)[1], positions])
    if sum(map(bool, names)) == 1:
        first = sensor = np.arange(len(readings))
    else:
        _, first, sensor = np.unique(places, axis=0, return_index=True, return_inverse=True)
    rows = np.unique(sensor.ravel() * len(names) + transmitter, return_index=True)[1]
    scans = Scans(
        tuple(names),
        sensor.ravel()[rows],
        transmitter[rows],
        readings.values[rows],
        readings.below_floor[rows],
    )
    return Population(
        positions[first],
        scans.strongest(len(first)),
        geographic=survey.geographic,
        floors=None if floors is None else floors[first].tolist(),
        scans=scans,
    )
