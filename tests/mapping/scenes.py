"""Small surveys and fleets for the tests of the maths."""

import numpy as np

from orchestrator.mapping import Grid, Samples, Survey, Unit, rehearse
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.reconstruction import map_readings
from sensor_sim.fields import LogDistanceField

GRID = Grid.covering((0, 0, 2000, 2000), 40)
FIELD = LogDistanceField(seed=1, sources_m=((500.0, 600.0), (1500.0, 1400.0)))


def scatter(count, seed=0):
    return np.random.default_rng(seed).uniform(0, 2000, (count, 2))


def measure(xy_m, field=FIELD, seed=0):
    return field.values(xy_m) + np.random.default_rng([seed, 1]).normal(0, field.noise_std, len(xy_m))


def samples_of(xy_m, values, unit="dBm", below_floor=None):
    below_floor = np.zeros(len(values), bool) if below_floor is None else below_floor
    return Samples(xy_m, values, Unit(unit), below_floor)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def campaign(strategy, xy_m, values, budget, *, seed=0, unit="dBm", method="kriging"):
    """The map, and the sensors woken in each round."""
    samples, plans = rehearse(strategy, xy_m, values, Unit(unit), GRID, budget=budget, seed=seed)
    radio_map = map_readings(
        Readings.from_survey(Survey(samples.xy_m, samples.values, unit)), Frame(), GRID, method, xy_m
    )
    return radio_map, [plan.sensors for plan in plans]
