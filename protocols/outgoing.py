"""What one connection publishes: in order, within the broker's rate, and watched until it is acknowledged."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

MAX_WAITING = 20_000
# aiomqtt lists all unacknowledged messages for each new one.
MAX_UNACKNOWLEDGED = 1000
ACKNOWLEDGE_WITHIN_S = 10.0
# A long message gets the further time that it takes over GPRS.
SLOWEST_BYTES_PER_S = 2000
# A timer that fires late is made up for by this much, so a second holds at most 2 % and one message more.
CATCH_UP_S = 0.02
_LOOKS = 10


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


class Outgoing:
    """``publish`` sends a message and returns whether it was acknowledged. ``rate`` is in messages a second.

    A broker that discards a message never acknowledges it. Then ``overdue`` is set and ``on_overdue`` called.
    After ``close``, ``unacknowledged`` holds the messages that were under way.
    """

    def __init__(
        self,
        publish: Callable[[str, bytes, bool], Awaitable[bool]],
        rate: float | None,
        *,
        on_overdue: Callable[[], None],
    ) -> None:
        self.overdue = False
        self.unacknowledged: list[Message] = []
        self._publish, self._on_overdue, self._loop = publish, on_overdue, asyncio.get_running_loop()
        self._gap_s, self._next_at = 1 / rate if rate else 0.0, 0.0
        # An entry without a message only waits for its turn.
        self._waiting: deque[tuple[Message | None, asyncio.Future[bool] | None]] = deque()
        self._copies: set[Message] = set()
        self._under_way: dict[asyncio.Task[None], tuple[Message, asyncio.Future[bool] | None]] = {}
        self._pacer: asyncio.TimerHandle | None = None
        self._watchdog: asyncio.TimerHandle | None = None
        self._closed = False

    def send(self, topic: str, payload: bytes, *, retain: bool) -> bool:
        """Publish without waiting. False if the message could not be queued."""
        if self._closed or len(self._waiting) >= MAX_WAITING:
            return False
        # A question that is repeated while it still waits for its turn would only lengthen the wait.
        if (message := Message(topic, payload, retain)) not in self._copies:
            self._waiting.append((message, None))
            self._advance()
            if self._waiting and not retain:
                self._copies.add(message)
        return True

    async def confirm(self, topic: str, payload: bytes, *, retain: bool) -> bool:
        """Publish. True once it is acknowledged, and False if the connection ends first."""
        return await self._outcome(Message(topic, payload, retain))

    async def wait_for_turn(self) -> None:
        """Return once all earlier messages are on their way, so that what is sent next comes after them."""
        await self._outcome(None)

    def close(self) -> None:
        """Drop what waits, and stop waiting for acknowledgements."""
        self._closed = True
        self.unacknowledged = [message for message, _ in self._under_way.values()]
        for pending in (self._pacer, self._watchdog, *self._under_way):
            if pending:
                pending.cancel()
        for _, outcome in (*self._under_way.values(), *self._waiting):
            _settle(outcome, False)
        for held in (self._under_way, self._waiting, self._copies):
            held.clear()

    async def _outcome(self, message: Message | None) -> bool:
        if self._closed:
            return False
        outcome: asyncio.Future[bool] = self._loop.create_future()
        self._waiting.append((message, outcome))
        self._advance()
        return await outcome

    def _advance(self) -> None:
        while self._waiting and not self._pacer:
            message, outcome = self._waiting[0]
            if message is None:
                # Tasks start in the order of their making, and this comes behind them.
                self._loop.call_soon(_settle, outcome, True)
            elif len(self._under_way) >= MAX_UNACKNOWLEDGED or not self._is_due():
                return
            else:
                if self._copies:
                    self._copies.discard(message)
                self._under_way[self._loop.create_task(self._deliver(message, outcome))] = message, outcome
                self._watchdog = self._watchdog or self._look_later(None, 0)
            self._waiting.popleft()

    def _is_due(self) -> bool:
        if self._gap_s:
            now = self._loop.time()
            if now < self._next_at:
                self._pacer = self._loop.call_at(self._next_at, self._resume)
                return False
            self._next_at = max(self._next_at, now - CATCH_UP_S) + self._gap_s
        return True

    def _resume(self) -> None:
        self._pacer = None
        self._advance()

    async def _deliver(self, message: Message, outcome: asyncio.Future[bool] | None) -> None:
        if await self._publish(*message):
            del self._under_way[asyncio.current_task()]  # type: ignore[arg-type]
            _settle(outcome, True)
            self._advance()

    def _look_later(self, oldest: asyncio.Task[None] | None, looks: int) -> asyncio.TimerHandle:
        return self._loop.call_later(ACKNOWLEDGE_WITHIN_S / _LOOKS, self._look, oldest, looks)

    def _look(self, earlier: asyncio.Task[None] | None, looks: int) -> None:
        """Looks are counted in place of seconds, so a pause of this process is not blamed on the broker."""
        self._watchdog = None
        if (oldest := next(iter(self._under_way), None)) is None:
            return
        looks = looks + 1 if oldest is earlier else 0
        transfer_s = len(self._under_way[oldest][0].payload) / SLOWEST_BYTES_PER_S
        if looks < _LOOKS * (1 + transfer_s / ACKNOWLEDGE_WITHIN_S):
            self._watchdog = self._look_later(oldest, looks)
        else:
            self.overdue = True
            self._on_overdue()


def _settle(outcome: asyncio.Future[bool] | None, acknowledged: bool) -> None:
    if outcome and not outcome.done():
        outcome.set_result(acknowledged)
