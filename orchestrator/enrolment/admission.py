"""Finds out by connecting whether the running broker has taken a change of accounts."""

import asyncio
import secrets
import time

from protocols import Broker, BrokerError
from protocols.errors import RefusedError
from protocols.session import Session

RELOAD_WAIT_S = 3.0


async def connect_once(broker: Broker, identifier: str | None = None) -> None:
    """The broker drops any other connection that has this client id."""
    identifier = identifier or f"radiomap{secrets.token_hex(7)}"
    session = Session(broker, broker.addresses[0], lambda *_: None, identifier=identifier)
    try:
        await session.open()
    finally:
        await session.close()


async def comes_to(broker: Broker, *, admitted: bool) -> bool:
    """Whether these credentials are admitted, or else refused, once a reload has had its time."""
    deadline = time.monotonic() + RELOAD_WAIT_S
    while time.monotonic() < deadline:
        try:
            await connect_once(broker)
            if admitted:
                return True
        except BrokerError as error:
            if isinstance(error, RefusedError) and not admitted:
                return True
        await asyncio.sleep(0.1)
    return False
