"""Messages to bytes and back, within the size limit."""

from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import from_json, to_json

from protocols.errors import MessageError
from protocols.messages import MAX_ID_LENGTH, Message

# "128 KB" is read both ways: we send at most the smaller and take up to the larger.
MAX_SENT_BYTES = 128_000
MAX_RECEIVED_BYTES = 128 * 1024

_DISPENSABLE = ("battery", "time", "expires")

M = TypeVar("M", bound=Message)


def encode(message: Message) -> bytes:
    payload = _dump(message)
    if len(payload) > MAX_SENT_BYTES:
        raise MessageError("too large")
    return payload


def encode_in_parts(message: Message, field: str) -> list[bytes]:
    """Encode, spreading the list in ``field`` over as many messages as the size limit needs."""
    payload, items = _dump(message), getattr(message, field)
    if len(payload) <= MAX_SENT_BYTES or len(items) < 2:
        return [payload]
    halves = items[: len(items) // 2], items[len(items) // 2 :]
    return [
        part for half in halves for part in encode_in_parts(message.model_copy(update={field: half}), field)
    ]


def decode(model: type[M], payload: bytes) -> tuple[M, int]:
    """The message, and how many of its list entries were invalid.

    One bad entry must not cost a gateway its other sensors, nor a bad clock its reading. So an invalid
    battery or time is dropped, an invalid reading becomes an error, and any other invalid entry is left out.
    """
    if len(payload) > MAX_RECEIVED_BYTES:
        raise MessageError("too large")
    try:
        return model.model_validate_json(payload), 0
    except ValidationError as error:
        faults = [fault["loc"] for fault in error.errors(include_url=False, include_input=False)]
    if not all(faults):
        raise MessageError("malformed")
    data = from_json(payload)
    invalid = _salvage(data, faults)
    try:
        return model.model_validate_json(to_json(data)), invalid
    except ValidationError:
        raise MessageError("malformed") from None


def _dump(message: Message) -> bytes:
    return message.model_dump_json(exclude_defaults=True).encode()


def _salvage(data: dict[str, Any], faults: list[tuple[int | str, ...]]) -> int:
    bad_entries: dict[str, set[int]] = {}
    for fault in faults:
        match fault:
            case (str(field),) if field in _DISPENSABLE:
                data.pop(field, None)
            case (str(entries), int(index), str(field)) if field in _DISPENSABLE:
                data[entries][index].pop(field, None)
            case ("sensors" | "readings" as entries, int(index), *_):
                bad_entries.setdefault(str(entries), set()).add(index)
    for entries, indices in bad_entries.items():
        mended = (_as_error(entry) if at in indices else entry for at, entry in enumerate(data[entries]))
        data[entries] = [entry for entry in mended if entry is not None]
    return sum(map(len, bad_entries.values()))


def _as_error(entry: object) -> dict[str, str] | None:
    sensor = entry.get("sensor") if isinstance(entry, dict) else None
    named = isinstance(sensor, str) and 0 < len(sensor) <= MAX_ID_LENGTH and sensor.isprintable()
    return {"sensor": str(sensor), "status": "error"} if named else None
