"""Alerts on their way to a web server and a mail server."""

import asyncio
import contextlib
import logging
import signal
import time
from datetime import UTC, datetime

import pytest

from orchestrator.errors import InputError
from orchestrator.formats import read_toml
from orchestrator.service import worker
from orchestrator.service.alerts import delivery, monitor, receivers
from orchestrator.service.alerts.receivers import DeliveryError, Receiver
from orchestrator.service.config import SiteConfig
from orchestrator.service.service import Service
from orchestrator.store import Database
from orchestrator.store.incidents import Alert
from orchestrator.store.outbox import Outbox
from protocols import Broker
from sensor_sim import Swarm
from tests.support.clusters import postgres
from tests.support.commands import radiomap
from tests.support.fleets import eventually, population
from tests.support.receivers import ALL_BUT_STORE, SECRET, Mailbox, Webhook, logged

CAMPAIGN = {"name": "lte", "budget": 5, "grid": 4, "method": "knn", "every": "1h", "start": "2400-01-01"}
SITE_FILE = 'broker = "mqtt://127.0.0.1:1883"\nsite = "campus"\n[[campaigns]]\nevery = "1h"\n'


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(monitor, "LOOK_EVERY_S", 0.05)
    monkeypatch.setattr(worker, "POLL_S", 0.05)
    monkeypatch.setattr(delivery, "FIRST_RETRY_WAIT_S", 0.02)


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server


@pytest.fixture
def replica(broker, hook, tmp_path):
    @contextlib.asynccontextmanager
    async def started(*others, campaign=CAMPAIGN, delay="1h", events=ALL_BUT_STORE, state=tmp_path / "state"):
        alerts = [{"to": url, "events": events} for url in (hook.url, *others)]
        settings = {"site": "campus", "campaigns": [campaign], "alerts": alerts, "alert_delay": delay}
        with Database(state) as database:
            service = Service(SiteConfig.model_validate(settings), Broker(broker.url), database)
            service.outbox, service.database = Outbox(database, "campus"), database
            task = asyncio.create_task(service.run())
            try:
                yield service
            finally:
                task.cancel()
                await asyncio.wait([task])

    return started


def raise_alerts(service, *summaries):
    with service.incidents.editing() as log:
        for summary in summaries:
            log.open("change", summary, time.time(), campaign="lte")


async def sent(service, hook):
    await eventually(lambda: not service.outbox.waiting(), "an empty outbox")
    return [body["summary"] for body in hook.taken]


async def test_an_alert_outlasts_a_restart_and_two_replicas_send_it_once(replica, broker, hook, caplog):
    caplog.set_level(logging.DEBUG)
    broker.kill()
    hook.status = 503
    async with replica(delay="0.1s"):
        await eventually(lambda: len(hook.requests) >= 2, "a retry")
    hook.status = 200
    async with replica(delay="0.1s") as one, replica(delay="0.1s") as other:
        await eventually(lambda: hook.taken, "the alert")
        broker.start()
        await eventually(lambda: one.connected and other.connected and len(hook.taken) > 1, "the recovery")
        await sent(one, hook)
    assert hook.told() == [("broker", "problem"), ("broker", "recovered")]
    assert "status 503" in logged(caplog)
    assert SECRET not in logged(caplog)


async def test_a_lost_store_is_told_while_it_is_away_and_recorded_when_it_is_back(replica, hook):
    with postgres() as server:
        async with replica(delay="2s", events=["store"], state=server.url) as service:
            await eventually(lambda: service.connected, "the broker")
            server.process.send_signal(signal.SIGQUIT)
            server.process.wait()
            await eventually(lambda: hook.taken, "the alert")
            await asyncio.sleep(1.0)
            assert hook.told() == [("store", "problem")]
            await asyncio.to_thread(server.start)
            await eventually(lambda: len(hook.taken) > 1, "the recovery")
            first = service.incidents.list(event="store")[-1]
    assert hook.told()[:2] == [("store", "problem"), ("store", "recovered")]
    assert (first.ended - first.started).total_seconds() > 3
    assert [body["incident"] for body in hook.taken[:2]] == [None, first.id]


async def test_what_a_dead_replica_had_claimed_is_sent_in_order_by_another(replica, hook):
    async with replica() as dying:
        pass
    raise_alerts(dying, "first", "second")
    claim = dying.outbox.claim(Receiver(hook.url, ()).id, lease_s=0.5)
    assert dying.outbox.claim(Receiver(hook.url, ()).id, lease_s=0.5) is None
    async with replica() as service:
        assert await sent(service, hook) == ["first", "second"]
    assert [body["id"] for body in hook.taken] == [alert.id for alert in claim.alerts.values()]


async def test_a_hanging_receiver_holds_up_neither_runs_nor_others_and_keeps_its_claim(
    replica, broker, hook, monkeypatch
):
    monkeypatch.setattr(delivery, "LEASE_S", 1.0)
    hook.open.clear()
    with Webhook() as prompt:
        async with (
            Swarm(broker.url, population(10), site="campus", per_node=10),
            replica(prompt.url) as service,
            replica(prompt.url),
        ):
            raise_alerts(service, "first")
            await eventually(lambda: hook.requests and prompt.taken, "both requests")
            await service.request_run("lte")
            await eventually(lambda: service.history.runs(state="done"), "a run")
            await asyncio.sleep(1.2)
            hook.open.set()
            assert (await sent(service, hook), len(prompt.taken)) == (["first"], 1)


async def test_a_backlog_is_one_digest_and_a_stream_is_slowed(replica, hook, monkeypatch):
    monkeypatch.setattr(delivery, "BURST", 3)
    async with replica() as service:
        raise_alerts(service, *map(str, range(40)))
        await sent(service, hook)
        raise_alerts(service, *"abcde")
        await sent(service, hook)
        raise_alerts(service, "held")
        await asyncio.sleep(0.3)
        assert [length for length, _ in service.outbox.waiting().values()] == [1]
    assert [len(body.get("alerts", [body])) for body in hook.taken] == [40, 1, 4]


async def test_a_campaign_whose_lock_is_never_released_is_overdue(replica, broker, hook, tmp_path):
    campaign = CAMPAIGN | {"every": "0.2s", "start": None}
    async with Swarm(broker.url, population(10), site="campus", per_node=10):
        with Database(tmp_path / "state") as database:
            lock = database.try_lock("campaign", "campus", "lte")
            async with replica(campaign=campaign, delay="0.3s"):
                await eventually(lambda: ("overdue", "problem") in hook.told(), "the alert")
                lock.close()
                await eventually(lambda: ("overdue", "recovered") in hook.told(), "the recovery")


def alert(summary="hello"):
    return Alert(site="campus", event="sensor", summary=summary, since=datetime(2027, 1, 2, tzinfo=UTC))


def test_an_alert_that_may_have_arrived_is_repeated_seldom(hook, monkeypatch):
    def longest_wait_s():
        with pytest.raises(DeliveryError) as failure:
            Receiver(hook.url, ()).send([alert()], None)
        return delivery.retry_wait_s(failure.value, 1000)

    for hook.status in (302, 500):
        assert longest_wait_s() == 60
    assert [path for path, _ in hook.requests] == [f"/{SECRET}"] * 2
    monkeypatch.setattr(receivers, "SEND_TIMEOUT_S", 0.2)
    hook.open.clear()
    assert longest_wait_s() == 3000


def test_a_devices_name_stays_text(hook):
    named = alert("sensor <b>x</b> @all [y](https://example.org)\r\nBcc: z@example.org is silent")
    Receiver(hook.url.replace("//", "//me:p%40ss@"), ()).send([named], "https://maps.test")
    (body,) = hook.taken
    assert (body["summary"], hook.requests[0][1]["Authorization"]) == (named.summary, "Basic bWU6cEBzcw==")
    said, where, link = body["text"].splitlines()
    assert not any(markup in said for markup in ("<b", "@all", "](", "://"))
    assert (where, link) == ("Site campus. Since 2027-01-02 00:00:00 UTC.", "https://maps.test/#layer=fleet")
    with Mailbox() as mail:
        Receiver(mail.url, ()).send([named], None)
    (message,) = mail.taken
    assert (message["Subject"], message["Bcc"]) == ("radiomap campus: sensors need attention", None)
    assert (message.get_content_type(), "<b>x</b>" in message.get_content()) == ("text/plain", True)
    with Mailbox() as mail:
        Receiver(f"{mail.url}&format=html", ()).send([named], None)
    assert "&lt;b&gt;x" in mail.taken[0].get_body(["html"]).get_content()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (f'to = "nothing://{SECRET}"', "nor a complete one of Apprise's"),
        (f'to = "tgram://{SECRET}"', "nor a complete one of Apprise's"),
        (f'to = "https:///{SECRET}"', "not a web address"),
        (f'to = "http://127.0.0.1:port/{SECRET}"', "not a web address"),
        (f'to = ["http://127.0.0.1/{SECRET}"]', "valid string"),
        (f'to_env = "http://127.0.0.1/{SECRET}"', "is not set"),
        (f'url = "http://127.0.0.1/{SECRET}"', "the keys here are"),
        (f'to = "http://127.0.0.1/{SECRET}"\nevents = ["silent"]', "'sensor'"),
    ],
)
def test_a_wrong_receiver_is_refused_without_its_url(tmp_path, table, cause, caplog):
    (tmp_path / "site.toml").write_text(f"{SITE_FILE}[[alerts]]\n{table}")
    with pytest.raises(InputError, match=rf"alerts\[1\].*{cause}") as refusal:
        read_toml(tmp_path / "site.toml", SiteConfig)
    assert SECRET not in str(refusal.value) + logged(caplog)


def test_check_lists_the_receivers_and_a_test_tells_which_take_alerts(tmp_path, hook):
    path = tmp_path / "site.toml"
    with Mailbox() as mail:
        tables = f'[[alerts]]\nto = "{hook.url}"\nevents = ["store"]\n[[alerts]]\nto = "{mail.url}"\n'
        path.write_text(SITE_FILE + tables)
        checked = radiomap("serve", path, "--check")
        assert ("alerts[1] (http): store\n" in checked.stdout, hook.requests) == (True, [])
        hook.status = 404
        tested = radiomap("serve", path, "--test-alerts", expect=1)
    assert tested.stdout.splitlines() == [
        "alerts[1] (http): not delivered: it answered with status 404",
        "alerts[2] (mailto): delivered",
    ]
    assert [message["Subject"] for message in mail.taken] == ["radiomap campus: a test"]
    assert SECRET not in checked.stdout + checked.stderr + tested.stderr


def backlog(count):
    summary = "<é@> " * 100
    since = datetime.now(UTC)
    return [
        Alert(site="campus", event="change", summary=f"number {n} {summary}", since=since)
        for n in range(count)
    ]


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize(
    ("url", "limit"),
    [
        (f"discord://{'1' * 18}/{'a' * 64}", 2000),
        (f"pover://{'u' * 30}@{'a' * 30}", 1024),
        (f"twilio://AC{'a' * 32}:{'b' * 32}@15555550100/15555550101", 160),
    ],
    ids=["Discord", "Pushover", "SMS"],
)
def test_a_text_fits_its_service_and_keeps_the_newest_alert(url, limit, count, monkeypatch):
    """Apprise prepares the text, and only its last step, the request to the service, is replaced."""
    receiver, texts = Receiver(url, ()), []
    monkeypatch.setattr(receiver._service, "send", lambda body, title="", **_: not texts.append(title + body))
    receiver.send(backlog(count), "https://maps.example.org")
    (text,) = texts
    assert len(text) <= limit
    assert f"umber {count - 1} " in text or (limit == 160 and "40 alerts were waiting" in text)
    assert text.endswith("https://maps.example.org/") or limit == 160


async def test_a_backlog_that_is_too_long_for_a_web_server_holds_up_no_later_alert(replica, hook):
    hook.max_bytes = 2000
    async with replica() as service:
        raise_alerts(service, *(each.summary for each in backlog(30)))
        await sent(service, hook)
        raise_alerts(service, "later")
        assert await sent(service, hook) == ["30 alerts were waiting. The last ones:", "later"]
    assert "number 29" in hook.taken[0]["text"]
