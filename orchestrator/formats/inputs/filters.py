"""``--where``: keep the rows that meet a condition."""

import fnmatch
import operator
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.options import ReadOptions
from orchestrator.formats.tables.columns import name_rank
from orchestrator.formats.tables.formula_guard import unguard
from orchestrator.formats.tables.numbers import read_numbers
from orchestrator.formats.tables.roles import column_named
from orchestrator.formats.tables.table import Table
from orchestrator.formats.tables.text import listed, quoted
from orchestrator.mapping.data.arrays import Indices, Mask, Texts

_CONDITION = re.compile(r"(.+?)(!=|<=|>=|==?|<|>)(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class NothingLeftError(InputError):
    """No row of a file meets the conditions, which others of the survey's files still may."""


@dataclass(frozen=True)
class Choice:
    """Which rows are of the transmitters that ``--where`` asks for.

    ``scans`` numbers each row's scan, and ``beside_wanted`` marks the scans that listed a wanted one.
    ``unmet`` is the message for a file that has none. ``by_network_name`` says that only SSIDs were asked
    for, which every Wi-Fi receiver listens for.
    """

    wanted: Mask
    scans: Indices
    beside_wanted: Mask
    unmet: str = ""
    by_network_name: bool = False

    @classmethod
    def of(cls, wanted: Mask, unmet: str = "", by_network_name: bool = False) -> Self:
        """With each row as a scan of its own."""
        return cls(wanted, np.arange(len(wanted)), wanted, unmet, by_network_name)

    def in_scans(self, scans: Indices) -> Self:
        return replace(self, scans=scans, beside_wanted=np.isin(scans, scans[self.wanted]))

    def take(self, rows: Mask) -> Self:
        return replace(
            self, wanted=self.wanted[rows], scans=self.scans[rows], beside_wanted=self.beside_wanted[rows]
        )


def filter_rows(
    table: Table, options: ReadOptions, describes_transmitter: Callable[[int], bool]
) -> tuple[Table, Choice]:
    """Conditions on columns that describe the transmitter only mark rows. The others remove them."""
    conditions = []
    for condition in options.where:
        match = _CONDITION.fullmatch(condition)
        if not match:
            raise InputError(f"--where takes a condition such as PCI=7 or 'hdop<2', not {quoted(condition)}")
        index = column_named(table, match[1].strip())
        conditions.append((describes_transmitter(index), condition, index, match[2], match[3].strip()))
    wanted, unmet, marking = np.ones(len(table), bool), "", []
    for marks, condition, index, sign, operand in sorted(conditions, key=lambda each: each[0]):
        cells = table.column(index)
        if sign in _ORDERS:
            keep = _compare(table, index, sign, operand, options.decimal)
        else:
            keep = _equal(cells, operand) ^ (sign == "!=")
        if not (unmet or (keep & wanted).any()):
            common = listed((quoted(text) for text, _ in Counter(cells[wanted].tolist()).most_common()), 12)
            unmet = f"{table.path}: no row is left by --where {quoted(condition)}: the column holds {common}"
        if marks:
            wanted &= keep
            marking.append(table.header[index])
        elif unmet:
            raise NothingLeftError(unmet)
        else:
            table, wanted = table.take(keep), wanted[keep]
    return table, Choice.of(wanted, unmet, all(name_rank("label", name) is not None for name in marking))


def _equal(cells: Texts, operand: str) -> Mask:
    """The operand is a list, unless a cell holds it whole. ``*`` is any text, and case does not count."""
    texts = cells.tolist()
    distinct = set(texts)
    by_key: dict[str, set[str]] = {}
    for text in distinct:
        by_key.setdefault(_key(text), set()).add(text)
    wanted: set[str] = set()
    whole = any(text.casefold() == operand.casefold() for text in distinct)
    for item in [operand] if whole else map(str.strip, operand.split(",")):
        keys = [_key(item)]
        if "*" in item:
            keys = fnmatch.filter(by_key, re.sub(r"[\[?]", r"[\g<0>]", keys[0]))
        wanted.update(*(by_key.get(key, ()) for key in keys))
    return np.fromiter(map(wanted.__contains__, texts), bool, len(texts))


def _key(text: str) -> str:
    """7.0 is 7, as written by a program that had empty cells in the column; but 007 is another id."""
    text = unicodedata.normalize("NFC", unguard(text)).casefold()
    if re.fullmatch(r"-?\d+(\.\d+|,\d\d?)", text):
        return text.replace(",", ".").rstrip("0").rstrip(".")
    return text


def _compare(table: Table, index: int, sign: str, operand: str, decimal: str | None) -> Mask:
    if _ISO_DATE.match(operand):
        limit = operand.replace(" ", "T")
        times = (text.replace(" ", "T")[: len(limit)] for text in table.column(index).tolist())
        return np.array([bool(_ISO_DATE.match(time)) and _ORDERS[sign](time, limit) for time in times], bool)
    try:
        number = float(operand.replace("−", "-"))
    except ValueError:
        raise InputError(
            f"--where {sign} takes a number or a date such as 2026-05-31, not {quoted(operand)}"
        ) from None
    (column,) = read_numbers(table, [(index, "any")], decimal)
    return np.asarray(_ORDERS[sign](column.values, number))
