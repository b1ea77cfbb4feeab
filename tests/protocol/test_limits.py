"""Brokers that limit the rate, the QoS or the keep-alive, or that misbehave."""

import asyncio
import contextlib
import gc
import time

import psutil
import pytest

from orchestrator.campaign import Campaign, run_campaign
from orchestrator.campaign.mqtt import connection
from orchestrator.service.config import SiteConfig
from orchestrator.service.health.campaign_health import CampaignHealth
from orchestrator.service.service import Service
from orchestrator.store import Database
from protocols import Broker, BrokerError, Node, Sensor, SettingError, outgoing
from protocols import link as linking
from protocols.broker import BrokerSettings
from protocols.link import Link
from sensor_sim import Swarm
from tests.support.commands import radiomap
from tests.support.fleets import eventually, population
from tests.support.gate import Gate
from tests.support.servers import mosquitto

CAMPAIGN = {"strategy": "uniform", "method": "knn", "grid": 8}


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(connection, "SETTLE_S", 0.3)
    monkeypatch.setattr(connection, "MAX_BACKOFF_S", 0.0)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(outgoing, "ACKNOWLEDGE_WITHIN_S", 0.5)


def node(broker):
    return Node(broker, site="campus", name="roof", sensors=[Sensor(id="s", x=0.0, y=0.0)], measure=print)


@pytest.mark.usefixtures("impatient")
async def test_a_run_outlasts_a_broker_that_discards_and_names_it(broker):
    async with Gate(broker.port, rate=25) as gate, Swarm(broker.url, population(40), site="campus"):
        result = await run_campaign(gate.url, Campaign(budget=40, **CAMPAIGN), site="campus")
    assert len(result.readings) == 40
    assert len(gate.keepalives) > 1
    assert any("if it limits their rate, set publish_rate" in each for each in result.report["warnings"])


async def test_with_a_publish_rate_nothing_is_discarded(broker):
    async with Gate(broker.port, rate=40) as gate, Swarm(broker.url, population(50), site="campus"):
        paced = Broker(gate.url, publish_rate=20)
        result = await run_campaign(paced, Campaign(budget=50, **CAMPAIGN), site="campus")
        assert (len(result.readings), gate.discarded, len(gate.keepalives)) == (50, 0, 1)
        assert not any("round_timeout" in each for each in result.report["warnings"])
        hasty = await run_campaign(paced, Campaign(budget=50, round_timeout=1, **CAMPAIGN), site="campus")
    assert any("too few to ask 50 nodes: raise round_timeout to 5" in w for w in hasty.report["warnings"])


async def test_paced_messages_keep_their_order_and_a_waiting_question_is_not_doubled(broker):
    heard = []
    async with Link(
        Broker(broker.url, publish_rate=100), {"t": 1}, lambda *got: heard.append(got[1])
    ) as link:
        started = time.monotonic()
        for number in [*range(30), 29, 28]:
            assert link.send("t", b"%d" % number)
        await link.publish("t", b"last")
        assert time.monotonic() - started >= 0.28
        await eventually(lambda: b"last" in heard, "the echo")
    assert heard == [*(b"%d" % number for number in range(30)), b"last"]


@pytest.mark.usefixtures("impatient")
async def test_the_service_reports_a_broker_that_goes_mute_and_blames_no_sensor(
    broker, tmp_path, monkeypatch
):
    campaign = CAMPAIGN | {"name": "lte", "budget": 4, "every": "0.1s", "round_timeout": 1}
    config = SiteConfig.model_validate({"site": "campus", "campaigns": [campaign]})
    monkeypatch.setattr(linking, "MAX_BACKOFF_S", 0.1)
    monkeypatch.setattr("orchestrator.campaign.engine.machine.MIN_OUTAGE_ALLOWANCE_S", 0.0)
    async with Gate(broker.port) as gate, Swarm(broker.url, population(4), site="campus"):
        with Database(tmp_path / "state") as database:
            service = Service(config, Broker(gate.url), database)
            task = asyncio.create_task(service.run())
            await eventually(lambda: service.history.runs(state="done"), "a map")
            gate.rate = 0
            await eventually(lambda: "did not acknowledge" in str(service.problems()), "the problem")
            failed = await eventually(lambda: service.history.runs(state="failed"), "a failed run")
            assert "did not acknowledge" in failed[0].cause
            assert "radiomap_broker_stalls_total 0.0" not in service.metrics.render().decode()
            monkeypatch.setattr(linking, "TROUBLE_S", 0.0)
            stalls = service._connection.link.stalls
            await eventually(lambda: service._connection.link.stalls > stalls, "another stall")
            gate.rate, maps = None, len(service.history.runs(state="done"))
            await eventually(lambda: len(service.history.runs(state="done")) > maps + 1, "more maps")
            await eventually(lambda: not service.problems(), "the recovery")
            task.cancel()
            await asyncio.wait([task])
            health = CampaignHealth.load(database, "campus", "lte").fleet.health
    assert (health.presence["misses"] + health.presence["misses_past"]).tolist() == [0] * 4


async def test_a_broker_with_only_qos_0_is_named_and_can_still_be_listened_to(tmp_path):
    with mosquitto(tmp_path, "max_qos 0\n") as server:
        async with asyncio.timeout(60):
            with pytest.raises(BrokerError, match="allows only QoS 0"):
                await node(server.url).__aenter__()
            with pytest.raises(BrokerError, match="allows only QoS 0"):
                await run_campaign(server.url, Campaign(), site="campus")
            async with Link(Broker(server.url), {}, print) as link:
                link.send("t", b"")
                await eventually(lambda: "allows only QoS 0" in str(link.trouble), "the cause")
            async with Link(Broker(server.url), {"t": 1}, print, publishes=False) as link:
                assert link.connected


async def test_a_shorter_keepalive_is_named_and_can_be_set(tmp_path):
    with mosquitto(tmp_path, "max_keepalive 10\n") as server:
        async with asyncio.timeout(60), Gate(server.port, max_keepalive=10) as gate:
            with pytest.raises(BrokerError, match="keep-alive of at most 10 s, not 30: set keepalive"):
                await node(gate.url).__aenter__()
            async with node(BrokerSettings(broker=gate.url, keepalive=10).to_broker()):
                assert gate.keepalives == [30, 10]


def test_limits_that_cannot_work_are_refused():
    for wrong in (
        {"keepalive_s": 0},
        {"keepalive_s": 7.5},
        {"publish_rate": 1},
        {"publish_rate": float("nan")},
    ):
        with pytest.raises(SettingError, match=r"the (keep-alive|publish rate) is"):
            Broker("mqtt://127.0.0.1", **wrong)
    run = ("run", "--broker", "mqtt://127.0.0.1:1", "--site", "campus")
    assert "5 to 65,535" in radiomap(*run, "--keepalive", 70_000, expect=2).stderr
    assert "go with --broker" in radiomap("simulate", "--publish-rate", 50, expect=2).stderr


async def test_a_malformed_packet_costs_one_connection_and_leaks_nothing(broker, caplog):
    gc.collect()
    descriptors, heard = psutil.Process().num_fds(), []
    async with Gate(broker.port) as gate:
        async with Link(Broker(gate.url), {"t": 1}, lambda *got: heard.append(got[1])) as link:
            # A publication whose topic is a wildcard.
            gate.clients[0].write(b"\x30\x03\x00\x01#")
            await eventually(lambda: len(gate.keepalives) == 2 and link.connected, "the reconnection")
            await link.publish("t", b"again")
            await eventually(lambda: heard == [b"again"], "the echo")
        for delay_s in (step / 4000 for step in range(40)):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(delay_s), Link(Broker(gate.url), {"t": 1}, print):
                    await asyncio.Event().wait()
    await eventually(lambda: psutil.Process().num_fds() <= descriptors, "the sockets to close", timeout=10)
    gc.collect()
    assert [record.message for record in caplog.records if record.name == "asyncio"] == []
