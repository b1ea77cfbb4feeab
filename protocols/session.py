"""One MQTT connection, on aiomqtt."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable, Coroutine, Mapping
from typing import Any, TypeVar, cast

import aiomqtt

from protocols.broker import Address, Broker
from protocols.diagnosis import explain_failure, explain_refusal
from protocols.errors import LostError, RefusedError
from protocols.outgoing import Outgoing
from protocols.streams import stream_to

TIMEOUT_S = 10.0
CLOSE_WAIT_S = 2.0

OnMessage = Callable[[str, bytes, bool], None]
T = TypeVar("T")

# Every failure that aiomqtt would log also reaches the caller, who names the broker and the cause.
_QUIET = logging.getLogger("protocols.aiomqtt")
_QUIET.setLevel(logging.CRITICAL)


class Session:
    """Used for one connection only. ``on_message`` gets each topic, payload and retain flag at once.

    ``will`` is a topic, a payload and a retain flag. ``lost`` is done once the connection has ended.
    ``downgraded`` is whether the broker has granted QoS 0 to a subscription that asked for more.
    """

    def __init__(
        self,
        broker: Broker,
        address: Address,
        on_message: OnMessage,
        *,
        identifier: str,
        will: tuple[str, bytes, bool] | None = None,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.lost: asyncio.Future[None] = self._loop.create_future()
        self.outgoing = Outgoing(self._publish, broker.publish_rate, on_overdue=self._abort)
        self.downgraded = False
        self._broker, self._address = broker, address
        self._entering: asyncio.Task[aiomqtt.Client] | None = None
        self._watcher: asyncio.Task[None] | None = None
        self._stream = stream_to(broker, address, on_close=self._closed)
        self._client = aiomqtt.Client(
            address.host,
            address.port,
            username=broker.username or address.username,
            password=address.password or broker.password,
            identifier=identifier,
            will=will and aiomqtt.Will(will[0], will[1], 1, will[2]),
            keepalive=broker.keepalive_s,
            timeout=math.inf,
            max_inflight_messages=0,
            queue_type=_handing_to(on_message),
            tls_context=cast(Any, self._stream),
            logger=_QUIET,
        )

    async def open(self, timeout_s: float = TIMEOUT_S) -> None:
        """Connect, or raise at once with the cause."""
        self._entering = entering = asyncio.create_task(self._client.__aenter__())
        entering.add_done_callback(self._entered)
        try:
            await self._wait_unless_lost(entering, timeout_s)
            # aiomqtt does not notice a hang-up before the CONNACK. A refusal, too, is followed by one.
            if self.lost.done() and self._stream.has_received:
                await asyncio.wait([entering], timeout=CLOSE_WAIT_S / 2)
            if not entering.done():
                raise ConnectionResetError if self.lost.done() else TimeoutError
            entering.result()
        except aiomqtt.MqttCodeError as error:
            raise explain_refusal(cast(Any, error.rc), self._broker, self._address) from None
        except (aiomqtt.MqttError, OSError) as error:
            cause = error if isinstance(error, OSError) else error.__context__
            raise explain_failure(self._stream.alert or cast(OSError, cause), self._address) from None

    async def listen(self, filters: Mapping[str, int]) -> None:
        """Subscribe to each filter with its QoS. A refusal raises."""
        codes: Any = await self._request(lambda: self._client.subscribe(list(filters.items())))
        for (topic, asked), code in zip(filters.items(), codes, strict=False):
            if code.is_failure:
                raise RefusedError(f"the broker at {self._address} refused the subscription to {topic}")
            self.downgraded |= code.value < asked

    async def unsubscribe(self, filters: list[str]) -> None:
        """Stop listening to these filters."""
        await self._request(lambda: self._client.unsubscribe(filters))

    async def publish(self, topic: str, payload: bytes, *, retain: bool) -> None:
        """Publish with QoS 1 and wait for the acknowledgement."""
        if not await self.outgoing.confirm(topic, payload, retain=retain):
            raise LostError(f"lost {self._address}: the connection closed")

    async def close(self) -> None:
        """Disconnect politely if still connected, so that no will is sent. Always free the socket."""
        try:
            if self._entering and not self._entering.done() and not self._stream.closed:
                # aiomqtt raises in a callback if its socket closes after it was cancelled.
                self._stream.abort()
                await self._wait_unless_lost(self._entering, CLOSE_WAIT_S)
            if self._watcher:
                with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(CLOSE_WAIT_S):
                        await self.outgoing.wait_for_turn()
                        await self._client.__aexit__(None, None, None)
                        await self._watcher
        finally:
            self._abort()
            for task in filter(None, (self._entering, self._watcher)):
                task.cancel()

    def _entered(self, entering: asyncio.Task[aiomqtt.Client]) -> None:
        if not entering.cancelled() and entering.exception() is None:
            self._watcher = asyncio.create_task(self._watch())

    async def _publish(self, topic: str, payload: bytes, retain: bool) -> bool:
        try:
            await self._client.publish(topic, payload, qos=1, retain=retain)
        except aiomqtt.MqttError:
            return False
        return True

    async def _request(self, send: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """aiomqtt would go on waiting for the answer after the connection has ended."""
        await self.outgoing.wait_for_turn()
        if not self.lost.done():
            request = asyncio.create_task(send())
            try:
                await self._wait_unless_lost(request, TIMEOUT_S)
                if request.done() and not isinstance(request.exception(), aiomqtt.MqttError):
                    return request.result()
            finally:
                request.cancel()
        cause = "the connection closed" if self.lost.done() else "it did not answer"
        raise LostError(f"lost {self._address}: {cause}")

    async def _wait_unless_lost(self, task: asyncio.Future[Any], timeout_s: float) -> None:
        await asyncio.wait([task, self.lost], timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)

    async def _watch(self) -> None:
        """The messages go past this iterator, which is where aiomqtt reports the end of a connection."""
        with contextlib.suppress(aiomqtt.MqttError):
            await anext(self._client.messages)
        if not self._stream.closed:
            # A malformed packet leaves the socket open, and would be read again and again.
            self._loop.remove_reader(self._stream.fileno())
            self._abort()
            # Nothing can be sent any more, and the attempt makes aiomqtt close the socket.
            with contextlib.suppress(aiomqtt.MqttError):
                await self._client.publish("closed", timeout=0)

    def _abort(self) -> None:
        self._stream.abort()
        self._end()

    def _closed(self) -> None:
        """aiomqtt may still have the socket's registration pending, so the descriptor is freed after that."""
        try:
            self._loop.call_soon_threadsafe(self._release)
        except RuntimeError:
            self._stream.release()

    def _release(self) -> None:
        self._loop.remove_reader(self._stream.fileno())
        self._loop.remove_writer(self._stream.fileno())
        self._stream.release()
        self._end()

    def _end(self) -> None:
        if not self.lost.done():
            self.lost.set_result(None)
            self.outgoing.close()


def _handing_to(on_message: OnMessage) -> type[asyncio.Queue[aiomqtt.Message]]:
    class Handover(asyncio.Queue[aiomqtt.Message]):
        """A queue that holds nothing, so that a slow reader makes the socket wait and no message is lost."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            on_message(item.topic.value, bytes(item.payload), bool(item.retain))

    return Handover
