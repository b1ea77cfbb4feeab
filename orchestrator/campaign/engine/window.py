"""Paces wake commands, so that a broker's queue never overflows."""

import math
from collections import OrderedDict

# Default Mosquitto silently drops what passes 1,000 queued messages; a few campaigns may share that queue.
WINDOW = 200
# Of a limited rate, this share is sure to reach new nodes. The rest is for the status and for quick answers.
USABLE_RATE_SHARE = 0.5


class Window:
    """At most ``WINDOW`` nodes have an unanswered command. After ``retry_s`` a node queues up again.

    With a ``publish_rate``, in messages a second, it holds no more than can be sent well within ``retry_s``.
    """

    def __init__(self, retry_s: float, publish_rate: float | None = None) -> None:
        size = (
            WINDOW
            if publish_rate is None
            else min(WINDOW, math.ceil(USABLE_RATE_SHARE * publish_rate * retry_s))
        )
        self._retry_s, self._size = retry_s, size
        self._queued: OrderedDict[str, None] = OrderedDict()
        self._sent_at: OrderedDict[str, float] = OrderedDict()

    def add(self, node: str) -> None:
        """Queue a command, even if one is under way."""
        self._sent_at.pop(node, None)
        self._queued[node] = None

    def remove(self, node: str) -> None:
        self._sent_at.pop(node, None)
        self._queued.pop(node, None)

    def take_due(self, now: float) -> list[str]:
        """The nodes to send to now."""
        while self.next_retry() <= now:
            self._queued[self._sent_at.popitem(last=False)[0]] = None
        due = []
        while self._queued and len(self._sent_at) < self._size:
            node = self._queued.popitem(last=False)[0]
            self._sent_at[node] = now
            due.append(node)
        return due

    def next_retry(self) -> float:
        return next(iter(self._sent_at.values()), math.inf) + self._retry_s
