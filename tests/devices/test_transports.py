"""TLS, WebSockets and credentials, against Mosquitto."""

import asyncio
import json
import os
import socket
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pytest
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from protocols import Broker, BrokerError, SettingError
from protocols.broker import BrokerSettings
from protocols.link import Link
from tests.devices.secured import new_site
from tests.support.servers import free_port, mosquitto

LISTENERS = ["mqtt", "mqtts", "ws", "wss", "mqtts-certificate", "wss-certificate"]
WITH_PASSWORD = LISTENERS[:4]
WITH_CERTIFICATE = LISTENERS[4:]


@pytest.fixture(scope="module")
def site():
    with new_site() as site:
        site.admin("add", "roof")
        site.admin("certify", "mast")
        site.urls, files = {}, site.folder / "broker"
        lines, ports = [f"password_file {files}/nodes.passwords"], []
        for listener in LISTENERS:
            scheme = listener.split("-")[0]
            ports.append(free_port())
            site.urls[listener] = f"{scheme}://127.0.0.1:{ports[-1]}"
            lines += [f"listener {ports[-1]} 127.0.0.1", "socket_domain ipv4"]
            if scheme.startswith("ws"):
                lines += ["protocol websockets"]
            if scheme in ("mqtts", "wss"):
                lines += [f"certfile {files}/broker.crt", f"keyfile {files}/broker.key"]
            if "certificate" in listener:
                lines += [f"cafile {files}/ca.crt", "require_certificate true"]
        with site.mosquitto("\n".join(lines) + "\n", ports):
            yield site


@pytest.fixture(scope="module")
def stranger():
    with new_site() as other:
        other.admin("certify", "mast")
        yield other


def broker_at(site, listener, **changes):
    settings = {"url": site.urls[listener], "username": "roof", "password": site.password("roof")}
    if listener not in ("mqtt", "ws"):
        settings["ca_file"] = site.ca_file
    if "certificate" in listener:
        settings |= site.certificate("mast")
    return Broker(**settings | changes)


async def refusal(broker, subscriptions=None, wait_s=None):
    """With no ``wait_s`` a link tries for ever, unless it knows that trying cannot help."""
    with pytest.raises(BrokerError) as caught:
        async with asyncio.timeout(20), Link(broker, subscriptions or {}, lambda *_: None, wait_s=wait_s):
            pass
    return str(caught.value)


def socket_of(link):
    return socket.socket(fileno=os.dup(link._session._stream.fileno()))


async def echo_through_a_full_socket(broker, longest):
    payloads = [os.urandom(size) for size in (longest, 1, 125, 126, longest, longest, 5)]
    arrived = asyncio.Queue()
    link = Link(broker, {"echo": 1}, lambda _, payload, __: arrived.put_nowait(payload))
    async with asyncio.timeout(20), link:
        with socket_of(link) as raw:
            assert raw.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        for payload in payloads:
            assert link.send("echo", payload)
        assert [await arrived.get() for _ in payloads] == payloads


@pytest.mark.parametrize("listener", LISTENERS)
async def test_messages_arrive_whole(site, listener):
    # Mosquitto 2.0.11 takes seconds over a long WebSocket message, from any client.
    await echo_through_a_full_socket(
        broker_at(site, listener), 5000 if listener.startswith("ws") else 128_000
    )


async def test_the_largest_messages_cross_a_websocket_proxy_that_pings(site):
    port, paths = int(site.urls["mqtt"].rpartition(":")[2]), []

    async def relay(websocket):
        paths.append(websocket.request.path)
        reader, writer = await asyncio.open_connection("127.0.0.1", port)

        async def downstream():
            await (await websocket.ping())
            while data := await reader.read(100_000):
                await websocket.send(data)

        task = asyncio.create_task(downstream())
        with closing(writer), suppress(ConnectionClosed):
            async for data in websocket:
                writer.write(data)
        task.cancel()

    async with serve(relay, "127.0.0.1", 0, subprotocols=["mqtt"]) as proxy:
        url = f"ws://127.0.0.1:{proxy.sockets[0].getsockname()[1]}/broker?key=1"
        await echo_through_a_full_socket(broker_at(site, "ws", url=url), 128_000)
    assert paths == ["/broker?key=1"]


@pytest.mark.parametrize("listener", WITH_PASSWORD)
async def test_a_wrong_password_fails_at_once_and_is_not_repeated(site, listener, caplog):
    caplog.set_level("DEBUG")
    message = await refusal(broker_at(site, listener, password="hunter2"))
    assert "bad user name or password" in message
    assert site.urls[listener] in message
    assert "hunter2" not in message + caplog.text


async def test_missing_credentials_are_named(site):
    assert "no user name was given" in await refusal(broker_at(site, "mqtts", username=None))
    assert "no password was given" in await refusal(broker_at(site, "mqtts", password=None))


@pytest.mark.parametrize("listener", ["mqtts", "wss"])
async def test_the_brokers_certificate_is_verified(site, stranger, listener):
    for ca_file in (None, stranger.ca_file):
        assert "is not trusted" in await refusal(broker_at(site, listener, ca_file=ca_file))


async def test_the_host_name_is_verified(site):
    # 127.1 is this same loopback address, under a name that the certificate lacks.
    url = site.urls["mqtts"].replace("127.0.0.1", "127.1")
    assert "not valid for '127.1'" in await refusal(broker_at(site, "mqtts", url=url))


async def test_a_node_cannot_pose_as_the_broker(site):
    site.admin("certify", "localhost")
    port, files = free_port(), site.certificate("localhost")
    configuration = (
        f"user root\nlistener {port} 127.0.0.1\ncertfile {files['cert_file']}\nkeyfile {files['key_file']}\n"
    )
    with site.mosquitto(configuration, [port]):
        assert "purpose" in await refusal(Broker(f"mqtts://localhost:{port}", ca_file=site.ca_file))


@pytest.mark.parametrize("listener", WITH_CERTIFICATE)
async def test_a_missing_or_foreign_client_certificate_fails_at_once(site, stranger, listener):
    # The broker's alert races with our first write, and either may win.
    for _ in range(2):
        missing = broker_at(site, listener, cert_file=None, key_file=None)
        assert "needs a client certificate" in await refusal(missing)
        foreign = broker_at(site, listener, **stranger.certificate("mast"))
        assert "refused our certificate" in await refusal(foreign)


@pytest.mark.parametrize(
    ("scheme", "listener"),
    [("mqtt", "mqtts"), ("mqtts", "mqtt"), ("ws", "mqtt"), ("wss", "mqtts"), ("wss", "ws")],
)
async def test_the_wrong_scheme_for_a_port_is_suspected(site, scheme, listener):
    url = scheme + site.urls[listener][site.urls[listener].index(":") :]
    message = await refusal(broker_at(site, scheme, url=url), wait_s=0)
    assert f"does that port speak {scheme}://?" in message


async def test_a_refused_subscription_is_named(tmp_path_factory, site):
    plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")]
    if not plugins and not os.environ.get("CI"):
        pytest.skip("Mosquitto's dynamic security plugin is not where Debian puts it")
    rules = site.folder / "rules.json"
    rules.write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    extra = f"plugin {plugins[0]}\nplugin_opt_config_file {rules}\n"
    with mosquitto(tmp_path_factory.mktemp("broker"), extra) as server:
        assert "refused the subscription to a/+/b" in await refusal(Broker(server.url), {"a/+/b": 1})


async def test_passwords_come_from_the_environment_or_a_file(site, tmp_path, monkeypatch):
    password = site.password("roof")
    (tmp_path / "windows.txt").write_text(password + "\r\n", encoding="utf-16")
    monkeypatch.setenv("RADIOMAP_PASSWORD", password)
    monkeypatch.setenv("OTHER", password)
    for source in ({}, {"password_env": "OTHER"}, {"password_file": "windows.txt"}):
        settings = BrokerSettings(broker=site.urls["mqtts"], username="roof", ca_file=site.ca_file, **source)
        async with Link(settings.to_broker(tmp_path), {}, lambda *_: None) as link:
            assert link.connected
        monkeypatch.setenv("RADIOMAP_PASSWORD", "wrong")


def test_unusable_files_and_variables_are_named_before_connecting(site, stranger, tmp_path, monkeypatch):
    mast, locked = site.certificate("mast"), tmp_path / "locked.key"
    subprocess.run(
        ["openssl", "pkey", "-in", mast["key_file"], "-aes128", "-passout", "pass:x", "-out", locked],
        check=True,
    )
    monkeypatch.setenv("BINARY", "hunter\udcff")
    for settings, cause in [
        ({"ca_file": "absent.crt"}, "absent.crt: No such file"),
        ({"ca_file": mast["key_file"]}, "no PEM certificate"),
        (mast | {"key_file": "absent.key"}, "absent.key: No such file"),
        (mast | {"key_file": stranger.certificate("mast")["key_file"]}, "does not belong to"),
        (mast | {"key_file": locked}, "is encrypted"),
        (mast | {"key_file": None}, "not a PEM certificate and key"),
        ({"password_file": "absent"}, "absent: No such file"),
        ({"password_env": "UNSET_BY_ANYONE"}, "variable that password_env names is not set"),
        ({"password_env": "BINARY", "username": "roof"}, "not UTF-8"),
    ]:
        with pytest.raises(SettingError, match=cause):
            BrokerSettings(broker="mqtts://127.0.0.1:1", **settings).to_broker(tmp_path)


@pytest.mark.parametrize(
    "secret", ["hunter2", "hun,ter2", "1/hunter2", "1#hunter2", "hun@ter2", "[hunter2", "1,ter2"]
)
def test_a_password_in_the_address_is_never_shown(secret):
    try:
        broker = Broker(f"wss://roof:{secret}@broker.example/mqtt?token=ter2", password="ter2")
        shown = f"{broker} {broker!r} {broker.addresses}"
    except SettingError as error:
        shown = str(error)
    assert "ter2" not in shown


@pytest.mark.parametrize(
    ("url", "warned"),
    [("mqtt://broker.example", True), ("mqtts://broker.example", False), ("ws://127.0.0.1", False)],
)
def test_a_password_that_would_cross_a_network_in_clear_is_warned_of(url, warned, monkeypatch, caplog):
    monkeypatch.setenv("RADIOMAP_PASSWORD", "hunter2")
    BrokerSettings(broker=url, username="roof").to_broker()
    assert ("unencrypted" in caplog.text) == warned
