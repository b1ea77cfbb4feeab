import asyncio
import contextlib
import hashlib
import json
import struct

import numpy as np
import pytest

from orchestrator.campaign import Campaign, run_campaign, watch_maps
from orchestrator.campaign.mqtt.connection import Connection
from orchestrator.errors import NoMapError
from orchestrator.mapping import Unit, rehearse
from protocols.broker import Broker
from protocols.embedded import embedded_broker
from sensor_sim import Faults, Swarm
from tests.support.fleets import eventually, population
from tests.support.servers import mosquitto
from tests.support.wire import Wire

QUICK = {"budget": 40, "seed": 3, "grid": 20, "method": "knn"}


async def campaign_on(url, count=200, swarm=None, on_status=None, **settings):
    async with Swarm(url, population(count), site="campus", **swarm or {}) as running:
        result = await run_campaign(url, Campaign(**QUICK | settings), site="campus", on_status=on_status)
    return result, running


@pytest.mark.parametrize("strategy", ["energy-leverage", "adaptive"])
async def test_the_same_seed_gives_the_same_map_on_both_brokers_and_in_rehearsal(broker, strategy):
    async with embedded_broker() as embedded:
        runs = (
            campaign_on(url, swarm={"per_node": per_node}, method="auto", strategy=strategy)
            for url, per_node in ((broker.url, 7), (embedded, 50))
        )
        (one, swarm), (other, _) = await asyncio.gather(*runs)
    assert np.array_equal(one.map.values, other.map.values)
    # A sensor is measured once in each round that wakes it, and the check of an outlier wakes it again.
    assert swarm.measurements.total() == len(one.readings) == 40
    assert len(swarm.measurements) == len({(each.node, each.sensor) for each in one.readings}) >= 39
    fleet, chooser = swarm.population, Campaign(strategy=strategy).chooser()
    samples, _ = rehearse(
        chooser, fleet.positions, fleet.values, Unit("dBm"), one.map.grid, budget=40, seed=3
    )
    assert samples.values.tolist() == [reading.value for reading in one.readings]


async def test_heavy_loss_and_dead_nodes_still_fill_the_budget(broker):
    faults = Faults(loss=0.3, dead=0.1)
    result, swarm = await campaign_on(
        broker.url, 1000, {"per_node": 10, "faults": faults}, budget=200, round_timeout=8
    )
    assert len(result.readings) >= 196
    assert result.report["missing"]["no reply"] > 0
    assert max(swarm.measurements.values()) == 1


async def test_every_fault_at_once_gives_only_true_readings(broker):
    faults = Faults(
        loss=0.1,
        delay=0.05,
        duplicates=0.3,
        reordering=0.3,
        junk=0.5,
        reboots=0.1,
        sleeping=0.1,
        sleep_time=1.5,
        wrong_clocks=0.3,
    )
    result, swarm = await campaign_on(broker.url, swarm={"faults": faults}, budget=80, round_timeout=10)
    assert len(result.readings) == 80
    assert all(r.value == swarm.population.values[int(r.sensor[1:])] for r in result.readings)
    assert np.ptp([reading.time.timestamp() for reading in result.readings]) < 600
    assert result.report["rejected"].keys() >= {"malformed", "duplicate"}


async def test_a_wild_sensor_is_named_in_the_report(broker):
    result, swarm = await campaign_on(
        broker.url, 300, {"faults": Faults(wild=0.01)}, budget=300, method="kriging"
    )
    wild = {r.sensor for r in result.readings if r.value > swarm.population.values.max()}
    assert len(wild) == 3
    assert {suspect["sensor"] for suspect in result.report["suspects"]} >= wild


async def test_too_few_readings_publish_a_failure_and_no_map(broker):
    with Wire(broker.port, "campaigns/#") as wire:
        with pytest.raises(NoMapError, match=r"below the minimum of 35 \(no reply"):
            await campaign_on(
                broker.url, swarm={"faults": Faults(dead=0.8)}, round_timeout=0.5, min_readings=35
            )
        await eventually(lambda: wire.messages("status")[-1]["phase"] == "failed", "the status")
    assert not wire.messages("map")


@pytest.mark.parametrize("phase", ["discovering", "planning", "collecting", "mapping"])
async def test_a_broker_that_restarts_and_forgets_changes_nothing(broker, phase):
    restarts = []

    def restart_once(status):
        if status.phase == phase and not restarts:
            restarts.append(broker.restart())

    result, swarm = await campaign_on(broker.url, swarm={"per_node": 20}, on_status=restart_once)
    fleet = swarm.population
    samples, _ = rehearse(
        Campaign().chooser(), fleet.positions, fleet.values, Unit("dBm"), result.map.grid, budget=40, seed=3
    )
    assert restarts
    assert [reading.value for reading in result.readings] == samples.values.tolist()
    async with contextlib.aclosing(watch_maps(broker.url, site="campus")) as maps:
        assert (await anext(maps)).run_id == result.run_id


async def test_a_large_map_is_retained_in_chunks_and_a_smaller_one_clears_them(broker):
    result, _ = await campaign_on(broker.url, grid=(90, 110))
    with Wire(broker.port, "campaigns/default/map/#") as wire:
        await eventually(lambda: len(wire.heard) == 5, "the header and four chunks")
    (header,) = wire.messages("/map")
    chunks = [wire.messages(f"map/{index}")[0] for index in range(header["chunks"])]
    values = [value for layer in ("values", "std") for chunk in chunks for value in chunk[layer]]
    assert max(len(payload) for _, payload, _ in wire.heard) <= 128_000
    assert hashlib.sha256(struct.pack(f"<{len(values)}d", *values)).hexdigest() == header["checksum"]

    async with contextlib.aclosing(watch_maps(broker.url, site="campus")) as maps:
        assert np.allclose((await anext(maps)).map.values, result.map.values, rtol=1e-6)
        small, _ = await campaign_on(broker.url)
        assert (await anext(maps)).run_id == small.run_id
    with Wire(broker.port, "campaigns/default/map/#", "end") as wire:
        wire.send("end", "1")
        await eventually(lambda: wire.messages("end"), "all that is retained")
    assert [topic for topic, _, _ in wire.heard] == ["campaigns/default/map", "end"]


def announce_many(port, count, padding=""):
    with Wire(port) as wire:
        for number in range(count):
            sensors = [{"id": "s", "x": number % 100, "y": number // 100}]
            sent = wire.send(
                f"nodes/n{number}/announce", json.dumps({"sensors": sensors, "_": padding}), True
            )
            if number % 500 == 499:
                sent.wait_for_publish(60)


async def test_default_mosquitto_hands_over_five_thousand_nodes(broker):
    announce_many(broker.port, 5000)
    connection = Connection(Broker(broker.url), "campus", wait_s=5)
    async with connection.link:
        await connection.settle(wait_s=10, expected=None)
    assert len(connection.fleet.members) == 5000


@pytest.mark.parametrize(("queue", "overflows"), [(1000, True), (10_000, False)])
async def test_announcements_that_overflow_the_brokers_queue_are_noticed(tmp_path, queue, overflows):
    with mosquitto(tmp_path, f"max_queued_messages {queue}") as server:
        announce_many(server.port, 4000, padding="x" * 20_000)
        connection = Connection(Broker(server.url), "campus", wait_s=5)
        async with connection.link:
            await connection.settle(wait_s=10, expected=None)
            status = connection.topics.campaign("default", "status")
            await connection.link.publish(status, b"{}", retain=True)
            cut_off = await connection.announcements_were_cut_off(status)
    assert cut_off == (len(connection.fleet.members) < 4000) == overflows
