"""The site that ``radiomap serve --demo`` brings: a broker, and a swarm whose sources drift."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

import numpy as np

from orchestrator.mapping.frame import Frame
from orchestrator.service.config import SiteConfig
from protocols import Broker
from protocols.embedded import embedded_broker
from sensor_sim import Faults, LogDistanceField, Population, Swarm
from sensor_sim.drift import drift

DEMO_SITE = SiteConfig.model_validate(
    {
        "site": "demo",
        "retention": {"keep_runs": 200},
        "campaigns": [
            {
                "name": "lte",
                "budget": 300,
                "every": "8s",
                "round_timeout": 10,
                "scale": (-100, -50),
                "threshold": -85,
            },
            {
                "name": "lte-adaptive",
                "budget": 200,
                "strategy": "adaptive",
                "cron": "* * * * *",
                "round_timeout": 10,
                "scale": (-100, -50),
                "threshold": -85,
            },
        ],
    }
)

SENSORS = 3000
PERIOD_S = 240.0
# The swarm stands in Helsinki, so that the exports which need a place on Earth can be tried.
_PLACE = Frame.around(np.array([[24.92, 60.18]]))


@contextlib.asynccontextmanager
async def drifting_swarm() -> AsyncIterator[Broker]:
    field = LogDistanceField(area_m=(0.0, 0.0, 2400.0, 1600.0), shadowing_std_db=4.0, correlation_m=200.0)
    in_metres = Population.in_field(field, SENSORS, layout="scattered")
    on_earth = Population(
        _PLACE.to_lon_lat(in_metres.positions), in_metres.values, field.unit, geographic=True
    )
    async with embedded_broker() as broker:
        # The delay lets a round be watched as it fills.
        swarm = Swarm(broker, on_earth, site=DEMO_SITE.site, faults=Faults(delay=0.5))
        for node, charge in zip(
            swarm.nodes, np.random.default_rng(0).beta(4, 1.5, len(swarm.nodes)), strict=True
        ):
            node.battery = float(charge)
        async with swarm:
            moving = asyncio.create_task(
                drift(on_earth, in_metres.positions, field, period_s=PERIOD_S, seed=0)
            )
            try:
                yield broker
            finally:
                moving.cancel()
