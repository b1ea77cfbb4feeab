"""GeoJSON, one feature at a time, so that a city's buildings need not be held as Python objects."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.tables.columns import METRES
from orchestrator.ground.masks import named_crs
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.layout import MAX_METRES

MAX_SCENE_MB = 200
MAX_FEATURE_MB = 20
MAX_FEATURES = 2_000_000
_MAX_DEPTH = 8
_NAME_LENGTH = 80
_DECODER = json.JSONDecoder(strict=False)
_BETWEEN = re.compile(r"[\s,:\x1e]*")
_LENGTH = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)) *([a-z]*|'|\")(?: *(\d+)\")?(?:;.*)?")
_LENGTHS_M = METRES | {"meter": 1.0, "metre": 1.0, "'": 0.3048, "in": 0.0254, '"': 0.0254}

Properties = dict[str, Any]


class Features:
    """The properties and geometry of each feature. ``crs`` is known once they have all been taken.

    The text is a collection, or any number of features or geometries, as in GeoJSON lines.
    """

    def __init__(self, text: str) -> None:
        self._text, self._at = text, 0
        self.crs: str | None = None

    def __iter__(self) -> Iterator[tuple[Properties, Any]]:
        try:
            for count, feature in enumerate(self._features()):
                if count >= MAX_FEATURES:
                    raise InputError(f"it has more than the limit of {MAX_FEATURES:,} features")
                if isinstance(feature, dict):
                    given = feature.get("properties")
                    named = given.items() if isinstance(given, dict) else ()
                    yield {key.strip().lower(): each for key, each in named}, feature.get("geometry", feature)
        except json.JSONDecodeError as error:
            line = self._text.count("\n", 0, self._at) + error.lineno
            raise InputError(f"it is not valid GeoJSON: line {line}: {error.msg}") from None
        except RecursionError:
            raise InputError("it is nested too deeply") from None

    def _features(self) -> Iterator[Any]:
        while self._next():
            if self._next() == "[":
                yield from self._items()
                continue
            if self._next() != "{":
                raise json.JSONDecodeError("Expecting an object", "", 0)
            self._at += 1
            members: dict[str, Any] = {}
            while self._next() != "}":
                key = str(self._value())
                if key == "features" and self._next() == "[":
                    members[key] = None
                    yield from self._items()
                else:
                    members[key] = self._value()
            self._at += 1
            self.crs = named_crs(members.get("crs")) or self.crs
            if "features" not in members:
                yield members

    def _items(self) -> Iterator[Any]:
        self._at += 1
        while self._next() != "]":
            yield self._value()
        self._at += 1

    def _next(self) -> str:
        """The next character that means anything, or nothing at the end."""
        between = _BETWEEN.match(self._text, self._at)
        self._at = between.end() if between else self._at
        return self._text[self._at : self._at + 1]

    def _value(self) -> Any:
        """Decoded from a growing slice, which bounds the memory that one value can take."""
        self._next()
        for size in (2_000, 50_000, 1_000_000, MAX_FEATURE_MB * 1_000_000):
            try:
                value, length = _DECODER.raw_decode(self._text[self._at : self._at + size])
            except ValueError as error:
                if not isinstance(error, json.JSONDecodeError):
                    raise InputError("it has a number with thousands of digits") from None
                if self._at + size >= len(self._text):
                    raise
                failure = error
            else:
                self._at += length
                return value
        if failure.pos < size - 1000:
            raise failure
        raise InputError(f"one of its features is larger than the limit of {MAX_FEATURE_MB} MB")


def shapes(geometry: Any, depth: int = _MAX_DEPTH) -> Iterator[tuple[str, Any]]:
    """The type and the coordinates of each single shape in a geometry."""
    if not isinstance(geometry, dict) or not depth:
        return
    kind, coordinates, inner = (
        str(geometry.get("type")),
        geometry.get("coordinates"),
        geometry.get("geometries"),
    )
    if isinstance(inner, list):
        for each in inner:
            yield from shapes(each, depth - 1)
    elif isinstance(coordinates, list) and kind.startswith("Multi"):
        yield from ((kind.removeprefix("Multi"), each) for each in coordinates if isinstance(each, list))
    elif isinstance(coordinates, list):
        yield kind, coordinates


def corners_of(points: Any) -> Floats | None:
    """None unless they are all pairs of finite numbers."""
    try:
        pairs = [(float(point[0]), float(point[1])) for point in points if isinstance(point, list)]
    except (TypeError, ValueError, IndexError, OverflowError):
        return None
    pairs = [(x, y) for x, y in pairs if abs(x) <= MAX_METRES and abs(y) <= MAX_METRES]
    return np.array(pairs, float) if pairs and len(pairs) == len(points) else None


def label(properties: Properties, *keys: str) -> str:
    """The first of these properties that has a value, as a name."""
    for value in map(properties.get, keys):
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, str | int | float) and (text := " ".join(str(value)[:_NAME_LENGTH].split())):
            return "".join(filter(str.isprintable, text))
    return ""


def amount(value: Any, units: dict[str, float] = _LENGTHS_M, bare: float = 1.0) -> float:
    """A number, or text with a unit, in metres unless other ``units`` are given. NaN if it is neither.

    >>> amount(12), amount("12,5 m"), amount("30 cm"), round(amount("10'6\\""), 2), amount("tall")
    (12.0, 12.5, 0.3, 3.2, nan)
    """
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value * bare if abs(value) < MAX_METRES else np.nan
    match = _LENGTH.fullmatch(value[:40].strip().lower()) if isinstance(value, str) else None
    if match is None:
        return np.nan
    factor = units.get(match[2], np.nan) if match[2] else bare
    return float(match[1].replace(",", ".")) * factor + 0.0254 * int(match[3] or 0)


def counted(path: Path, doubts: Counter[str]) -> list[str]:
    """A warning for each kind of doubt."""
    return [f"{path.name}: {cause}: {count:,}" for cause, count in doubts.items() if count]
