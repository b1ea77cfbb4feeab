"""What a column's cells allow it to be, whatever its name says."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from orchestrator.formats.tables.numbers import MISSING, read_numbers
from orchestrator.formats.tables.table import Table
from orchestrator.mapping.data.arrays import Floats

# What loggers write for "no value". The last two are Android's.
PLACEHOLDERS = (-999, -9999, -99999, 2147483647, -2147483648)
# Where the middle of a survey's levels can lie. Weaker is under any receiver's noise, and stronger is
# within a metre of an antenna.
TYPICAL_DBM = (-150, -20)

_SAMPLE_ROWS = 2_000
_MIN_ROWS_TO_JUDGE = 10
_VOID = MISSING | {f"{number}{end}" for number in PLACEHOLDERS for end in ("", ".0")}
_ZEROS = {f"0{mark}{'0' * digits}" for mark in ".," for digits in range(1, 12)} | {"0"}


def is_void(table: Table, index: int, *, or_zero: bool = False) -> bool:
    """Whether no cell holds anything but a placeholder. Positions and levels also have 0 for one."""
    void = _VOID | _ZEROS if or_zero else _VOID
    return all(
        cell.strip().lower() in void
        for cells in (table.cells[:20], table.cells)
        for cell in cells[:, index].tolist()
    )


@dataclass(frozen=True)
class Contents:
    """A column's numbers in a sample of its filled ``rows``, without placeholders.

    ``numeric`` is the share of those cells that are numbers, and each sampled row stands for ``weight`` rows.
    """

    rows: np.ndarray
    values: Floats
    numeric: float
    weight: float

    @classmethod
    def of(cls, table: Table, index: int) -> Self:
        rows = np.flatnonzero(table.cells[:, index] != "")
        weight = max(1.0, len(rows) / _SAMPLE_ROWS)
        if len(rows) > _SAMPLE_ROWS:
            rows = np.sort(np.random.default_rng(0).choice(rows, _SAMPLE_ROWS, replace=False))
        sample = replace(table, cells=table.cells[rows], lines=table.lines[rows], warnings=[])
        values = read_numbers(sample, [(index, "small")], None)[0].values
        known = np.isfinite(values) & ~np.isin(values, PLACEHOLDERS)
        return cls(rows[known], values[known], float(np.isfinite(values).sum() / max(len(rows), 1)), weight)

    @property
    def is_constant(self) -> bool:
        return len(self.values) >= _MIN_ROWS_TO_JUDGE and not np.ptp(self.values)

    @property
    def counts_rows(self) -> bool:
        """Whether it rises through the file, as a row's number and a clock do."""
        steps = np.diff(self.values)
        return len(steps) >= _MIN_ROWS_TO_JUDGE and bool(self.values[0] >= 0 and (steps > 0).all())

    @property
    def can_be_dbm(self) -> bool:
        """Most of the column may be codes for no signal, if they are no more than two."""
        levels = self.values[(self.values < 0) & (self.values > -200)]
        codes = np.unique(self.values[(self.values > 30) | (self.values < -255)])
        is_mostly_levels = len(levels) > len(self.values) / 2 or (len(codes) <= 2 and len(levels) > 0)
        return bool(is_mostly_levels and TYPICAL_DBM[0] < np.median(levels) < TYPICAL_DBM[1])

    @property
    def can_be_degrees(self) -> bool:
        """Within the range of degrees, finer than a ten-thousandth, and all within a day's drive."""
        values = self.values[self.values != 0]
        if not len(values) or np.abs(values).max() > 180:
            return False
        return bool(
            (values.round(3) != values).mean() > 0.5 and np.ptp(np.quantile(values, [0.05, 0.95])) < 5
        )

    def span(self) -> str:
        return f"{self.values.min():g} to {self.values.max():g}"
