"""Columns of names, which stay text."""

import re
import unicodedata
import zlib
from collections.abc import Callable

import numpy as np

from orchestrator.formats.tables.formula_guard import unguard
from orchestrator.formats.tables.numbers import MISSING
from orchestrator.formats.tables.roles import describe_column
from orchestrator.formats.tables.table import Table
from orchestrator.mapping.data.arrays import TEXT, Indices, Texts
from orchestrator.mapping.data.rows import coded

MAX_ID_LENGTH = 200
# What Android and modems write for a cell or an access point that they have not identified.
_UNIDENTIFIED = MISSING | {
    *("-1", "2147483647", "9223372036854775807", "268435455", "4294967295", "68719476735"),
    *("ffffffff", "0xffffffff", "unknown", "00:00:00:00:00:00", "02:00:00:00:00:00", "ff:ff:ff:ff:ff:ff"),
}


def read_ids(table: Table, index: int | None) -> Texts:
    """Text as it was before it was guarded against spreadsheets, by this program or as ``="007"``."""
    cells = table.column(index)
    if index is not None:
        marked = (np.strings.find(cells, "'") >= 0) | np.strings.startswith(cells, '="')
        texts = cells[marked].tolist()
        cells[marked] = np.array(
            [t[2:-1] if t[:2] == '="' and t[-1] == '"' else unguard(t) for t in texts], TEXT
        )
    if index is not None and (np.strings.str_len(cells) > MAX_ID_LENGTH).any():
        warning = (
            f"names in {describe_column(table, index)} were cut to the limit of {MAX_ID_LENGTH} characters"
        )
        table.warnings.extend({warning} - set(table.warnings))
        cells = respelt(cells, _shortened)
    return cells


def _shortened(text: str) -> str:
    """It ends in a digest of the whole, so that two names stay two."""
    if len(text) <= MAX_ID_LENGTH:
        return text
    return f"{text[: MAX_ID_LENGTH - 9]}…{zlib.crc32(text.encode(errors='replace')):08x}"


def respelt(texts: Texts, spell: Callable[[str], str]) -> Texts:
    """``spell`` is called once for each distinct text."""
    names, codes = coded(texts)
    spelt = [spell(name) for name in names]
    return texts if spelt == names else np.array(spelt, TEXT)[codes]


def unified(texts: Texts, applies: Callable[[str], object] = bool) -> Texts:
    """Names that differ only in letter case, form or a last full stop all get their commonest spelling."""
    names, codes = coded(texts)
    commonest: dict[str, str] = {}
    spelt = names.copy()
    for at in np.argsort(-np.bincount(codes), kind="stable").tolist():
        if applies(names[at]):
            key = unicodedata.normalize("NFKC", names[at]).casefold().rstrip(".")
            spelt[at] = commonest.setdefault(key.replace("-", ":"), names[at])
    return texts if spelt == names else np.array(spelt, TEXT)[codes]


def whole(text: str) -> str:
    """7.0 is 7, as written by a program that had empty cells in the column."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def identified(text: str) -> str:
    """An id, or nothing where the logger knew none."""
    return "" if whole(text).lower() in _UNIDENTIFIED else whole(text)


def combined(*columns: Texts) -> Indices:
    """A number from 0 for each distinct row of these columns."""
    codes = np.zeros(len(columns[0]), np.intp)
    for names, more in map(coded, columns):
        if len(names) > 1:
            codes = np.unique(codes * len(names) + more, return_inverse=True)[1]
    return codes
