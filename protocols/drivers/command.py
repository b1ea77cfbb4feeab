"""Any shell command that prints a number, or JSON."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from protocols.drivers.programs import MeasurementError, run_program
from protocols.drivers.reports import Report, parse_report
from protocols.messages import Measurement

MAX_VARIABLES = 64

_NAME = re.compile(r"[A-Za-z0-9_]{1,64}")
# Harmless even unquoted or under eval: one word, with no pattern or path, and not an option.
_WORD = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.:+-]{0,127}|-[0-9][0-9.e+-]{0,30}")
_READING = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:[^\W\d_]|[%/]){1,32})?")


@dataclass(frozen=True)
class Command:
    """``text`` is the owner's own, and the only text that the shell ever parses."""

    text: str
    timeout_s: float

    async def __call__(self, params: Mapping[str, Any]) -> Measurement | Report:
        printed = await run_program(
            ["/bin/sh", "-c", self.text],
            name="the command",
            timeout_s=self.timeout_s,
            variables=as_variables(params),
            stdin=json.dumps(params).encode() + b"\n",
        )
        return parse_report(printed) if printed.rstrip().endswith(("}", "]")) else parse_reading(printed)


def as_variables(params: Mapping[str, Any]) -> dict[str, str]:
    """The parameters that are safe in a shell, as environment variables.

    >>> as_variables({"frequency_hz": 868.1e6, "note": "two words"})
    {'RADIOMAP_PARAM_FREQUENCY_HZ': '868100000'}
    """
    variables: dict[str, str] = {}
    for name, value in params.items():
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        text = value if isinstance(value, str) else json.dumps(int(value) if whole else value)
        plain = value is not None and _NAME.fullmatch(name) and _WORD.fullmatch(text)
        if plain and len(variables) < MAX_VARIABLES:
            variables[f"RADIOMAP_PARAM_{name.upper()}"] = text
    return variables


def parse_reading(printed: str) -> Measurement:
    """The last line is a number with an optional unit, or ``below_floor``. Anything looser is refused."""
    line = printed.strip().rpartition("\n")[2].strip()[:200].replace("−", "-")
    if line == "below_floor":
        return Measurement(status="below_floor")
    try:
        if match := _READING.fullmatch(line):
            return Measurement(value=float(match[1]), unit=match[2])
    except ValidationError:
        pass
    raise MeasurementError(
        f"the command's last line is {line[:80]!r}, not a number such as -71.5"
        if line
        else "the command printed nothing"
    )
