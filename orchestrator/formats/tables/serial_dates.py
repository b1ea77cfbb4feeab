"""A spreadsheet's dates, saved as the number of days since the end of 1899, become ISO 8601."""

import numpy as np

from orchestrator.formats.tables.columns import name_rank, split_name
from orchestrator.formats.tables.contents import Contents
from orchestrator.formats.tables.numbers import read_numbers
from orchestrator.formats.tables.roles import describe_column
from orchestrator.formats.tables.table import Table

_DAY_ZERO = np.datetime64("1899-12-30", "s")
# The years 2000 to 2050.
_SERIALS = (36_526, 55_153)
# The seconds of a day are in that range too. No logger writes them in steps this small, which is 72 minutes.
_MAX_STEP_DAYS = 0.05


def spell_serial_dates(table: Table, chosen: int | None) -> None:
    """In the columns that are named as a time or a date, and in the user's ``chosen`` one."""
    timed = [
        at for at, name in enumerate(table.header) if at == chosen or name_rank("time", name) is not None
    ]
    numbers = {at: Contents.of(table, at).values for at in timed if table.cells[0, at].count(":") == 0}
    days = [at for at, values in numbers.items() if _are_days(table.header[at], values)]
    clocks = [at for at, values in numbers.items() if len(values) and ((values >= 0) & (values < 1)).all()]
    has_date = any(name_rank("date", table.header[at]) is not None for at in timed if at not in clocks)
    for at in days + clocks * has_date:
        values = read_numbers(table, [(at, "small")], None)[0].values
        rows = (values >= 0) & (values <= _SERIALS[1])
        texts = np.datetime_as_string(_DAY_ZERO + (values[rows] * 86_400).round().astype("timedelta64[s]"))
        part = slice(11, None) if at in clocks else slice(10 if (values[rows] % 1 == 0).all() else None)
        table.cells[rows, at] = [text[part] for text in texts.tolist()]
        table.notes.append(f"{describe_column(table, at)} was read as a spreadsheet's serial dates")


def _are_days(name: str, values: np.ndarray) -> bool:
    if not len(values) or ((values >= _SERIALS[0]) & (values <= _SERIALS[1])).mean() < 0.9:
        return False
    if split_name(name).unit in ("s", "ms", "sec"):
        return False
    if any(word.startswith(("date", "datum")) for word in split_name(name).words):
        return True
    steps = np.diff(np.unique(values))
    return bool(len(steps) and np.median(steps) < _MAX_STEP_DAYS and (values.round(3) != values).mean() > 0.5)
