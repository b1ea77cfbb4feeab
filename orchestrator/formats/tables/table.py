"""Any input file as a header and cells of text, with the line that each row came from."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.tables.text import listed
from orchestrator.mapping.data.arrays import TEXT, Indices, Mask, Texts

MAX_FILE_MB = 250
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 60_000_000
# The layout is judged from a sample of rows, and the header is looked for further than that.
SAMPLE_ROWS = 200
HEADER_WITHIN_ROWS = 10_000
_CHUNK_ROWS = 2_000

Row = tuple[int, list[str]]
HeaderScore = Callable[[list[str]], int]
"""How many of the wanted columns a row names."""


@dataclass(frozen=True)
class Table:
    """``lines`` count from 1, in the format's ``noun``. ``skipped`` holds the lines left out, by cause.

    ``warnings`` are doubts, and ``notes`` say how the file was understood where that is not in doubt.
    ``origins`` are the columns that the file lacks, each with the name of what it was made from.
    ``line_names`` stand in messages for lines that are files of their own.
    """

    path: Path
    header: list[str]
    cells: Texts
    lines: Indices
    noun: str = "line"
    delimiter: str = ""
    crs: str | None = None
    skipped: dict[str, list[int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    origins: dict[str, str] = field(default_factory=dict)
    line_names: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, index: int | None) -> Texts:
        """The trimmed cells, or empty ones for a column that the file lacks."""
        return np.zeros(len(self), TEXT) if index is None else np.strings.strip(self.cells[:, index])

    def take(self, rows: Mask) -> Self:
        return self if rows.all() else replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def skip(self, rows: Mask, cause: str) -> None:
        if rows.any():
            self.skipped.setdefault(cause, []).extend(self.lines[rows].tolist())

    def place(self, row: int) -> str:
        if self.line_names:
            return self.line_names[int(self.lines[row]) - 1]
        return f"{self.path}, {self.noun} {self.lines[row]}"

    def name_lines(self, lines: list[int]) -> str:
        lines = list(dict.fromkeys(lines))
        if self.line_names:
            return listed((self.line_names[line - 1] for line in lines), 5)
        spans = np.split(np.array(lines), np.flatnonzero(np.diff(lines) != 1) + 1) if len(lines) > 5 else []
        names = listed(lines, 5)
        if 0 < len(spans) <= 5:
            names = ", ".join(f"{span[0]} to {span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)
        return f"{self.noun}{'s' * (len(lines) > 1)} {names}"

    def describe_skipped(self) -> list[str]:
        return [
            f"{len(lines):,} row{'s' * (len(lines) > 1)} with {cause} ({self.name_lines(lines)})"
            for cause, lines in self.skipped.items()
        ]


def gather(path: Path, header: list[str], rows: Iterable[Row]) -> tuple[Texts, Indices]:
    """Pack rows into arrays, a chunk at a time. Short rows are padded, and the header may grow meanwhile."""
    chunks: list[Texts] = []
    lines: list[int] = []
    rows = iter(rows)
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        width = len(header)
        lines += [line for line, _ in chunk]
        check_size(path, len(lines), width)
        padded = [row if len(row) == width else row + [""] * (width - len(row)) for _, row in chunk]
        try:
            chunks.append(np.array(padded, TEXT))
        except UnicodeError:
            chunks.append(np.array([[c.encode(errors="replace").decode() for c in r] for r in padded], TEXT))
    cells = np.zeros((len(lines), len(header)), TEXT)
    end = len(lines)
    while chunks:
        packed = chunks.pop()
        cells[end - len(packed) : end, : packed.shape[1]] = packed
        end -= len(packed)
    return cells, np.array(lines, np.intp)


def gather_named(path: Path, rows: Iterable[tuple[int, dict[str, str]]]) -> tuple[list[str], Texts, Indices]:
    """The header, cells and lines of rows that each name their own columns."""
    header: list[str] = []
    known: set[str] = set()

    def aligned() -> Iterator[Row]:
        for line, row in rows:
            if not row.keys() <= known:
                header.extend(name for name in row if name not in known)
                known.update(row)
                check_size(path, 0, len(header))
            yield line, [row.get(name, "") for name in header]

    return header, *gather(path, header, aligned())


def check_size(path: Path, rows: int, columns: int) -> None:
    limits = (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    )
    for count, limit, what in limits:
        if count > limit:
            raise InputError(f"{path} has more than the limit of {limit:,} {what}")


def find_header(rows: list[list[str]], score: HeaderScore) -> tuple[tuple[int, int], int, list[str]]:
    """Among a file's first rows: how good the best header is, where the data starts, and the header.

    Without a row that names a wanted column, the header is the first row as wide as most are. If that row
    is data already, the columns are named by number.
    """
    widths = [len(trimmed(row[: MAX_COLUMNS + 1])) for row in rows]
    filled = [width for width in widths if width]
    usual = max(set(filled), key=lambda width: (filled.count(width), width), default=0)
    # Cells that are numbers name nothing, and a line of prose is not split like the data below it.
    scores = [
        score(row[:width]) if _numbers_in(row[:width]) < max(width - 1, 1) else 0
        for row, width in zip(rows, widths, strict=True)
    ]
    scores = [
        named if 2 * width >= usual or named >= max(3, width / 2) else 0
        for named, width in zip(scores, widths, strict=True)
    ]
    if any(scores):
        at = scores.index(max(scores))
        return (scores[at], widths[at]), at + 1, [cell.strip() for cell in trimmed(rows[at])]
    if not usual:
        return (0, 0), len(rows), []
    at = next(at for at, width in enumerate(widths) if width >= usual)
    if _numbers_in(rows[at]) >= 2 or any(cell.startswith("$G") for cell in rows[at]):
        return (0, usual), at, [str(number + 1) for number in range(max(filled))]
    return (0, usual), at + 1, [cell.strip() for cell in trimmed(rows[at])]


def late_header(rows: Iterable[list[str]], score: HeaderScore, best: int) -> int | None:
    """Which of the rows past the sample names the columns better than the sample's ``best``, if any does."""
    if best >= 3:
        return None
    for at, row in enumerate(islice(rows, SAMPLE_ROWS, HEADER_WITHIN_ROWS), SAMPLE_ROWS):
        if 1 < len(row) <= MAX_COLUMNS and not _numbers_in(row) and score(row) > max(best, 1):
            return at
    return None


def trimmed(row: list[str]) -> list[str]:
    """The row without its empty last cells."""
    end = len(row)
    while end and not row[end - 1].strip():
        end -= 1
    return row[:end]


def _numbers_in(row: list[str]) -> int:
    return sum(cell.strip(" +-−").replace(".", "").replace(",", "").isdigit() for cell in row)
