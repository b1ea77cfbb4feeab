"""CSV and its kin, as people save them."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats.table import (
    HEADER_WITHIN_ROWS,
    HeaderScore,
    Row,
    Table,
    check_size,
    find_header,
    gather,
    trimmed,
)

DELIMITERS = ",;\t| "
_SAMPLE_LINE_LENGTH = 50_000
_TOO_WIDE = "more cells than the header"


def read_delimited(path: Path, text: str, score: HeaderScore) -> Table:
    check_size(path, text.count("\n") - 1, 1)
    lines = text.split("\n")
    delimiter, start, header = _find_layout(lines, score)
    check_size(path, 0, len(header))
    skipped: dict[str, list[int]] = {}
    short: list[int] = []
    records = _records(lines, start, delimiter, len(header), skipped)
    cells, numbers = gather(path, header, _fit(path, records, header, len(lines), skipped, short))
    table = Table(path, header, cells, numbers, delimiter=delimiter, skipped=skipped)
    if len(wide := skipped.get(_TOO_WIDE, [])) > len(table):
        hint = "name every column in the header"
        if delimiter == ",":
            hint += ", and if numbers have decimal commas, put them in quotes or save with semicolons"
        raise InputError(f"{path}: most rows have {_TOO_WIDE} ({table.name_lines(wide)}): {hint}")
    if short:
        table.warnings.append(
            f"rows with fewer cells than the header were taken to lack their last cells ({table.name_lines(short)})"
        )
    return table


def _find_layout(lines: list[str], score: HeaderScore) -> tuple[str, int, list[str]]:
    """The delimiter under which a row best names the wanted columns, the first line of data, and the header."""
    filled = list(islice((at for at, line in enumerate(lines) if line.strip()), HEADER_WITHIN_ROWS))
    delimiters = DELIMITERS
    if filled and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[filled[0]], re.IGNORECASE)):
        delimiters, filled = declared[1].replace('"', ","), filled[1:]
    layouts = []
    for delimiter in delimiters:
        # Spaces also split the names and cells of a file that has a real delimiter.
        if delimiter == " " and layouts and max(layouts)[0] >= (2, 2):
            continue
        sample = lines[: filled[-1] + 1] if filled else []
        sample = [line[:_SAMPLE_LINE_LENGTH] for line in sample]
        rows = list(_records(sample, filled[0] if filled else 0, delimiter, 2, {}))
        rows = [(line, row) for line, row in rows if row]
        (named, width), at, header = find_header([row for _, row in rows], score)
        start = rows[at][0] - 1 if at < len(rows) else len(sample)
        if delimiter == " " and not named and any(layout[0][1] > 1 for layout in layouts):
            continue
        layouts.append(((named, 0 if delimiter == " " else width), -len(layouts), delimiter, start, header))
    _, _, delimiter, start, header = max(layouts)
    return delimiter, start, header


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


def _fit(
    path: Path,
    records: Iterator[Row],
    header: list[str],
    last_line: int,
    skipped: dict[str, list[int]],
    short: list[int],
) -> Iterator[Row]:
    """The rows that hold data, none of them wider than the header."""
    width, names = len(header), {*header, ""}
    for line, row in records:
        if len(row) == width and row[0] not in names and row[0][0] not in "# \t\xa0":
            yield line, row
            continue
        filled = [cell.strip() for cell in trimmed(row)]
        if not filled or (filled[0].startswith("#") and len(filled) < width):
            continue
        if filled == header and header[0] != "1":
            continue
        if len(filled) > 1 and sorted(filled) == sorted(header) and header[0] != "1":
            raise InputError(f"{path}, line {line}: a second header has the columns in another order")
        if len(filled) > width:
            skipped.setdefault(_TOO_WIDE, []).append(line)
        elif len(row) < width and line == last_line and not short and row[-1].strip():
            skipped.setdefault("its end cut off", []).append(line)
        else:
            if 2 < len(row) < width:
                short.append(line)
            yield line, row[:width]
