import logging
import socket

import httpx
import pytest

from orchestrator.errors import InputError
from orchestrator.web import Listener
from tests.support.servers import wait_until
from tests.web.sites import TOKEN, Site


@pytest.fixture(scope="module")
def open_site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("open")) as site:
        yield site


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    tiles = "https://{s}.tiles.example:8443/{z}/{x}/{y}.png?key=paid-for"
    with Site(tmp_path_factory.mktemp("locked"), token=TOKEN, tiles=tiles) as site:
        site.stranger = httpx.Client(base_url=site.url, trust_env=False, timeout=60)
        with site.stranger:
            yield site


@pytest.mark.parametrize(
    ("address", "token", "cause"),
    [
        ("8080", None, "takes HOST:PORT"),
        ("http://127.0.0.1:8080", None, "takes HOST:PORT"),
        ("::1:8080", None, "takes HOST:PORT"),
        ("127.0.0.1:65536", None, "takes HOST:PORT"),
        ("0.0.0.0:0", None, "needs a token: set RADIOMAP_TOKEN"),
        ("[::]:0", " \n", "needs a token"),
        ("127.0.0.1:0", "short", "16 to 1024"),
        ("127.0.0.1:0", "sixteen letters and spaces", "visible ASCII"),
    ],
)
def test_a_bad_address_or_token_is_named(address, token, cause):
    with pytest.raises(InputError, match=cause):
        Listener(address, token)


def test_the_port_is_held_from_the_start_and_freed_at_the_end():
    with Listener("localhost:0", None) as first:
        address = first.url.removeprefix("http://")
        with pytest.raises(InputError, match="the port is taken"):
            Listener(address, None)
    with Listener(address, None) as second:
        assert second.url == first.url


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="there is no IPv6")
def test_ipv6(tmp_path):
    site = Site(tmp_path)
    site.address = "[::1]:0"
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("there is no IPv6 loopback address")
    with site:
        assert site.url.startswith("http://[::1]:")
        assert site.get("/api/runs")["runs"] == []


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ({"Host": "[::1]:9000", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "127.0.0.1.rebound.example:80"}, 403),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9001"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_without_a_token_only_this_machine_and_this_page_are_served(open_site, headers, status):
    open_site.http.post("/api/campaigns/lte/resume")
    reading = open_site.http.get("/api/site", headers=headers)
    acting = open_site.http.post("/api/campaigns/lte/pause", headers=headers)
    assert (reading.status_code, acting.status_code) == (status, status)
    assert open_site.get("/api/campaigns/lte")["paused"] == (status == 200)
    assert "access-control-allow-origin" not in reading.headers


def test_a_link_from_another_site_opens_the_page(open_site):
    assert open_site.http.get("/", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 200


def test_every_route_but_the_health_check_needs_the_token(locked, caplog):
    caplog.set_level(logging.DEBUG)
    paths = locked.get("/openapi.json")["paths"]
    routes = [(method, path.format(name="lte", run="latest")) for path in paths for method in paths[path]]
    routes += [("get", path) for path in ("/openapi.json", "/ui/fleet", "/ui/runs/latest/map")]
    for wrong in ("", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer é".encode()):
        headers = {"Authorization": wrong} if wrong else {}
        answers = {path: locked.stranger.request(how, path, headers=headers) for how, path in routes}
        assert [path for path, answer in answers.items() if answer.status_code != 401] == ["/healthz"]
    assert locked.get("/api/runs")["runs"] == []
    assert TOKEN not in caplog.text


def test_the_token_works_under_any_name_as_behind_a_proxy(locked):
    headers = {"Host": "upstream", "Origin": "https://maps.example", "Sec-Fetch-Site": "same-origin"}
    assert locked.http.post("/api/campaigns/lte/resume", headers=headers).status_code == 200


def test_the_page_is_open_but_tells_nothing_and_allows_only_its_own_scripts(locked):
    page = locked.stranger.get("/")
    policy = page.headers["content-security-policy"]
    assert "script-src 'self';" in policy
    assert "img-src 'self' data: https://*.tiles.example:8443;" in policy
    assert not any(secret in page.text + policy for secret in ("campus", "paid-for"))
    assert "Redistribution and use" in locked.stranger.get("/static/leaflet/LICENSE").text
    assert "The MIT License" in locked.stranger.get("/static/uplot/LICENSE").text


def test_health_gives_its_cause_only_with_the_token(locked):
    assert locked.stranger.get("/healthz").json() == {"status": "ok"}
    assert "radiomap_broker_connected 1.0" in locked.http.get("/metrics").text
    locked.broker.kill()
    try:
        wait_until(lambda: locked.stranger.head("/healthz").status_code == 503, "the outage to show")
        assert locked.stranger.get("/healthz").json() == {"status": "unavailable"}
        assert locked.http.get("/healthz").json()["problems"] == ["the broker is not connected"]
    finally:
        locked.broker.start()
    wait_until(lambda: locked.stranger.get("/healthz").status_code == 200, "the recovery")


def test_the_server_stops_with_a_stream_open_and_a_client_that_never_reads(tmp_path, caplog):
    with Site(tmp_path) as site, socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", site.http.base_url.port))
        stalled.sendall(b"GET /static/leaflet/leaflet.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100)
        assert stalled.recv(12) == b"HTTP/1.1 200"
        with site.http.stream("GET", "/api/events") as stream:
            lines = stream.iter_lines()
            assert "event: site" in lines
            site.stop_listening()
            assert next(lines).startswith("data: ")
    assert [record.getMessage() for record in caplog.records if record.levelno >= logging.ERROR] == []
