"""The site that ``radiomap serve --demo`` brings: a broker, and a swarm whose transmitters drift."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.frame import Frame
from orchestrator.service.config import SiteConfig
from protocols import Broker, Node, Sensor
from protocols.embedded import embedded_broker
from sensor_sim import Faults, LogDistanceField, Population, Swarm, Transmitters
from sensor_sim.drift import drift
from sensor_sim.population import noisy_scans

DEMO_SITE = SiteConfig.model_validate(
    {
        "site": "demo",
        "retention": {"keep_runs": 200},
        "campaigns": [
            {
                "name": "lte",
                "budget": 300,
                "every": "12s",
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
PER_NODE = 60
PERIOD_S = 240.0
_AREA_M = (0.0, 0.0, 2400.0, 1600.0)
_STRIP_M = 300.0
_MASTS_M = {
    "west": (620.0, 1150.0),
    "park": (520.0, 420.0),
    "station": (1500.0, 560.0),
    "east": (1850.0, 1050.0),
}
# The swarm stands in Helsinki, so that the exports which need a place on Earth can be tried.
_PLACE = Frame.around(np.array([[24.92, 60.18]]))


@contextlib.asynccontextmanager
async def drifting_swarm() -> AsyncIterator[Broker]:
    field = LogDistanceField(
        sources_m=tuple(_MASTS_M.values()), area_m=_AREA_M, shadowing_std_db=4.0, correlation_m=200.0
    )
    masts = Transmitters(tuple(_MASTS_M), field)
    scattered = Population.in_field(field, SENSORS, layout="scattered")
    # In this order each gateway serves a neighbourhood. The last few sensors are on one that is down.
    order = np.lexsort((scattered.positions[:, 1], scattered.positions[:, 0] // _STRIP_M))
    working, down = np.split(order, [SENSORS - PER_NODE // 4])
    xy_m = scattered.positions[working]
    scans = noisy_scans(masts, xy_m, None, seed=0)
    population = Population(
        _PLACE.to_lon_lat(xy_m), scans.strongest(len(xy_m)), field.unit, geographic=True, scans=scans
    )
    async with embedded_broker() as broker:
        await _leave_offline(broker, _PLACE.to_lon_lat(scattered.positions[down]))
        # The delay lets a round be watched as it fills.
        swarm = Swarm(broker, population, site=DEMO_SITE.site, per_node=PER_NODE, faults=Faults(delay=0.6))
        charges = np.random.default_rng(0).beta(4, 1.5, len(swarm.nodes))
        for node, charge in zip(swarm.nodes, charges.tolist(), strict=True):
            node.battery = charge
        async with swarm:
            moving = asyncio.create_task(drift(population, xy_m, masts, period_s=PERIOD_S, seed=0))
            try:
                yield broker
            finally:
                moving.cancel()


async def _leave_offline(broker: Broker, lon_lat: Floats) -> None:
    sensors = [Sensor(id=f"s{row}", lon=lon, lat=lat) for row, (lon, lat) in enumerate(lon_lat.tolist())]
    node = Node(broker, site=DEMO_SITE.site, name="harbour", sensors=sensors, measure=lambda *_: 0.0)
    node.battery = 0.02
    async with node:
        pass
