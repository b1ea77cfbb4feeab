"""One MQTT connection: aiomqtt, with its rough edges covered. Only this file touches its internals."""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections.abc import Callable, Mapping
from typing import Any

import aiomqtt

from protocols.broker import Address, Broker
from protocols.errors import BrokerError

TIMEOUT_S = 10.0
KEEPALIVE_S = 30
MAX_UNACKNOWLEDGED = 20_000

_BAD_CREDENTIALS = (134, 135)
_QUIET = logging.getLogger("protocols.mqtt")
_QUIET.setLevel(logging.CRITICAL)

OnMessage = Callable[[str, bytes, bool], None]


class RefusedError(BrokerError):
    """Trying again will not help until someone changes a setting."""


class Client(aiomqtt.Client):
    """Used for one connection only. ``on_message`` gets each topic, payload and retain flag at once.

    aiomqtt's own queue is bypassed: it would acknowledge and hoard messages without bound, where a callback
    makes the socket wait for a slow reader.
    """

    def __init__(
        self,
        broker: Broker,
        address: Address,
        on_message: OnMessage,
        *,
        identifier: str,
        will: aiomqtt.Will | None,
    ) -> None:
        self._deliver = on_message
        super().__init__(
            address.host,
            address.port,
            username=broker.username or address.username,
            password=address.password or broker.password,
            identifier=identifier,
            will=will,
            logger=_QUIET,
            clean_session=True,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            transport="websockets" if address.websocket else "tcp",
            websocket_path=address.path if address.websocket else None,
            tls_context=broker.tls if address.secure else None,
            max_inflight_messages=0,
            max_queued_outgoing_messages=MAX_UNACKNOWLEDGED,
            # Nagle's algorithm makes a round trip some thirty times slower.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.disable_logger()
        self._address = address
        self._abandoned = False

    async def open(self) -> None:
        """Connect, or raise at once with the cause."""
        opening = asyncio.ensure_future(self.__aenter__())
        either: set[asyncio.Future[Any]] = {opening, self._disconnected}
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if self._connected.done():
                await opening
            else:
                (opening if opening.done() else self._disconnected).result()
        except (aiomqtt.MqttError, OSError) as error:
            raise self._explain(error) from None
        finally:
            opening.cancel()

    async def listen(self, filters: Mapping[str, int]) -> None:
        """Subscribe to each filter with its QoS. Unlike ``subscribe``, this raises on a refusal."""
        codes: Any = await self.subscribe(list(filters.items()))
        refused = [topic for topic, code in zip(filters, codes, strict=False) if code.is_failure]
        if refused:
            raise RefusedError(f"the broker at {self._address} refused the subscription to {refused[0]}")

    def send(self, topic: str, payload: bytes, *, retain: bool) -> bool:
        """Publish without waiting: thousands of awaited publishes at once take quadratic time."""
        return self._client.publish(topic, payload, 1, retain).rc == 0

    @property
    def lost(self) -> asyncio.Future[None]:
        return self._disconnected

    async def close(self) -> None:
        """Disconnect politely if still connected, so that no will is sent. Always free the socket."""
        try:
            if self._client.is_connected() and not self._disconnected.done():
                self._client.disconnect()
                await asyncio.wait([self._disconnected], timeout=2.0)
        finally:
            self._abandoned = True
            if self._connected.done() or self._disconnected.done() or self._misc_task is not None:
                self._client._sock_close()
            for outcome in (self._connected, self._disconnected):
                if outcome.done() and not outcome.cancelled():
                    outcome.exception()

    def _explain(self, error: Exception) -> BrokerError:
        cause = error.__context__ if isinstance(error.__context__, OSError) else error
        where = f"the broker at {self._address}"
        if isinstance(error, aiomqtt.MqttCodeError) and getattr(error.rc, "value", None) in _BAD_CREDENTIALS:
            return RefusedError(
                f"{where} refused the connection: bad user name or password, or not authorised"
            )
        if isinstance(cause, ssl.SSLCertVerificationError):
            return RefusedError(f"the TLS certificate of {where} is not trusted: {cause.verify_message}")
        if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError):
            return RefusedError(f"TLS with {where} failed: {str(cause.reason).replace('_', ' ').lower()}")
        return BrokerError(f"cannot reach {where}: {getattr(cause, 'strerror', None) or cause}")

    def _client_connect(self) -> None:
        super()._client_connect()
        if self._abandoned:
            # The thread that connects cannot be cancelled, and may outlive the wish to connect.
            with contextlib.suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._client._sock_close)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        self._deliver(message.topic, message.payload, bool(message.retain))

    def _on_disconnect(self, *arguments: Any) -> None:
        # aiomqtt ignores a hang-up before the CONNACK, and would wait out its timeout.
        if not self._connected.done() and not self._disconnected.done():
            hint = "is a client certificate needed?" if self._address.secure else "does that port need TLS?"
            self._disconnected.set_exception(ConnectionResetError(f"it hung up before answering; {hint}"))
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt registers the descriptor's number later, when it may be closed or belong to another socket.
        def register() -> None:
            if client.socket() is sock and client.want_write():
                self._loop.add_writer(sock.fileno(), self._write)

        self._loop.call_soon_threadsafe(register)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
