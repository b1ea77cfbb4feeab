"""A real service with its HTTP server, on a loop of its own beside a test that blocks."""

import asyncio
import contextlib
import threading

import httpx
import numpy as np
import paho.mqtt.publish

from orchestrator.mapping.data.frame import Frame
from orchestrator.service.config import SiteConfig
from orchestrator.service.service import Service
from orchestrator.store import Database
from orchestrator.web import Listener
from protocols import Broker
from sensor_sim import Population, Swarm
from tests.support.servers import mosquitto, wait_until

TOKEN = "a-token-for-these-tests"
# Its only scheduled run is centuries away, so a test decides when there is one.
ON_REQUEST = {
    "name": "lte",
    "budget": 80,
    "grid": 30,
    "seed": 1,
    "method": "kriging",
    "every": "1h",
    "start": "2400-01-01",
}
PEAK_M = np.array([2400.0, 300.0])
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def hill(xy_m, peak_m=PEAK_M):
    return -95 + 45 * np.exp(-((xy_m - peak_m) ** 2).sum(axis=1) / 500**2)


def lopsided(around=None, stretch=1.0):
    """200 sensors on 3,000 by 1,200 m with a peak in the south-east, at ``(lon, lat)`` if that is given."""
    xy_m = np.mgrid[0:3000:20j, 0:1200:10j].reshape(2, -1).T
    if around is None:
        return Population(xy_m, hill(xy_m), "dBm")
    lon_lat = Frame.around(np.array([around])).to_lon_lat((xy_m - (1500, 600)) * stretch)
    return Population(lon_lat, hill(xy_m), "dBm", geographic=True)


class Site:
    def __init__(self, folder, *campaigns, token=None, **settings):
        campaigns = [ON_REQUEST | campaign for campaign in campaigns or [{}]]
        self.config = SiteConfig.model_validate({"site": "campus", "campaigns": campaigns, **settings})
        self.folder, self.token, self.address = folder, token, "127.0.0.1:0"

    def __enter__(self):
        with contextlib.ExitStack() as self._stack:
            self.broker = self._stack.enter_context(mosquitto(self.folder))
            self.database = self._stack.enter_context(Database(self.folder / "state"))
            self._loop = self._stack.enter_context(loop_in_thread())
            self.service = self.call(self._start_service())
            self._stack.callback(lambda: self.call(self._stop_service()))
            self._web = self._stack.enter_context(contextlib.ExitStack())
            self.listen()
            headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
            client = httpx.Client(base_url=self.url, headers=headers, trust_env=False, timeout=120)
            self.http = self._stack.enter_context(client)
            wait_until(lambda: self.service.connected, "the broker")
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    def enter(self, manager, stack=None):
        return (stack or self._stack).enter_context(entered(self._loop, manager))

    def listen(self):
        listener = self._web.enter_context(Listener(self.address, self.token))
        self.enter(listener.serving(self.service), self._web)
        self.url, self.address = listener.url, listener.url.removeprefix("http://")

    def stop_listening(self):
        self._web.close()

    def add_swarm(self, population=None, **options):
        before = self.get("/api/fleet")["sensors"]
        population = population or lopsided()
        swarm = self.enter(Swarm(self.broker.url, population, site="campus", **{"per_node": 20} | options))
        wait_until(lambda: self.get("/api/fleet")["sensors"] == before + len(population), "the fleet")
        return swarm

    def publish(self, node, leaf, payload):
        topic = f"radiomap/v1/campus/nodes/{node}/{leaf}"
        paho.mqtt.publish.single(
            topic, payload, qos=1, retain=True, hostname="127.0.0.1", port=self.broker.port
        )

    def get(self, path, **params):
        return self.http.get(path, params=params).raise_for_status().json()

    def run(self, campaign="lte"):
        """Make a run, and give it once it has ended."""

        def newest():
            return self.get("/api/runs", campaign=campaign, limit=1)["runs"]

        before = newest()
        self.http.post(f"/api/campaigns/{campaign}/start").raise_for_status()
        return wait_until(lambda: (now := newest()) != before and now[0]["finished"] and now[0], "a run")

    async def _start_service(self):
        service = Service(self.config, Broker(self.broker.url), self.database)
        self._serving = asyncio.create_task(service.run())
        return service

    async def _stop_service(self):
        self._serving.cancel()
        await asyncio.wait([self._serving])


@contextlib.contextmanager
def entered(loop, manager):
    """An asynchronous context on another thread's loop."""
    found = asyncio.run_coroutine_threadsafe(manager.__aenter__(), loop).result(120)
    try:
        yield found
    finally:
        asyncio.run_coroutine_threadsafe(manager.__aexit__(None, None, None), loop).result(120)


@contextlib.contextmanager
def loop_in_thread():
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        asyncio.run_coroutine_threadsafe(loop.shutdown_default_executor(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
