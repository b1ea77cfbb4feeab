"""CSV and its kin, as people save them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress, islice
from pathlib import Path

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.tables.columns import names_a_position
from orchestrator.formats.tables.nmea import as_one_cell, holds_sentence
from orchestrator.formats.tables.source import Source
from orchestrator.formats.tables.table import (
    HEADER_WITHIN_ROWS,
    SAMPLE_ROWS,
    HeaderScore,
    Row,
    Table,
    check_size,
    find_header,
    gather,
    late_header,
    trimmed,
)
from orchestrator.mapping.data.arrays import TEXT, Indices, Texts

DELIMITERS = ",;\t| "
MAX_LINE_LENGTH = 1_000_000
_SAMPLE_LINE_LENGTH = 50_000
_CHUNK_CELLS = 50_000
_ODD_STARTS = "# \t\xa0"
# A spreadsheet's error, such as #DIV/0!, starts like a comment.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")
SHORT_ROWS = "rows with fewer cells than the header were taken to lack their last cells"
_TOO_WIDE = "more cells than the header"


def read_delimited(source: Source) -> Table:
    path, text = source.path, as_one_cell(source.text)
    check_size(path, text.count("\n") - 1, 1)
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(f"{path} has a line longer than the limit of {MAX_LINE_LENGTH:,} characters")
    delimiter, start, named = _find_layout(lines, source.score)
    header = _completed(named, lines[start : start + SAMPLE_ROWS], delimiter)
    check_size(path, 0, len(header))
    fitter = _Fitter(path, header, named, last_line=len(lines))
    if header and delimiter != " " and text.find('"', sum(map(len, lines[:start])) + start) < 0:
        cells, numbers = _split_unquoted(lines, start, delimiter, fitter)
    else:
        records = _records(lines, start, delimiter, len(header), fitter.skipped)
        cells, numbers = gather(path, header, fitter.fit(records))
    table = Table(path, header, cells, numbers, delimiter=delimiter, skipped=fitter.skipped)
    if len(wide := table.skipped.get(_TOO_WIDE, [])) > len(table):
        hint = "name every column in the header"
        if not source.score(header) and len(lines) > HEADER_WITHIN_ROWS:
            hint += f", which must be among the first {HEADER_WITHIN_ROWS:,} lines"
        elif delimiter == ",":
            hint += ", and if numbers have decimal commas, put them in quotes or save with semicolons"
        raise InputError(f"{path}: most rows have {_TOO_WIDE} ({table.name_lines(wide)}): {hint}")
    if header != named:
        table.warnings.append(
            f"the header names {len(named)} of the {len(header)} columns: "
            f"the unnamed ones were taken to be the {'last' if header[0] else 'first'}"
        )
    if fitter.short:
        table.warnings.append(f"{SHORT_ROWS} ({table.name_lines(fitter.short)})")
    return table


def _completed(header: list[str], lines: list[str], delimiter: str) -> list[str]:
    """With empty names for the columns that most rows have and the header lacks, if it is clear which."""
    rows = [trimmed(row) for _, row in _records(lines, 0, delimiter, len(header), {})]
    rows = [row for row in rows if row and not row[0].startswith("#")]
    wide = [row for row in rows if len(row) > len(header)]
    if not header or 2 * len(wide) <= len(rows):
        return header
    extra, first = max(map(len, wide)) - len(header), [row[0].strip() for row in rows]
    # R and pandas can write a row's number without a name above it.
    counts_up = len(rows) > 2 and any(first == [str(n + at) for at in range(len(rows))] for n in (0, 1))
    if counts_up and names_a_position(header[0]):
        return ["", *header] if extra == 1 and len(header[0]) > 1 else header
    # The surplus may also be the second halves of numbers with decimal commas, or of dates with times.
    named = [cell.strip() for cell in wide[0][: len(header)]]
    if delimiter == "," and not any(re.fullmatch(r"-?\d+\.\d+", cell) for cell in named):
        return header
    if delimiter == " " and re.search(r"\d[-/.]\d+[-/.]\d+ \d+:\d", " ".join(named)):
        return header
    # A text that holds the delimiter pushes the position out of its column.
    if any(
        names_a_position(name) and not re.search(r"\d|^$", cell)
        for name, cell in zip(header, named, strict=True)
    ):
        return header
    return header + [""] * extra


def _split_unquoted(lines: list[str], start: int, delimiter: str, fitter: "_Fitter") -> tuple[Texts, Indices]:
    """Without quotes, thousands of ordinary lines can be split in one call. The odd ones are mended first."""
    width = len(fitter.header)
    odd_starts = {*_ODD_STARTS, delimiter, "", *(name[:1] for name in fitter.header)}
    odd = [
        at
        for at, line in enumerate(islice(lines, start, None), start)
        if line.count(delimiter) != width - 1 or line[:1] in odd_starts
    ]
    keep = np.arange(len(lines)) >= start
    keep[odd] = False
    for number, row in fitter.fit((at + 1, lines[at].split(delimiter)) for at in odd):
        lines[number - 1], keep[number - 1] = delimiter.join(row) + delimiter * (width - len(row)), True
    kept = list(compress(lines, keep.tolist()))
    check_size(fitter.path, len(kept), width)
    cells, step = np.zeros((len(kept), width), TEXT), _CHUNK_CELLS // width
    for at in range(0, len(kept), step):
        cells[at : at + step].reshape(-1)[:] = delimiter.join(kept[at : at + step]).split(delimiter)
    return cells, np.flatnonzero(keep) + 1


def _find_layout(lines: list[str], score: HeaderScore) -> tuple[str, int, list[str]]:
    """The delimiter under which a row best names the columns, the first line of data, and the header."""
    filled = list(islice((at for at, line in enumerate(lines) if line.strip()), HEADER_WITHIN_ROWS))
    layout = _best_layout(lines, filled[:SAMPLE_ROWS], score)
    rows = (re.split(r'[,;|\s"]+', lines[at][:_SAMPLE_LINE_LENGTH].strip()) for at in filled)
    if (late := late_header(rows, score, layout[0])) is not None:
        layout = _best_layout(lines, filled[late : late + SAMPLE_ROWS], score)
    return layout[1:]


def _best_layout(lines: list[str], filled: list[int], score: HeaderScore) -> tuple[int, str, int, list[str]]:
    """From these lines alone. The first result is the header's score."""
    delimiters = DELIMITERS
    if filled and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[filled[0]], re.IGNORECASE)):
        delimiters, filled = declared[1].replace('"', ","), filled[1:]
    layouts: list[tuple[tuple[int, int], int, str, int, list[str]]] = []
    for delimiter in delimiters:
        # Spaces also split the names and cells of a file that has a real delimiter.
        if delimiter == " " and layouts and max(layouts)[0] >= (2, 2):
            continue
        sample = lines[: filled[-1] + 1] if filled else []
        sample = [line[:_SAMPLE_LINE_LENGTH] for line in sample]
        rows = list(_records(sample, filled[0] if filled else 0, delimiter, 2, {}))
        rows = [(line, row) for line, row in rows if row]
        (named, width), at, header = find_header([row for _, row in rows], score)
        # The data starts where the header ends, so that a broken first row is counted too.
        start = rows[at - 1][0] + "".join(rows[at - 1][1]).count("\n") if at else min(filled, default=0)
        if delimiter == " " and not named and any(layout[0][1] > 1 for layout in layouts):
            continue
        # A line with a sentence has the level beside it, so it is never one cell.
        width = -1 if width == 1 and any(map(holds_sentence, sample)) else width
        layouts.append(((named, 0 if delimiter == " " else width), -len(layouts), delimiter, start, header))
    (named, _), _, delimiter, start, header = max(layouts)
    return named, delimiter, start, header


def _records(
    lines: list[str], start: int, delimiter: str, width: int, skipped: dict[str, list[int]]
) -> Iterator[Row]:
    """Rows with their first line. A stray quote costs its own row, not those that it would swallow."""
    while start < len(lines):
        source = map(lines.__getitem__, range(start, len(lines)))
        if delimiter == " ":
            source = map(lambda line: line.replace("\t", " ").strip().removeprefix("# "), source)  # noqa: C417
        reader = csv.reader((line + "\n" for line in source), delimiter=delimiter, skipinitialspace=True)
        line, cause = start + 1, "an unclosed quote"
        try:
            for row in reader:
                end = start + reader.line_num
                if end > line and _swallows_rows(row, delimiter, width):
                    break
                yield line, row
                line = end + 1
            else:
                return
        except csv.Error:
            cause = cause if start + reader.line_num > line else "a cell too long to read"
        skipped.setdefault(cause, []).append(line)
        start = line


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    enough = width - 1 if len(row) == width else 1
    return any(line.count(delimiter) >= enough for line in later_lines) or len(row) < width


@dataclass
class _Fitter:
    """Picks the rows that hold data, and notes the lines that are ``skipped`` or ``short`` of cells."""

    path: Path
    header: list[str]
    named: list[str]
    last_line: int
    skipped: dict[str, list[int]] = field(default_factory=dict)
    short: list[int] = field(default_factory=list)

    def fit(self, records: Iterator[Row]) -> Iterator[Row]:
        """No row that comes out is wider than the header."""
        header, width, names = self.header, len(self.header), {*self.header, ""}
        for line, row in records:
            if row and len(row) == width and row[0] not in names and row[0][0] not in _ODD_STARTS:
                yield line, row
                continue
            filled = [cell.strip() for cell in trimmed(row)]
            if not filled or (_COMMENT.match(filled[0]) and len(filled) < width):
                continue
            if len(filled) == len(self.named) and header[0] != "1" and sorted(filled) == sorted(self.named):
                if filled != self.named:
                    raise InputError(f"{self.path}, line {line}: a second header has another column order")
            elif len(filled) > width:
                self.skipped.setdefault(_TOO_WIDE, []).append(line)
            elif len(row) < width and line == self.last_line and not self.short and row[-1].strip():
                self.skipped.setdefault("its end cut off", []).append(line)
            else:
                if 2 < len(row) < len(self.named):
                    self.short.append(line)
                yield line, row[:width]
