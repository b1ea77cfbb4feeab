"""Questions about a table of readings that need no model: its names, its scans, its strongest signal."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from orchestrator.mapping.data.arrays import Indices, Texts
from orchestrator.mapping.data.readings import BLANKS, Readings

_NUMBER = re.compile(r"-?\d{1,9}(?:\.\d{1,9})?")
_BELOW_GROUND = re.compile(r"(b|ug|basement|lg)[ _-]?\d*", re.IGNORECASE)
_GROUND = re.compile(r"g|gf|eg|ground( floor)?", re.IGNORECASE)


def is_layered(readings: Readings) -> bool:
    """Whether the readings are of several transmitters or floors. A scan that heard nothing names none."""
    if _varies(readings.floors):
        return True
    return _varies(readings.transmitters) and _varies(
        readings.transmitters[~readings.below_floor | (readings.transmitters != "")]
    )


def layers_of(readings: Readings) -> list[Indices]:
    """The rows of each transmitter on each floor.

    Scans that heard nothing join a floor's main transmitter.
    """
    (ids, transmitter), (floors, floor) = coded(readings.transmitters), coded(readings.floors)
    if len(ids) > 1 and ids[0] == "":
        counts = np.zeros((len(floors), len(ids)))
        np.add.at(counts, (floor, transmitter), ~readings.below_floor)
        transmitter = np.where(
            readings.below_floor & (transmitter == 0), counts.argmax(axis=1)[floor], transmitter
        )
    layer = transmitter * len(floors) + floor
    order = np.argsort(layer, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(layer[order])) + 1)


def strongest(readings: Readings, transmitters: Collection[str] | None = None) -> Readings:
    """One row for each scan, in their order: its strongest reading, among these ids or labels if given.

    A scan is one sensor's reply in one round, or else all rows at one position, floor and time. One that
    heard none of the ``transmitters`` is below the floor, which is taken to be nearly the weakest reading.
    """
    if not len(readings) or not (transmitters or (readings.transmitters != "").any()):
        return readings
    wanted = np.ones(len(readings), bool)
    if transmitters:
        wanted = _among(readings.transmitters, transmitters) | _among(readings.labels, transmitters)
        wanted |= readings.below_floor & (readings.transmitters == "")
    texts = [readings.nodes, readings.sensors, readings.floors]
    texts.append(np.where(readings.sensors == "", readings.times, ""))
    keys = np.column_stack([readings.positions, readings.rounds, *(coded(text)[1] for text in texts)])
    _, first, scan = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    scan = scan.ravel()
    order = np.lexsort(
        (coded(readings.transmitters)[1], -readings.values, readings.below_floor, ~wanted, scan)
    )
    rows = order[np.searchsorted(scan[order], np.argsort(first))]
    chosen, unheard = readings.take(rows), ~wanted[rows]
    if not unheard.any():
        return chosen
    known = readings.values[np.isfinite(readings.values)]
    floor = np.quantile(known, 0.01, method="lower") if len(known) else np.nan
    return replace(
        chosen,
        values=np.where(unheard, floor, chosen.values),
        below_floor=chosen.below_floor | unheard,
        transmitters=np.where(unheard, BLANKS["transmitters"], chosen.transmitters),
        labels=np.where(unheard, BLANKS["labels"], chosen.labels),
    )


def coded(texts: Texts) -> tuple[list[str], Indices]:
    """The distinct texts in sorted order, and each row's index among them."""
    if len(texts) and not _varies(texts):
        return [texts[0]], np.zeros(len(texts), np.intp)
    rows = texts.tolist()
    names = sorted(set(rows))
    index = {name: number for number, name in enumerate(names)}
    return names, np.fromiter(map(index.__getitem__, rows), np.intp, len(rows))


def storey(name: str) -> float | None:
    """The number by which a floor or height is ordered, where its name has one.

    >>> [storey(name) for name in ("B2", "G", "F3", "level-4", "-1", "30 m", "roof")]
    [-2.0, 0.0, 3.0, 4.0, -1.0, 30.0, None]
    """
    name = name.strip()
    if _GROUND.fullmatch(name):
        return 0.0
    number = _NUMBER.search(name)
    if _BELOW_GROUND.fullmatch(name):
        return -abs(float(number[0])) if number else -1.0
    if not number:
        return None
    return abs(float(number[0])) if name[: number.start()][-1:].isalpha() else float(number[0])


def _varies(texts: Texts) -> bool:
    return len(texts) > 1 and texts.strides != (0,) and bool((texts != texts[0]).any())


def _among(texts: Texts, wanted: Collection[str]) -> np.ndarray:
    names, codes = coded(texts)
    return np.array([bool(name) and name in wanted for name in names])[codes]
