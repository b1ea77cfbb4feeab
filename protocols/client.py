"""One MQTT connection: aiomqtt, with its rough edges covered. Only this file touches its internals."""

import asyncio
import contextlib
import logging
import socket
import ssl
import threading
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import aiomqtt
from paho.mqtt.client import WebsocketConnectionError

from protocols.broker import Address, Broker
from protocols.errors import BrokerError

TIMEOUT_S = 10.0
KEEPALIVE_S = 30
MAX_UNACKNOWLEDGED = 20_000

_BAD_CREDENTIALS = (134, 135)
_HANG_UPS = (
    BrokenPipeError,
    ConnectionResetError,
    WebsocketConnectionError,
    ssl.SSLEOFError,
    ssl.SSLSyscallError,
    ssl.SSLZeroReturnError,
)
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
        self._loop_thread = threading.get_ident()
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
        )
        self._client.disable_logger()
        self._address = address
        self._abandoned = self._delivering = False
        self._alert: ssl.SSLError | None = None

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
        queued = self._client.publish(topic, payload, 1, retain).rc == 0
        # The other end can start on this while we make the next. paho cannot write within its own callback.
        if not self._delivering:
            self._write()
        return queued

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
        cause = self._alert or (
            error.__context__ if isinstance(error.__context__, (OSError, *_HANG_UPS)) else error
        )
        where, doubt = f"the broker at {self._address}", f"does that port speak {self._address.scheme}://?"
        if isinstance(error, aiomqtt.MqttCodeError) and getattr(error.rc, "value", None) in _BAD_CREDENTIALS:
            return RefusedError(f"{where} refused the connection: {self._blame_credentials()}")
        if isinstance(cause, ssl.SSLCertVerificationError):
            return RefusedError(f"the TLS certificate of {where} is not trusted: {cause.verify_message}")
        if isinstance(cause, _HANG_UPS):
            return BrokerError(f"cannot reach {where}: it hung up before answering; {doubt}")
        if not isinstance(cause, ssl.SSLError):
            return BrokerError(f"cannot reach {where}: {getattr(cause, 'strerror', None) or cause}")
        reason = str(cause.reason).replace("_", " ").lower()
        alert = reason.partition("alert ")[2]
        if alert == "certificate required":
            return RefusedError(f"{where} needs a client certificate")
        if "certificate" in alert or alert in ("unknown ca", "decrypt error"):
            return RefusedError(f"{where} refused our certificate: {alert}")
        if alert == "handshake failure":
            return RefusedError(f"TLS with {where} failed: {alert}; does it need a client certificate?")
        return RefusedError(f"TLS with {where} failed: {reason}" + ("" if alert else f"; {doubt}"))

    def _blame_credentials(self) -> str:
        if self._client.username is None:
            return "no user name was given"
        if self._client.password is None:
            return "no password was given"
        return "bad user name or password, or not authorised"

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        tcp = sock._socket if self._address.websocket else sock
        # Nagle's algorithm makes a round trip some thirty times slower.
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._address.websocket:
            _mend_websocket(sock)
        elif self._address.secure:
            self._catch_alert(sock)
        super()._on_socket_open(client, userdata, sock)

    def _catch_alert(self, sock: Any) -> None:
        """TLS 1.3 refuses a client certificate after the handshake, where paho discards the reason."""
        receive, send = sock.recv, sock.send

        def noting_receive(size: int) -> Any:
            try:
                return receive(size)
            except ssl.SSLError as error:
                if "ALERT" in str(error.reason):
                    self._alert = error
                raise

        def noting_send(data: bytes) -> Any:
            try:
                return send(data)
            except _HANG_UPS:
                with contextlib.suppress(OSError):
                    noting_receive(1)
                raise

        sock.recv, sock.send = noting_receive, noting_send

    def _client_connect(self) -> None:
        try:
            super()._client_connect()
        except OSError as error:
            if self._client.socket() is None:
                _close_sockets_held_by(error)
            raise
        if self._abandoned:
            # The thread that connects cannot be cancelled, and may outlive the wish to connect.
            with contextlib.suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._client._sock_close)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        self._delivering = True
        try:
            self._deliver(message.topic, message.payload, bool(message.retain))
        finally:
            self._delivering = False

    def _on_disconnect(self, *arguments: Any) -> None:
        # aiomqtt ignores a hang-up before the CONNACK, and would wait out its timeout.
        if not self._connected.done() and not self._disconnected.done():
            self._disconnected.set_exception(ConnectionResetError())
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments)

    async def _misc_loop(self) -> None:
        # aiomqtt looks once a second whether a ping is due, which keeps a swarm of thousands busy.
        while self._client.loop_misc() == 0:  # noqa: ASYNC110
            await asyncio.sleep(KEEPALIVE_S / 6)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt registers the descriptor's number later, when it may be closed or belong to another socket.
        def register() -> None:
            if client.socket() is sock and client.want_write():
                self._loop.add_writer(sock.fileno(), self._write)

        # A socket nearly always has room, and asking the selector first costs more than the write.
        def write_then_register() -> None:
            if client.socket() is sock and client.want_write():
                self._write()
                register()

        if threading.get_ident() == self._loop_thread:
            self._loop.call_soon(write_then_register)
        else:
            self._loop.call_soon_threadsafe(register)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)


def _close_sockets_held_by(error: OSError) -> None:
    """paho leaves the socket of a failed handshake open, and only the traceback still holds it."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        for local in frame.f_locals.values():
            if isinstance(local, socket.socket):
                local.close()


def _mend_websocket(websocket: Any) -> None:
    send, frame = websocket.send, websocket._create_frame

    def send_or_block(data: bytes) -> Any:
        # paho's wrapper says 0 for a frame that is partly written, and paho then forgets the packet.
        if sent := send(data):
            return sent
        raise BlockingIOError

    websocket.send = send_or_block
    # paho answers a ping with an unmasked frame, for which a server must close the connection.
    websocket._create_frame = lambda opcode, data, _masked=True: frame(opcode, data, True)
