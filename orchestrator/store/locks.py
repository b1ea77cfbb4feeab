"""Locks that the operating system or the database frees when their holder dies, even by kill -9."""

import contextlib
import hashlib
import sqlite3
import time
from pathlib import Path
from typing import Protocol

import sqlalchemy as sa

# How the server notices a holder whose whole machine is gone: after about 25 s.
_KEEPALIVES = {"tcp_keepalives_idle": "10", "tcp_keepalives_interval": "5", "tcp_keepalives_count": "3"}


class Lock(Protocol):
    def close(self) -> None:
        """Give the lock up."""


def _digest(name: tuple[str, ...]) -> bytes:
    return hashlib.sha256("/".join(("radiomap", *name)).encode()).digest()[:8]


def file_lock(folder: Path, name: tuple[str, ...], wait_s: float) -> Lock | None:
    """An exclusive transaction on an empty SQLite file, which works alike on every platform."""
    folder.mkdir(exist_ok=True)
    holder = sqlite3.connect(
        folder / _digest(name).hex(), wait_s, isolation_level=None, check_same_thread=False
    )
    try:
        holder.execute("PRAGMA journal_mode = MEMORY").close()
        holder.execute("BEGIN EXCLUSIVE").close()
    except sqlite3.Error as error:
        holder.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            return None
        raise
    return holder


def advisory_lock(engine: sa.Engine, name: tuple[str, ...], wait_s: float) -> Lock | None:
    """A PostgreSQL session lock, on a connection that leaves the pool so that closing it frees the lock."""
    key = sa.literal(int.from_bytes(_digest(name), signed=True), sa.BigInteger)
    deadline = time.monotonic() + wait_s
    with contextlib.ExitStack() as stack:
        holder = stack.enter_context(engine.connect())
        while not holder.scalar(sa.select(sa.func.pg_try_advisory_lock(key))):
            if time.monotonic() >= deadline:
                return None
            time.sleep(0.05)
        holder.detach()
        holder.execute(sa.select(*(sa.func.set_config(k, v, False) for k, v in _KEEPALIVES.items())))
        holder.commit()
        stack.pop_all()
    return holder
