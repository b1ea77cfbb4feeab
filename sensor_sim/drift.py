"""Moves a field's sources while a swarm runs."""

import asyncio
import itertools
import time

from sensor_sim.fields import Floats, LogDistanceField
from sensor_sim.population import Population, drifted, noisy_values

STEP_S = 0.5


async def drift(
    population: Population, xy_m: Floats, field: LogDistanceField, *, period_s: float, seed: int
) -> None:
    """Keep the values of the sensors at ``xy_m`` up to date. The sources circle once per period."""
    started = time.monotonic()
    for moment in itertools.count(1):
        await asyncio.sleep(STEP_S)
        now = drifted(field, (time.monotonic() - started) / period_s)
        population.values = await asyncio.to_thread(noisy_values, now, xy_m, seed, moment)
