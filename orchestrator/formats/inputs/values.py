"""The values of a survey: their unit, and the numbers among them that are no measurements."""

import shlex

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.tables.columns import (
    known_unit,
    names_a_loss,
    names_a_ratio,
    split_name,
)
from orchestrator.formats.tables.contents import PLACEHOLDERS
from orchestrator.formats.tables.formula_guard import unguard
from orchestrator.formats.tables.numbers import Numbers
from orchestrator.formats.tables.table import Table
from orchestrator.formats.tables.text import listed, quoted
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.units import MAX_LABEL_LENGTH, Unit

DEFAULT_UNIT = "dBm"
MAX_UNITS = 20
_LIKELY_PLACEHOLDERS = (0, 99, 127, 255, -200, -255)
_APART_DB = 25
_MAX_RECEIVED_DBM = 10
_FLOOR_GAP_DB = 10
_REMARKS = {"avg", "average", "mean", "median", "max", "min", "raw", "lte", "nr", "wifi", "measured"}


def header_unit(name: str) -> str | None:
    unit = split_name(name).unit or ("dB" if names_a_ratio(name) else None)
    if (
        unit is None
        or not unit.isprintable()
        or len(unit) > MAX_LABEL_LENGTH
        or unit.lower() in _REMARKS
        or unit[0].isdigit()
    ):
        return None
    return unit


def settle_unit(
    table: Table, column: Numbers, unit_column: int | None, stated: str | None, asked: str | None
) -> Unit:
    """Bring the values to one unit: ``asked`` by the user, else the file's, else dBm if it can be.

    ``stated`` is the header's unit, which holds for the rows that name none of their own.
    """
    if stated and not known_unit(stated) and not Unit(stated).is_decibel and _look_like_dbm(column.values):
        if asked is None:
            table.warnings.append(
                f"{quoted(stated)} in the header was not taken as a unit: if it is, give --unit"
            )
        stated = None
    rows_of = _rows_by_unit(table, column, unit_column, stated)
    usual = max(rows_of, key=lambda label: rows_of[label].sum(), default=None)
    unit = Unit(asked if asked is not None else usual or _unit_by_default(table, column.values))
    for label, rows in rows_of.items():
        source = Unit(label)
        if label.casefold() == unit.label.casefold():
            continue
        if unit.convert(1.0, source) is not None:
            converted = (unit.convert(value, source) for value in column.values[rows].tolist())
            column.values[rows] = [np.inf if value is None else value for value in converted]
            table.warnings.append(f"{rows.sum():,} values in {label} were converted to {unit.label}")
        elif label == usual:
            table.warnings.append(f"the file says {label}, but --unit takes its values as {unit.label}")
        else:
            column.values[rows] = np.inf
            table.warnings.append(f"values in {quoted(label)} cannot be converted to {unit.label}")
    return unit


def out_of_range(values: Floats, unit: Unit) -> Mask:
    placeholder = np.isin(values, PLACEHOLDERS)
    # In a linear unit, -999 is a placeholder only if it stands apart from the data.
    others = np.abs(values[~placeholder & np.isfinite(values) & (values < 0)])
    return np.asarray((np.abs(values) > unit.limit) | (placeholder & (others.max(initial=0) < 500)))


def placeholder_warning(name: str, values: Floats, unit: Unit) -> str | None:
    """Such a value could be real, so it is kept."""
    suspect = np.isin(values, _LIKELY_PLACEHOLDERS)
    others = values[~suspect & np.isfinite(values)]
    if unit.label == "dBm" and len(values) >= 5 and suspect.all():
        return f"every value is {values[0]:g} or the like, which loggers write when they know no signal"
    if not (unit.is_decibel and suspect.any() and len(others) >= 5):
        return None
    apart = values[suspect & ((values > others.max() + _APART_DB) | (values < others.min() - _APART_DB))]
    if not len(apart):
        return None
    numbers = [f"{number:g}" for number in np.unique(apart)]
    return (
        f"{len(apart):,} of the values are exactly {' or '.join(numbers)}, far from all the others: "
        f"if nothing was heard there, give --unheard={numbers[0]}; "
        f"if that means no reading, give --where {shlex.quote(name + '!=' + ','.join(numbers))}"
    )


def floor_warning(values: Floats, unit: Unit) -> str | None:
    """Many receivers write their lowest value for no signal, which is far below what they can hear."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if not unit.is_decibel or len(levels) < 5 or counts[0] < 3 or levels[1] - levels[0] < _FLOOR_GAP_DB:
        return None
    return (
        f"{counts[0]:,} of the values are exactly {levels[0]:g}, well below all the others: "
        f"if nothing was heard there, give --unheard={levels[0]:g}"
    )


def transmit_warning(name: str, values: Floats, unit: Unit) -> str | None:
    if not (unit.label == "dBm" and len(values) and values.min() > _MAX_RECEIVED_DBM):
        return None
    if {"power", "eirp", "erp"}.isdisjoint(split_name(name).words):
        return (
            f"{quoted(name)} holds {values.min():g} to {values.max():g}, which is too strong to have been "
            "received in dBm: if the minus signs were left out, add them, or else name the unit with --unit"
        )
    return f"{quoted(name)} is too strong to have been received: a list of transmitters is no survey"


def loss_warning(name: str, values: Floats) -> str | None:
    if not names_a_loss(name) or not (values > 0).any():
        return None
    return (
        f"{quoted(name)} seems to be a loss, but sources and coverage take higher values as stronger: "
        "negate it, or subtract it from the transmit power"
    )


def mark_unheard(column: Numbers, code: float) -> None:
    """Put readings of ``code`` below the floor. If it cannot be that floor, they lose their value."""
    unheard = column.values == code
    column.bounded[unheard] = True
    gap = column.values[~unheard & np.isfinite(column.values)].min(initial=np.inf) - code
    # If the signal often faded to this level, some readings would lie just above it.
    stand_in = gap >= _FLOOR_GAP_DB and unheard.mean() > 0.1
    floorless = unheard & (code in PLACEHOLDERS or code <= -200 or gap < 0 or stand_in)
    column.values[floorless] = np.nan


def _rows_by_unit(
    table: Table, column: Numbers, unit_column: int | None, stated: str | None
) -> dict[str, Mask]:
    numeric = np.isfinite(column.values)
    labels = table.column(unit_column)
    named = set() if unit_column is None else set(labels[numeric].tolist()) - {""}
    if named and not _are_units(table, named, column.values[numeric]):
        named, labels = set(), table.column(None)
    if len(named | column.units.keys()) > MAX_UNITS:
        raise InputError(
            f"{table.path} has values in too many units: {listed(map(quoted, named | set(column.units)))}"
        )
    for label, rows in column.units.items():
        labels[rows] = label
    rows_of: dict[str, Mask] = {}
    for label in sorted(named | column.units.keys() | {""}):
        name, matching = unguard(label) or stated, (labels == label) & numeric
        if name and matching.any():
            name = known_unit(name) or name
            rows_of[name] = rows_of.get(name, False) | matching
    # One cell such as "-71x" is a slip of the hand, not the unit of all the bare numbers around it.
    bare = int(((labels == "") & numeric).sum()) if stated is None else 0
    for name in [name for name, rows in rows_of.items() if not known_unit(name) and rows.sum() < bare]:
        column.values[rows_of.pop(name)] = np.nan
    if bare and len(rows_of) > 1:
        raise InputError(
            f"{table.path} has values in {' and '.join(rows_of)} and others without a unit: add it"
        )
    return rows_of


def _look_like_dbm(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known) and -200 < np.median(known) < -20)


def _are_units(table: Table, labels: set[str], values: Floats) -> bool:
    """A column named "unit" may as well tell which instrument measured, or in which flat."""
    if any(map(known_unit, labels)) or {"round", "status", "score"} <= set(table.header):
        return True
    return not any(label.isdigit() for label in labels) and len(labels) == 1 and bool(np.median(values) >= 0)


def _unit_by_default(table: Table, values: Floats) -> str:
    known = values[np.isfinite(values) & ~np.isin(values, PLACEHOLDERS)]
    # A zero may well stand for no signal, and so decides nothing.
    if (known > 0).sum() <= (known < 0).sum():
        return DEFAULT_UNIT
    table.warnings.append(
        "the file names no unit and its values are too high for dBm, so they were taken as linear: "
        "name the unit with --unit"
    )
    return "linear"
