"""An MQTT connection that comes back by itself."""

import asyncio
import contextlib
import itertools
import random
import secrets
import time
from collections.abc import Callable, Coroutine, Mapping
from typing import Any, Self

import aiomqtt

from protocols.broker import Broker
from protocols.client import Client, OnMessage, RefusedError
from protocols.errors import BrokerError
from protocols.logs import get_logger

FIRST_BACKOFF_S = 0.1
MAX_BACKOFF_S = 5.0
CONNECT_WAIT_S = 4.0
LULL_S = 0.03

log = get_logger(__name__)


class Link:
    """Keeps a connection up for as long as it is entered, trying a cluster's addresses in turn.

    Every connection is a fresh client with a clean session, so nothing depends on the broker's queues.
    ``subscriptions`` maps filters to their QoS. ``on_change`` hears of each connection, once subscribed,
    and of each loss. Entering waits ``wait_s`` for the first connection, or for ever if that is None,
    but raises at once when the broker refuses our credentials, certificate or subscriptions.
    """

    def __init__(
        self,
        broker: Broker,
        subscriptions: Mapping[str, int],
        on_message: OnMessage,
        *,
        on_change: Callable[[bool], None] = lambda connected: None,
        will: tuple[str, bytes] | None = None,
        identifier: str | None = None,
        wait_s: float | None = CONNECT_WAIT_S,
    ) -> None:
        self._broker = broker
        self._subscriptions = subscriptions
        self._on_message = on_message
        self._on_change = on_change
        self._will = will and aiomqtt.Will(*will, qos=1, retain=True)
        self._identifier = identifier or f"radiomap{secrets.token_hex(7)}"
        self._wait_s = wait_s
        self._client: Client | None = None
        self._up = asyncio.Event()
        self._retained_seen = 0
        self._closing = False

    @property
    def connected(self) -> bool:
        return self._up.is_set()

    async def __aenter__(self) -> Self:
        self._closing = False
        self._task = asyncio.create_task(self._keep_up())
        up = asyncio.ensure_future(self._up.wait())
        try:
            await asyncio.wait([up, self._task], return_when=asyncio.FIRST_COMPLETED)
            if self._task.done():
                self._task.result()
        except BaseException:
            await self.__aexit__()
            raise
        finally:
            up.cancel()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closing = True
        # Python 3.11's wait_for, which aiomqtt uses, can swallow a cancellation.
        while not self._task.done():
            self._task.cancel()
            await asyncio.wait([self._task], timeout=3.0)

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Publish with QoS 1 and do not wait. Without a connection the message is dropped: False."""
        return self._client is not None and self._client.send(topic, payload, retain=retain)

    async def publish(
        self, topic: str, payload: bytes, *, retain: bool = False, wait_s: float = 10.0
    ) -> None:
        """Publish with QoS 1 until the broker acknowledges it, across reconnections."""
        await self._insist(lambda client: client.publish(topic, payload, qos=1, retain=retain), wait_s)

    async def fetch_retained(self, topics: list[str], *, qos: int = 1, wait_s: float = 10.0) -> None:
        """Make the broker send what it retains under ``topics``, and what follows until ``forget``."""
        await self._insist(lambda client: client.listen(dict.fromkeys(topics, qos)), wait_s)

    async def drain(self) -> None:
        """Wait for retained messages to stop: while its queue is full Mosquitto drops even a SUBACK."""
        seen = -1
        while seen != self._retained_seen:
            seen = self._retained_seen
            await asyncio.sleep(LULL_S)

    async def forget(self, topics: list[str], *, wait_s: float = 10.0) -> None:
        await self._insist(lambda client: client.unsubscribe(topics), wait_s)

    async def _insist(self, request: Callable[[Client], Coroutine[Any, Any, None]], wait_s: float) -> None:
        try:
            async with asyncio.timeout(wait_s):
                while not await self._attempt(request):  # noqa: ASYNC110
                    await asyncio.sleep(FIRST_BACKOFF_S)
        except TimeoutError:
            raise BrokerError(f"the broker at {self._broker} did not answer within {wait_s:g} s") from None

    async def _attempt(self, request: Callable[[Client], Coroutine[Any, Any, None]]) -> bool:
        client = self._client
        if client is None:
            return False
        try:
            await _unless_lost(client, request(client))
        except aiomqtt.MqttError:
            return False
        return True

    async def _keep_up(self) -> None:
        addresses = self._broker.addresses
        started, failures, ever_up = time.monotonic(), 0, False
        for address in itertools.cycle(addresses):
            client = Client(
                self._broker, address, self._deliver, identifier=self._identifier, will=self._will
            )
            try:
                await client.open()
                self._client = client
                for place, (topic, qos) in enumerate(self._subscriptions.items()):
                    if place:
                        await self.drain()
                    await _unless_lost(client, client.listen({topic: qos}))
                ever_up, up_since = True, time.monotonic()
                self._up.set()
                self._on_change(True)
                await asyncio.wait([client.lost])
                # A connection that dies at once, as with two nodes of one name, must back off too.
                failures = 0 if time.monotonic() - up_since > MAX_BACKOFF_S else failures
                doubt = " (has another node the same name?)" if self._will and failures >= 3 else ""
                log.warning(f"lost the broker; reconnecting{doubt}", broker=str(address))
            except (BrokerError, aiomqtt.MqttError) as error:
                cause = error if isinstance(error, BrokerError) else BrokerError(f"lost {address}: {error}")
                tried_enough = self._wait_s is not None and time.monotonic() - started >= self._wait_s
                if not ever_up and (
                    isinstance(error, RefusedError) or (tried_enough and failures >= len(addresses))
                ):
                    raise cause from None
                if (ever_up or self._wait_s is None) and failures % 60 == 3:
                    log.warning(f"{cause}; still trying")
            finally:
                await self._drop(client)
            failures += 1
            backoff_s = min(MAX_BACKOFF_S, FIRST_BACKOFF_S * 2 ** min(failures // len(addresses), 10))
            await asyncio.sleep(backoff_s * random.uniform(0.5, 1.0))

    async def _drop(self, client: Client) -> None:
        self._client = None
        if self.connected:
            self._up.clear()
            if not self._closing:
                self._on_change(False)
        with contextlib.suppress(aiomqtt.MqttError, OSError):
            await client.close()

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        self._retained_seen += retained
        try:
            self._on_message(topic, payload, retained)
        except Exception:
            log.exception("a message could not be handled", topic=topic[:200])


async def _unless_lost(client: Client, request: Coroutine[Any, Any, None]) -> None:
    """aiomqtt waits out its whole timeout for an answer that a closed connection can no longer bring."""
    task = asyncio.ensure_future(request)
    try:
        await asyncio.wait([task, client.lost], return_when=asyncio.FIRST_COMPLETED)
        if not task.done():
            raise aiomqtt.MqttError("the connection closed")
        task.result()
    finally:
        task.cancel()
