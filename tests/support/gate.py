"""A proxy in front of a real broker, which imposes limits that Mosquitto 2.0.11 cannot."""

import asyncio
import contextlib
import time
from collections import deque

CONNECT, PUBLISH = 1, 3
IDENTIFIER_REJECTED = b"\x20\x02\x00\x02"


class Gate:
    """It discards a connection's publications past ``rate`` a second, without acknowledging them.

    It refuses an MQTT 3.1.1 client whose keep-alive is above ``max_keepalive``, as later Mosquittos do.
    """

    def __init__(self, port, *, rate=None, max_keepalive=None):
        self._port, self.rate, self._max_keepalive = port, rate, max_keepalive
        self.discarded, self.keepalives, self.clients = 0, [], []

    async def __aenter__(self):
        self._tasks = set()
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for client in self.clients:
            client.close()
        await asyncio.gather(*self._tasks)

    async def _serve(self, from_client, to_client):
        self._tasks.add(asyncio.current_task())
        self.clients.append(to_client)
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._port)
        downstream, passed = asyncio.create_task(_copy(from_broker, to_client)), deque()
        with contextlib.closing(to_broker), contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                head, body = await _packet(from_client)
                if head[0] >> 4 == CONNECT and body[6] == 4:
                    self.keepalives.append(int.from_bytes(body[8:10]))
                    if self._max_keepalive and self.keepalives[-1] > self._max_keepalive:
                        to_client.write(IDENTIFIER_REJECTED)
                        break
                if head[0] >> 4 == PUBLISH and self.rate is not None:
                    while passed and passed[0] < time.monotonic() - 1:
                        passed.popleft()
                    if len(passed) >= self.rate:
                        self.discarded += 1
                        continue
                    passed.append(time.monotonic())
                to_broker.write(head + body)
        await downstream


async def _copy(reader, writer):
    with contextlib.closing(writer), contextlib.suppress(ConnectionError):
        while data := await reader.read(65_536):
            writer.write(data)


async def _packet(reader):
    head, length = await reader.readexactly(2), 0
    while head[-1] & 0x80:
        head += await reader.readexactly(1)
    for digit in reversed(head[1:]):
        length = 128 * length + (digit & 0x7F)
    return head, await reader.readexactly(length)
