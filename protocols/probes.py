"""Short connections that find out what an MQTT 3.1.1 connection is never told."""

import asyncio
import contextlib
import selectors
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from protocols.broker import Address, Broker
from protocols.diagnosis import NOT_AUTHORISED
from protocols.errors import BrokerError, HungUpError, RefusedError
from protocols.session import Session
from protocols.streams import stream_to

PROBE_TIMEOUT_S = 3.0


@dataclass(frozen=True)
class Limits:
    """What a broker states to an MQTT 5 client. None where it states nothing."""

    max_qos: int | None = None
    keepalive_s: int | None = None


@dataclass(frozen=True)
class Probe:
    """Connects as ``identifier``, so use it only while that client is not connected.

    aiomqtt shows neither a CONNACK's properties nor a PUBACK's reason. For those, paho is used in a thread.
    """

    broker: Broker
    address: Address
    identifier: str

    async def limits(self) -> Limits:
        """The broker's limits. One without MQTT 5 states none."""
        return await asyncio.to_thread(self._limits)

    async def check_access(self, messages: Mapping[str, bytes]) -> None:
        """Publish with MQTT 5 until one topic is accepted, and raise if the access list forbids them all.

        Under MQTT 3.1.1 a broker acknowledges such a message and drops it. One without MQTT 5 passes.
        """
        if await asyncio.to_thread(self._forbids_all, messages):
            raise RefusedError(
                f"the access list of the broker at {self.address} forbids writing to {[*messages][-1]}: "
                "are the site and the node's name those of the account?"
            )

    async def refuses_retained(self, topic: str, payload: bytes) -> bool:
        """Whether the broker hangs up on a retained will, between two connections that it accepts."""
        outcomes = [await self._outcome((topic, payload, False))]
        if outcomes == ["accepted"]:
            outcomes += [await self._outcome((topic, payload, retain)) for retain in (True, False)]
        return outcomes == ["accepted", "hung up", "accepted"]

    async def _outcome(self, will: tuple[str, bytes, bool]) -> str:
        session = Session(self.broker, self.address, lambda *_: None, identifier=self.identifier, will=will)
        try:
            await session.open(PROBE_TIMEOUT_S)
        except BrokerError as error:
            return "hung up" if isinstance(error, HungUpError) else "failed"
        finally:
            await session.close()
        return "accepted"

    def _limits(self) -> Limits:
        with contextlib.suppress(OSError), self._mqtt5() as (_, next_answer):
            stated = next_answer()[1]
            return Limits(getattr(stated, "MaximumQoS", None), getattr(stated, "ServerKeepAlive", None))
        return Limits()

    def _forbids_all(self, messages: Mapping[str, bytes]) -> bool:
        with contextlib.suppress(OSError), self._mqtt5() as (client, next_answer):
            if next_answer()[0].is_failure:
                return False
            for topic, payload in messages.items():
                client.publish(topic, payload, qos=1)
                if next_answer()[0].value != NOT_AUTHORISED:
                    return False
            return True
        return False

    @contextlib.contextmanager
    def _mqtt5(self) -> Iterator[tuple[paho.Client, Callable[[], tuple[Any, Any]]]]:
        """A client, and a function that waits for the reason and the properties of its next answer."""
        stream, answers = stream_to(self.broker, self.address), list[tuple[Any, Any]]()
        client = paho.Client(
            CallbackAPIVersion.VERSION2, self.identifier, protocol=paho.MQTTv5, reconnect_on_failure=False
        )
        client.on_connect = client.on_publish = lambda *arguments: answers.append(arguments[-2:])
        client.connect_timeout = PROBE_TIMEOUT_S
        client.tls_set_context(cast(Any, stream))
        if username := self.broker.username or self.address.username:
            client.username_pw_set(username, self.address.password or self.broker.password)

        def next_answer() -> tuple[Any, Any]:
            deadline = time.monotonic() + PROBE_TIMEOUT_S
            while not answers:
                if stream.closed or time.monotonic() > deadline:
                    raise TimeoutError
                # paho's own loop cannot wait on a descriptor above 1,023.
                with selectors.DefaultSelector() as selector:
                    selector.register(
                        stream, selectors.EVENT_READ | selectors.EVENT_WRITE * client.want_write()
                    )
                    selector.select(0 if stream.pending() else deadline - time.monotonic())
                try:
                    client.loop_read()
                    client.loop_write()
                except Exception as error:
                    # A broker without MQTT 5 may answer with what paho cannot parse.
                    raise ConnectionError from error
            return answers.pop(0)

        try:
            client.connect(self.address.host, self.address.port, self.broker.keepalive_s)
            yield client, next_answer
        finally:
            client.disconnect()
            stream.close()
