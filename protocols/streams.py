"""TCP, TLS and WebSocket layers for the socket that aiomqtt has paho open.

A TLS context gets to wrap that socket, so each goes in as a context. paho's own layers would discard the
alert with which TLS 1.3 refuses a certificate, lose a WebSocket frame that is partly written, and answer a
WebSocket ping with an unmasked frame, for which a server must close the connection. And aiomqtt by itself
can neither drop a connection, nor tell that one has closed before its CONNACK.
"""

import contextlib
import io
import logging
import socket
import ssl
from collections.abc import Callable
from typing import Self

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.typing import Origin, Subprotocol
from websockets.uri import parse_uri

from protocols.broker import Address, Broker

_READ_BYTES = 65_536
# The largest packet of MQTT. A smaller limit would let one oversized message end the connection.
_MAX_FRAME_BYTES = 2**28 + 5
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
# At debug level the library would log the frames, and with them the password.
_QUIET = logging.getLogger("protocols.websocket")
_QUIET.setLevel(logging.CRITICAL)


def stream_to(broker: Broker, address: Address, on_close: Callable[[], None] | None = None) -> "Stream":
    """The layers that the address asks for. ``on_close`` takes over the duty to call ``release``."""
    layer = WebSocketStream if address.websocket else Stream
    return layer(address, broker.tls if address.secure else None, on_close)


class Stream:
    """To paho, a TLS context and the socket that it wraps. ``alert`` is the broker's TLS alert, if any."""

    # Tells paho that it need not check: ``tls`` does.
    check_hostname = True

    def __init__(
        self, address: Address, tls: ssl.SSLContext | None, on_close: Callable[[], None] | None
    ) -> None:
        self.alert: ssl.SSLError | None = None
        self.has_received, self.closed = False, True
        self._address, self._tls, self._on_close = address, tls, on_close or self.release
        self._aborted = False
        self._buffer, self._buffered, self._read_at_a_stretch = io.BytesIO(), 0, 0

    def wrap_socket(self, tcp: socket.socket, **_: object) -> Self:
        """Take over a connected socket."""
        # Nagle's algorithm makes a round trip some thirty times slower.
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = tcp
        if self._tls:
            self._socket = self._tls.wrap_socket(
                tcp, server_hostname=self._address.host, do_handshake_on_connect=False
            )
        self.closed = False
        return self

    def do_handshake(self) -> None:
        """Block until the stream can carry MQTT. A failure closes the socket."""
        try:
            # The thread that connects cannot be cancelled, and may outlive the wish to connect.
            if self._aborted:
                raise ConnectionAbortedError
            self._handshake()
        except BaseException:
            self.closed = True
            self.release()
            raise

    def recv(self, size: int) -> bytes:
        """Up to ``size`` bytes, or none at the end of the stream. paho asks three times for each packet."""
        if not self._buffered:
            # aiomqtt reads for as long as bytes are pending, which under a flood would stall the event loop.
            if self._read_at_a_stretch >= _READ_BYTES:
                self._read_at_a_stretch = 0
                raise BlockingIOError
            data = self._read()
            self._buffer, self._buffered = io.BytesIO(data), len(data)
            self._read_at_a_stretch += len(data)
            self.has_received |= bool(data)
        data = self._buffer.read(size)
        self._buffered -= len(data)
        return data

    def send(self, data: bytes) -> int:
        """The number of bytes taken."""
        return self._send(data)

    def pending(self) -> int:
        """Bytes that can be read although the selector does not see them."""
        # One read takes a whole TLS record, which holds at most 16 KB.
        return self._buffered

    def fileno(self) -> int:
        """As for a socket."""
        return self._socket.fileno()

    def setblocking(self, flag: bool) -> None:
        """As for a socket."""
        self._socket.setblocking(flag)

    def settimeout(self, seconds: float) -> None:
        """As for a socket."""
        self._socket.settimeout(seconds)

    def abort(self) -> None:
        """End the connection without a word. paho then finds it ended, and closes it."""
        self._aborted = True
        if not self.closed:
            with contextlib.suppress(OSError):
                # That of a TLS socket would also take the encryption off it.
                socket.socket.shutdown(self._socket, socket.SHUT_RDWR)

    def close(self) -> None:
        """As for a socket."""
        if not self.closed:
            self.closed = True
            self._on_close()

    def release(self) -> None:
        """Free the descriptor."""
        self._socket.close()

    def _read(self) -> bytes:
        return self._receive()

    def _handshake(self) -> None:
        if isinstance(self._socket, ssl.SSLSocket):
            self._socket.do_handshake()

    def _receive(self) -> bytes:
        try:
            return self._socket.recv(_READ_BYTES)
        except ssl.SSLError as error:
            if "ALERT" in str(getattr(error, "reason", "")):
                self.alert = error
            raise

    def _send(self, data: bytes | bytearray) -> int:
        try:
            return self._socket.send(data)
        except (*_WOULD_BLOCK, TimeoutError):
            raise
        except OSError:
            # The broker's alert races with our first write, and may still be there to read.
            with contextlib.suppress(OSError):
                self._receive()
            raise


class WebSocketStream(Stream):
    """MQTT in binary WebSocket frames, over TLS or not."""

    def __init__(
        self, address: Address, tls: ssl.SSLContext | None, on_close: Callable[[], None] | None
    ) -> None:
        super().__init__(address, tls, on_close)
        self._protocol = ClientProtocol(
            parse_uri(f"{address}{address.path}"),
            origin=Origin(str(address).replace("ws", "http", 1)),
            subprotocols=[Subprotocol("mqtt")],
            max_size=_MAX_FRAME_BYTES,
            logger=_QUIET,
        )
        self._incoming, self._outgoing = bytearray(), bytearray()
        self._framed = False

    def _read(self) -> bytes:
        while not self._incoming and self._protocol.state is State.OPEN:
            self._read_frames()
            # A pong that finds no room goes out with the next packet.
            with contextlib.suppress(OSError):
                self._flush()
        data = bytes(self._incoming)
        self._incoming.clear()
        return data

    def send(self, data: bytes) -> int:
        """Take all of ``data`` or none. After a blocked write paho offers the same bytes again."""
        if self._protocol.state is not State.OPEN:
            raise ConnectionResetError
        if not self._framed:
            self._protocol.send_binary(data)
            self._framed = True
        self._flush()
        self._framed = False
        return len(data)

    def _handshake(self) -> None:
        super()._handshake()
        self._protocol.send_request(self._protocol.connect())
        self._flush()
        while self._protocol.state is State.CONNECTING and self._protocol.handshake_exc is None:
            self._read_frames()
        if self._protocol.state is not State.OPEN:
            raise ConnectionResetError

    def _read_frames(self) -> None:
        if not (data := self._receive()):
            raise ConnectionResetError
        self._protocol.receive_data(data)
        for event in self._protocol.events_received():
            if isinstance(event, Frame) and event.opcode in (Opcode.BINARY, Opcode.CONT):
                self._incoming += event.data

    def _flush(self) -> None:
        self._outgoing += b"".join(self._protocol.data_to_send())
        while self._outgoing:
            del self._outgoing[: self._send(self._outgoing)]
