"""Keeps the work of requests out of the campaigns' event loop and threads."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, TypeVar

from fastapi import HTTPException

P = ParamSpec("P")
T = TypeVar("T")

# A changing answer is reused for this many times as long as it took, which caps its share of a core.
REST_FACTOR = 3.0
MAX_REST_S = 5.0


def unavailable(detail: str) -> HTTPException:
    return HTTPException(503, detail, {"Retry-After": "2"})


class Lane:
    """Threads of its own for one kind of work. Past ``places`` jobs, running or waiting, it refuses."""

    def __init__(self, work: str, threads: int, places: int) -> None:
        self._work, self._places = work, places
        self._threads = ThreadPoolExecutor(threads, f"web-{work}")
        self._jobs: set[asyncio.Future[Any]] = set()
        self._closed = False

    async def run(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        if self._closed:
            raise unavailable("the service is stopping")
        if len(self._jobs) >= self._places:
            raise unavailable(f"{self._places} {self._work} are under way already: try again shortly")
        job = asyncio.wrap_future(self._threads.submit(function, *args, **kwargs))
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)
        await asyncio.wait([job])
        if job.cancelled():
            raise unavailable("the service is stopping")
        return job.result()

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for job in self._jobs:
            job.cancel()


@dataclass
class _Entry(Generic[T]):
    answer: asyncio.Future[T]
    stale_at: float = float("inf")


class Shared(Generic[T]):
    """The last few answers, each worked out once however many ask. A failure is not kept."""

    def __init__(self, size: int = 1) -> None:
        self._size = size
        self._entries: dict[Hashable, _Entry[T]] = {}

    async def get(self, key: Hashable, make: Callable[[], Awaitable[T]], fresh_s: float | None = None) -> T:
        """Without ``fresh_s`` the answer to this key never changes."""
        started = time.monotonic()
        kept = self._entries.pop(key, None)
        entry = kept if kept and started < kept.stale_at else _Entry(asyncio.ensure_future(make()))
        self._entries[key] = entry
        if len(self._entries) > self._size:
            del self._entries[next(iter(self._entries))]

        def settle(answer: asyncio.Future[T]) -> None:
            now = time.monotonic()
            if answer.cancelled() or answer.exception():
                entry.stale_at = now
            elif fresh_s is not None:
                entry.stale_at = now + max(fresh_s, min(MAX_REST_S, REST_FACTOR * (now - started)))

        if entry is not kept:
            entry.answer.add_done_callback(settle)
        return await asyncio.shield(entry.answer)

    def forget(self) -> None:
        self._entries.clear()
