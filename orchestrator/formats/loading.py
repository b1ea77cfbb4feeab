"""Tells a file's format from its content, since names lie, and reads it as a table."""

from collections.abc import Sequence
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.formats.columns import header_score
from orchestrator.formats.delimited import read_delimited
from orchestrator.formats.options import ReadOptions
from orchestrator.formats.records import looks_like_json, read_records
from orchestrator.formats.table import MAX_FILE_MB, Table
from orchestrator.formats.text import decode, read_bytes

_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"


def load_table(path: Path, options: ReadOptions, roles: Sequence[str]) -> Table:
    """``roles`` are the columns that the header is known by. The table has at least one row."""
    table = _load(path, options, roles)
    if not len(table):
        skipped = "; ".join(table.describe_skipped())
        raise InputError(
            f"{path} has no usable rows: {skipped}" if skipped else f"{path} has no rows of data"
        )
    return table


def _load(path: Path, options: ReadOptions, roles: Sequence[str]) -> Table:
    score = header_score(roles, options.columns)
    content = read_bytes(path, MAX_FILE_MB)
    if content.startswith(b"PK\x03\x04"):
        from orchestrator.formats.workbooks import read_workbook

        return read_workbook(path, content, score, options.sheet)
    if content.startswith(_OLE_SIGNATURE):
        raise InputError(f"{path} is an old or encrypted Excel file: save it as xlsx or CSV")
    if options.sheet is not None:
        raise InputError(f"{path} is not an xlsx file, so --sheet does not apply")
    text, guessed = decode(content, path, options.encoding)
    del content
    if text[:1000].lstrip().startswith(("<?xml", "<kml", "<gpx", "<!DOCTYPE", "<html")):
        raise InputError(f"{path} is XML or HTML: save it as CSV, xlsx, GeoJSON or JSON Lines")
    if looks_like_json(text):
        table = read_records(path, text, projected=options.crs is not None)
    else:
        table = read_delimited(path, text, score)
    if guessed:
        table.warnings.append(
            "the file is not UTF-8 and was read as cp1252: if names look wrong, give --encoding"
        )
    return table
