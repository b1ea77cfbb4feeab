"""What a broker retains of nodes: their own messages, and the marks of those that are retired."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from protocols import Broker, BrokerError
from protocols.link import Link
from protocols.topics import Topics

NODES_PER_REQUEST = 100


@dataclass(frozen=True)
class Survey:
    """The nodes that have any message or mark, those whose state is online, and those marked as retired."""

    known: set[str]
    online: set[str]
    retired: set[str]


class Retained:
    """Connected for as long as it is entered. It needs the orchestrator's rights."""

    def __init__(self, broker: Broker, site: str) -> None:
        self._topics = Topics(site)
        self._found: dict[str, bytes] = {}
        self._link = Link(broker, {}, self._note, wait_s=0.0)

    async def __aenter__(self) -> Self:
        await self._link.__aenter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._link.__aexit__()

    async def survey(self, nodes: Sequence[str]) -> Survey:
        """What the broker retains of these nodes."""
        found = await self._fetch(nodes)
        return Survey(
            known={self._topics.split(topic)[1] for topic in found},
            online={node for node in nodes if found.get(self._topics.node(node, "state")) == b"online"},
            retired={node for node in nodes if self._topics.retired(node) in found},
        )

    async def retire(self, nodes: Sequence[str]) -> None:
        """Clear their messages and mark them, so that no store or fleet file adds them to a run again."""
        marks = {self._topics.retired(node) for node in nodes}
        # The marks come first, so that a repeat of an interrupted command still knows the nodes.
        for mark in sorted(marks):
            await self._link.publish(mark, b"retired", retain=True)
        # Also where nothing is retained, a running orchestrator must hear the empty announcement.
        left = {
            self._topics.node(node, leaf) for node, leaf in itertools.product(nodes, ("announce", "state"))
        }
        # The will of a node that has just been thrown off may come after the first pass.
        for _ in range(3):
            for topic in sorted(left):
                await self._link.publish(topic, b"", retain=True)
            if not (left := (await self._fetch(nodes)).keys() - marks):
                break
        else:
            raise BrokerError(f"the broker still retains {min(left)}: may this account write there?")

    async def unmark(self, nodes: Sequence[str]) -> None:
        """Let a store or fleet file add these nodes again."""
        for node in sorted((await self.survey(nodes)).retired):
            await self._link.publish(self._topics.retired(node), b"", retain=True)

    async def _fetch(self, nodes: Sequence[str]) -> dict[str, bytes]:
        """The start of each retained payload, by topic."""
        self._found = {}
        for start in range(0, len(nodes), NODES_PER_REQUEST):
            some = nodes[start : start + NODES_PER_REQUEST]
            filters = [self._topics.node(node, "#") for node in some] + list(map(self._topics.retired, some))
            await self._link.fetch_retained(filters, qos=0)
            await self._link.drain()
            await self._link.forget(filters)
        return self._found

    def _note(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self._found[topic] = payload[:32]
