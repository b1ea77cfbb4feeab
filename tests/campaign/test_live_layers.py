import asyncio
import json

import numpy as np
import pytest

from orchestrator.campaign import Campaign, run_campaign
from orchestrator.errors import InputError
from orchestrator.mapping import strategy_named
from sensor_sim import LogDistanceField, Population, Swarm, Transmitters
from tests.support.fleets import eventually
from tests.support.wire import Wire

PAIR = Transmitters(("west/1", "east #2"), LogDistanceField(sources_m=((300, 1000), (1700, 1000))))
QUICK = {"seed": 3, "grid": 20, "round_timeout": 5}


async def test_two_transmitters_give_both_layers_beside_a_released_node_and_subscriber(broker):
    def released_node(wire, topic, payload):
        if topic == "nodes/old/wake":
            readings = [{"sensor": "s1", "value": -88.5}]
            wire.send("nodes/old/readings", {"round": json.loads(payload)["round"], "readings": readings})

    with Wire(broker.port, "nodes/old/wake", "campaigns/#", on_message=released_node) as wire:
        announcement = {"sensors": [{"id": "s1", "x": 1000, "y": 1000}]}
        await asyncio.to_thread(wire.send("nodes/old/announce", announcement, retain=True).wait_for_publish)
        async with Swarm(broker.url, Population.among(PAIR, 64), site="campus", per_node=16):
            result = await run_campaign(broker.url, Campaign(budget=65, **QUICK), site="campus")
        await eventually(lambda: wire.messages("status")[-1]["phase"] == "done", "the last status")
    assert result.report["accepted"] == wire.messages("status")[-1]["accepted"] == 65 < len(result.readings)
    assert [(r.value, r.transmitter) for r in result.readings if r.node == "old"] == [(-88.5, None)]
    for name, sign in (("west/1", 1), ("east #2", -1)):
        west, east = result.map.at([(300, 1000), (1700, 1000)], transmitter=name).values
        assert sign * (west - east) > 15
    (header,) = wire.messages("map")
    assert np.allclose(np.reshape(header["values"], header["grid"]["shape"]), result.map.values, atol=1e-4)
    assert "degraded" not in header


@pytest.mark.parametrize(
    ("settings", "own"),
    [({"objective": "peaks"}, None), ({"strategy": "adaptive", "rank": 2}, None), ({"iota": 0.5}, "uniform")],
)
async def test_an_option_without_effect_is_refused_before_the_broker_is_asked(broker, settings, own):
    with pytest.raises(InputError, match=f"{list(settings)[-1]} has no effect on"):
        await run_campaign(
            broker.url, Campaign(**settings), site="campus", strategy=own and strategy_named(own)
        )


async def test_a_target_error_stops_a_strategy_of_ones_own_and_another_method_maps_the_layers(broker):
    campaign = Campaign(budget=140, target_error=40, method="knn", **QUICK)
    async with Swarm(broker.url, Population.among(PAIR, 144), site="campus", per_node=48):
        result = await run_campaign(broker.url, campaign, site="campus", strategy=strategy_named("uniform"))
    assert (result.report["accepted"], result.report["method"], result.map.layers.count) == (50, "knn", 2)
