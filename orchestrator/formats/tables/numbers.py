"""Numbers as people write them. A spelling with two meanings is settled by evidence or by the user."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.tables.table import Table
from orchestrator.formats.tables.text import quoted
from orchestrator.mapping.data.arrays import Floats, Mask, Texts

MAX_NUMBER_LENGTH = 80
DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}
MISSING = {"", "n/a", "na", "n.a.", "nan", "null", "none", "nil", "-", "--", "---", "–", "—", "?", "#n/a"}

_PLAIN_SIGNS = str.maketrans("−–—‐‑‒－\xa0\u202f\u2009’′″”º˚", "-------   ''\"\"°°", "\u200b\u200e\u200f")
_NUMBER = re.compile(
    r"'?(?P<below><=?|≤)? *(?P<sign>[-+]?) *"
    r"(?P<digits>(?:\d{1,3}(?:[ ']\d{3})+(?!\d)|\d|(?=[.,]\d))[\d.,]*)(?P<exponent>[eE][-+]?\d{1,3})? *"
    r"(?P<unit>(?:[^\W\d_]|[%°])[^\s\d]{0,15}(?:\d(?<=m\d))?)?"
)
_SEXAGESIMAL = re.compile(
    r"(?P<before>[NSEW]?) *(?P<sign>[-+]?)(?P<degrees>\d{1,5}(?:[.,]\d+)?) *(?:°|deg|:| |$|(?=[NSEW]))"
    r"(?: *(?P<minutes>[0-5]?\d(?:[.,]\d+)?) *(?:'|:| |$|(?=[NSEW])))?"
    r"""(?: *(?P<seconds>[0-5]?\d(?:[.,]\d+)?) *(?:"|'')?)? *(?P<after>[NSEW]?)"""
)
_ACCOUNTING = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\d?\{mark}\d{{2}})*?(?:\{mark}\d{{3}})+") for mark in ".,"}
_TWO_WAYS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}


@dataclass
class Numbers:
    """A column. ``values`` is NaN where a cell is no number, and ``units`` holds the rows of each unit seen.

    ``bounded`` marks cells such as ``<-120``, and ``accounting`` says that some were written as ``(71)``.
    """

    values: Floats
    bounded: Mask
    accounting: bool = False
    units: dict[str, list[int]] = field(default_factory=dict)
    marks: Counter[str] = field(default_factory=Counter)
    # The rows whose one mark could be a decimal mark or a thousands mark, by that mark.
    unsettled: dict[str, list[int]] = field(default_factory=dict)


def read_numbers(table: Table, kinds: Sequence[tuple[int, str]], decimal: str | None) -> list[Numbers]:
    """Read columns together, because one column may show what a comma means in another.

    A column's kind is ``lat``, ``lon``, ``small`` for a quantity that never reaches 1,000, or ``any``.
    """
    if decimal is not None and decimal not in DECIMAL_MARKS:
        raise InputError(f"--decimal takes point or comma, not {quoted(decimal)}")
    columns = [_parse_column(table.column(index), kind) for index, kind in kinds]
    in_file = {mark for column in columns for mark in column.marks}
    for (index, kind), column in zip(kinds, columns, strict=True):
        note = f"in {quoted(table.header[index])}, numbers such as (5) or 5- were read as negative"
        if column.accounting and note not in table.warnings:
            table.warnings.append(note)
        for mark, rows in column.unsettled.items() if kind == "any" else ():
            meaning = (
                DECIMAL_MARKS[decimal] if decimal else _decimal_mark(mark, column, in_file, table.delimiter)
            )
            if meaning is None:
                raise InputError(
                    f"{table.place(rows[0])}: in {quoted(str(table.cells[rows[0], index]))} "
                    f"the {mark!r} could mark decimals or thousands: "
                    "give the decimal mark with --decimal point or --decimal comma"
                )
            if meaning != mark:
                column.values[rows] = (column.values[rows] * 1000).round()
    return columns


def unmistakable(number: str) -> str:
    """A number that its format stores as one, spelt so that its point cannot pass for a thousands mark.

    >>> unmistakable("1.234"), unmistakable("1.23")
    ('1.2340', '1.23')
    """
    return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() else number


def is_missing(cells: Texts) -> Mask:
    return np.array([cell.lower() in MISSING for cell in cells.tolist()], bool)


def _decimal_mark(mark: str, column: Numbers, in_file: set[str], delimiter: str) -> str | None:
    if len(column.marks) == 1:
        return next(iter(column.marks))
    if column.marks or len(column.unsettled) > 1:
        return None
    if in_file == {mark}:
        return mark
    return "." if mark == "." and not in_file and delimiter != ";" else None


def _parse_column(cells: Texts, kind: str) -> Numbers:
    column = Numbers(np.full(len(cells), np.nan), np.zeros(len(cells), bool))
    commas = np.strings.find(cells, ",") >= 0
    pointed = np.strings.replace(cells, ",", ".") if commas.any() else cells
    column.values[:] = _floats(pointed)
    # Python reads 1_000 as a number, and no spreadsheet does.
    column.values[np.strings.find(cells, "_") >= 0] = np.nan
    _note_marks(column, pointed, commas)
    odd = np.flatnonzero(np.isnan(column.values) & (cells != ""))
    for row, text in zip(odd.tolist(), cells[odd].tolist(), strict=True):
        _parse_cell(column, row, text, kind)
    return column


def _floats(cells: Texts) -> Floats:
    try:
        with np.errstate(over="ignore"):
            return cells.astype(float)
    except ValueError:
        return np.fromiter(map(_float, cells.tolist()), float, len(cells))


def _float(text: str) -> float:
    try:
        return float(text) if text[-1:].isdigit() else math.nan
    except ValueError:
        return math.nan


def _note_marks(column: Numbers, pointed: Texts, commas: Mask) -> None:
    """For the plain cells, at array speed, what ``_parse_cell`` notes for the others."""
    point = np.strings.find(pointed, ".")
    marked = (point >= 0) & np.isfinite(column.values)
    size = np.abs(column.values)
    two_ways = marked & (np.strings.str_len(pointed) - point == 4) & (size >= 1) & (size < 1000)
    two_ways[two_ways] = np.strings.isdigit(
        np.strings.replace(np.strings.lstrip(pointed[two_ways], "+-"), ".", "")
    )
    for mark, rows in ((",", commas), (".", ~commas)):
        if count := int((marked & rows & ~two_ways).sum()):
            column.marks[mark] += count
        if (two_ways & rows).any():
            column.unsettled[mark] = np.flatnonzero(two_ways & rows).tolist()


def _parse_cell(column: Numbers, row: int, text: str, kind: str) -> None:
    if len(text) > MAX_NUMBER_LENGTH:
        return
    text = text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_PLAIN_SIGNS)).strip()
    if text.startswith('="'):
        text = text[1:].strip('"')
    if text[-1:] in ")-" and (negative := _ACCOUNTING.fullmatch(text)):
        text, column.accounting = "-" + (negative[1] or negative[2]), True
    if kind in ("lat", "lon"):
        column.values[row] = _degrees(text.lstrip("'"), "NS" if kind == "lat" else "EW")
        return
    match = _NUMBER.fullmatch(text)
    if not match:
        return
    below, sign, digits, exponent, unit = match.groups("")
    spaced, digits = digits, digits.replace(" ", "").replace("'", "")
    mark = max(".,", key=digits.rfind)
    if digits.count(mark) > 1:
        mark = _OTHER[mark]
    whole, _, fraction = digits.partition(mark)
    if not whole.isdigit() and whole and not _GROUPED[_OTHER[mark]].fullmatch(whole):
        return
    value = _float(f"{sign}{whole.replace(_OTHER[mark], '')}.{fraction or 0}{exponent}")
    if math.isnan(value):
        return
    column.values[row], column.bounded[row] = value, bool(below)
    if not exponent and _TWO_WAYS.fullmatch(spaced):
        column.unsettled.setdefault(mark, []).append(row)
    elif not digits.isdigit():
        column.marks[mark] += 1
    if unit:
        column.units.setdefault(unit, []).append(row)


def _degrees(text: str, hemispheres: str) -> float:
    """
    >>> _degrees("33°52'30\\"S", "NS"), _degrees("W 78,5°", "EW")
    (-33.875, -78.5)
    """
    match = _SEXAGESIMAL.fullmatch(text.upper().replace("DEG", "°"))
    if not match:
        return math.nan
    parts = [part.replace(",", ".") for part in match.group("degrees", "minutes", "seconds") if part]
    letter = match["before"] + match["after"]
    contradicts = (
        len(letter) > 1 or letter not in hemispheres or (match["sign"] == "-" and letter in ("N", "E"))
    )
    if contradicts or any("." in part for part in parts[:-1]):
        return math.nan
    size = sum(float(part) / 60**place for place, part in enumerate(parts))
    return -size if match["sign"] == "-" or letter in ("S", "W") else size
