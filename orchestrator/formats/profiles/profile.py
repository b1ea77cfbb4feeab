"""What is known about one tool's files.

Columns are given as patterns: regular expressions for the end of a name, from any of its dots on. The name
is in lower case, without spaces, hyphens and underscores. So ``rxinfo.rssi`` is ``event.rx_info.rssi``.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np

from orchestrator.formats.tables.columns import MAX_NAME_LENGTH
from orchestrator.formats.tables.contents import is_void
from orchestrator.formats.tables.numbers import read_numbers
from orchestrator.formats.tables.roles import Roles
from orchestrator.formats.tables.table import Table
from orchestrator.mapping.data.arrays import Floats, Mask, Texts
from orchestrator.mapping.data.readings import Listing


class Columns:
    """A table's columns by pattern."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._keys = [re.sub(r"[\s_-]", "", name[-MAX_NAME_LENGTH:]).lower() for name in table.header]

    def matching(self, patterns: str) -> list[int]:
        """The columns of these patterns, in their order."""
        searches = [re.compile(rf"(?:^|\.)(?:{each})(?:\(.*\))?$").search for each in patterns.split()]
        return [at for search in searches for at, key in enumerate(self._keys) if search(key)]

    def __call__(self, patterns: str) -> Texts:
        """Each row's first cell that is not empty, among the columns of these patterns."""
        found = self.matching(patterns)
        cells = self.table.column(found[0] if found else None)
        for index in found[1:]:
            cells = np.where(cells == "", self.table.column(index), cells)
        return cells

    def lon_lat(self, lon: str, lat: str) -> Floats:
        """From the first column of each pattern, and NaN without both."""
        east, north = self.matching(lon), self.matching(lat)
        if not (east and north):
            return np.full((len(self.table), 2), np.nan)
        found = read_numbers(self.table, [(east[0], "lon"), (north[0], "lat")], None)
        return np.column_stack([column.values for column in found])

    def among(self, patterns: str, *texts: str) -> Mask:
        """The rows that hold one of these lower-case texts."""
        cells = self(patterns).tolist()
        wanted = {cell for cell in set(cells) if cell.lower() in texts}
        return np.fromiter(map(wanted.__contains__, cells), bool, len(cells))


@dataclass(frozen=True)
class Profile:
    """A file is this tool's if it has a column for each pattern in ``marks``."""

    name: str
    _: KW_ONLY
    marks: str
    columns: Mapping[str, str] = field(default_factory=dict)
    """Patterns by role; other roles go by the usual names. A row's first filled cell counts. The patterns
    after ``else`` are used only if those before it are empty throughout the file."""
    qualifiers: str = ""
    """Patterns of the columns that tell apart transmitters with one id, besides the usual ones."""
    listing: Listing | None = None
    unheard: float | None = None
    """The value that means no signal."""
    measurable: tuple[float, float] = (-np.inf, np.inf)
    """The lowest and highest value that is a measurement."""
    clipped: tuple[float, float] | None = None
    """The ends of the tool's scale, to which it moves weaker and stronger signals."""
    leave_out: Mapping[str, Callable[[Columns], Mask]] = field(default_factory=dict)
    """The rows that say nothing of coverage, by cause."""
    is_lora: bool = False
    pixels: Literal["down", "up"] | None = None
    """Which way y runs, if positions are pixels."""
    crs: str | None = None
    is_checked: bool = False
    """Whether the rows are this program's own, and are read back as they are."""
    refusal: str = ""
    mend: Callable[[Table], Table] | None = None
    choose: Callable[[Columns, Roles], Mapping[str, str]] | None = None
    """Gives more ``columns``, where they depend on the data."""
    fixed_end: Callable[[Columns, Mapping[str, int]], Floats] | None = None
    """From the columns used by role: the longitude and latitude of each row's transmitter, or NaN."""

    def assign(self, table: Table, roles: Roles) -> list[int]:
        """Give the roles their columns. Where a role has several, the first is filled from the others.

        The result is the columns that hold an SNR, whatever their names.
        """
        columns = Columns(table)
        every = {**self.columns, **(self.choose(columns, roles) if self.choose else {})}
        for role, choices in every.items():
            for patterns in choices.split(" else ") if role not in roles.given else ():
                found = [at for at in columns.matching(patterns) if not is_void(table, at)]
                if found:
                    roles.suggest(role, found[0])
                    if len(found) > 1 and roles.chosen.get(role) == found[0]:
                        table.cells[:, found[0]] = columns(patterns)
                    break
        return columns.matching(every.get("snr", ""))
