"""Turns a sensor's answer into a reading in the campaign's terms."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from orchestrator.campaign.engine.events import Heard
from orchestrator.campaign.engine.ledger import Ledger
from orchestrator.campaign.engine.setup import Setup
from orchestrator.campaign.result import Reading, ReadingKey
from orchestrator.errors import InputError
from orchestrator.mapping import Unit
from orchestrator.mapping.data.layout import NO_FIX_DEGREES
from protocols.messages import SensorReading

# A node's own time is kept only where its clock is plausibly right.
_OLDEST, _NEWEST = timedelta(hours=1), timedelta(minutes=1)


def book_reply(
    setup: Setup, ledger: Ledger, event: Heard, ignored: Counter[str]
) -> tuple[dict[ReadingKey, Reading], bool]:
    """Enter a message of the open round. Gives its new readings, and whether it held any news."""
    kept, is_news, limit = {}, False, setup.max_readings_per_sensor
    for answer in event.message.readings:
        index, transmitter = ledger.asked.get((event.node, answer.sensor)), answer.transmitter or ""
        if index is None:
            ignored["not asked for"] += 1
        elif ledger.has_heard(index, transmitter):
            ignored["duplicate"] += 1
        elif (slot := ledger.slot_of[index]).filled and index not in ledger.answers:
            ignored["already replaced"] += 1
            ledger.late.add(index)
        elif ledger.entries(index) >= limit:
            ignored["past the limit of readings from one sensor"] += 1
        else:
            is_news = True
            result = admit(
                setup, index, answer, round_number=ledger.number, score=slot.score, received=event.time
            )
            if isinstance(result, Reading):
                ledger.fill(index, result)
                kept[ReadingKey(ledger.number, index, transmitter)] = result
            else:
                ledger.fail(index, transmitter, result)
                if transmitter:
                    ignored[f"one transmitter's {result.partition(',')[0]}"] += 1
    return kept, is_news


def admit(
    setup: Setup, index: int, answer: SensorReading, *, round_number: int, score: float, received: datetime
) -> Reading | str:
    """The reading, or why the answer holds none."""
    if answer.status == "error":
        return "sensor error"
    roster, value = setup.roster, answer.value
    if value is not None:
        if answer.unit not in (None, setup.unit.label):
            source = _unit(str(answer.unit))
            if source is None:
                return "wrong unit"
            if (value := setup.unit.convert(value, source)) is None:
                return f"wrong unit, {source.label} for {setup.unit.label}"
        value += float(roster.offsets[index])
        if not abs(value) <= setup.unit.limit:
            return "impossible value"
    position = None if roster.pinned[index] else answer.position(geographic=roster.geographic)
    if position is None or (roster.geographic and max(map(abs, position)) < NO_FIX_DEGREES):
        east, north = roster.positions[index].tolist()
        position = east, north
    time = received
    if answer.time is not None and -_NEWEST <= received - answer.time <= _OLDEST:
        time = answer.time.astimezone(UTC)
    node, sensor = roster.key(index)
    below_floor, layer = answer.status == "below_floor", (answer.transmitter, roster.floor(index))
    return Reading(node, sensor, position, value, below_floor, round_number, time, score, *layer)


@lru_cache(maxsize=64)
def _unit(label: str) -> Unit | None:
    try:
        return Unit(label)
    except InputError:
        return None
