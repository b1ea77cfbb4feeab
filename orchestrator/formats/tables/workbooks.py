"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.formats.tables.numbers import unmistakable
from orchestrator.formats.tables.source import Source
from orchestrator.formats.tables.table import (
    HEADER_WITHIN_ROWS,
    MAX_COLUMNS,
    MAX_FILE_MB,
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
from orchestrator.formats.tables.text import listed, quoted


def read_workbook(source: Source) -> Table:
    import openpyxl

    path, content = source.path, source.content
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{path} is a zip file but not an xlsx workbook: unpack it, or save it as xlsx")
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_MB * 1_000_000:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_MB} MB: save it as CSV")
        with warnings.catch_warnings():
            # These are about styles and extensions that openpyxl would drop on saving.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _read_sheet(path, book.worksheets, source.score, source.options.sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise.
        raise InputError(f"{path} is a damaged xlsx file ({type(error).__name__})") from None


def _read_sheet(path: Path, sheets: list[Any], score: HeaderScore, name: str | None) -> Table:
    chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if name is not None:
        chosen = [sheet for sheet in sheets if sheet.title.strip().casefold() == name.strip().casefold()]
    if not chosen:
        raise InputError(
            f"{path} has no such sheet: give --sheet one of {listed(quoted(s.title) for s in sheets)}"
        )
    found = []
    for sheet in chosen:
        rows = _rows(path, sheet)
        first = list(islice(rows, HEADER_WITHIN_ROWS))
        (named, _), start, header = find_header([row for _, row in first[:SAMPLE_ROWS]], score)
        if (late := late_header((row for _, row in first), score, named)) is not None:
            first = first[late:]
            (named, _), start, header = find_header([row for _, row in first[:SAMPLE_ROWS]], score)
        found.append(((named, start < len(first)), sheet.title, header, chain(first[start:], rows)))
    best = [entry for entry in found if entry[0] == max(other[0] for other in found)]
    if len(best) > 1 and best[0][0][1]:
        titles = listed(quoted(entry[1]) for entry in best)
        raise InputError(f"{path} has data in several sheets ({titles}): choose one with --sheet")
    _, _, header, data = best[0]
    # Unlike in text, a cell to the right of the table cannot have shifted the others.
    cells, lines = gather(
        path, header, ((at, row[: len(header)]) for at, row in data if any(row[: len(header)]))
    )
    return Table(path, header, cells, lines, noun="row")


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    # Some programs record a wrong size, which would hide rows.
    sheet.reset_dimensions()
    for number, cells in enumerate(sheet.iter_rows(), 1):
        check_size(path, number, 1)
        if row := trimmed([_text(cell) for cell in cells[:MAX_COLUMNS]]):
            yield number, row


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if type(value) is int and set(cell.number_format) == {"0"}:
        return f"{value:0{len(cell.number_format)}d}"
    if type(value) is float:
        return unmistakable(repr(value))
    return str(value.isoformat() if hasattr(value, "isoformat") else value)
