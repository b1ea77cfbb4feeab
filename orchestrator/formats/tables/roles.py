"""Which column of a table holds what: by the user's choice, or else by its name."""

import difflib
import operator
import re
import shlex
import unicodedata
from collections.abc import Sequence
from itertools import takewhile

from orchestrator.errors import InputError
from orchestrator.formats.tables.columns import MAX_NAME_LENGTH, POSITION_ROLES, name_rank, split_name
from orchestrator.formats.tables.contents import is_void
from orchestrator.formats.tables.table import HeaderScore, Table
from orchestrator.formats.tables.text import listed, quoted

# What --column takes in place of a name, to say that a file has no such column.
NO_COLUMN = "none"
_SHOWN_LENGTH = 100


def header_score(roles: Sequence[str], chosen: Sequence[tuple[str, str]]) -> HeaderScore:
    names = {_folded(name) for _, name in chosen if not name.isdecimal()}

    def score(row: list[str]) -> int:
        cells = [cell for cell in row if not cell.lstrip("-")[:1].isdigit() or _folded(cell) in names]
        named = sum(any(name_rank(role, cell) is not None for cell in cells) for role in roles)
        return named + len(names.intersection(map(_folded, cells)))

    return score


def column_named(table: Table, name: str) -> int:
    """The column that the user means: by its name, by its name without the unit, or by its number."""
    for key in (str, _folded, lambda text: split_name(text).words or text):
        matches = [at for at, text in enumerate(table.header) if key(text) == key(name)]
        if len(matches) > 1:
            numbers = " or ".join(str(at + 1) for at in matches)
            raise InputError(f"{table.path} has several columns {quoted(name)}: use the number, {numbers}")
        if matches:
            return matches[0]
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(table.header):
        return int(name) - 1
    nearest = difflib.get_close_matches(name, [text[:MAX_NAME_LENGTH] for text in table.header], n=1)
    at = [text[:MAX_NAME_LENGTH] for text in table.header].index(nearest[0]) if nearest else 0
    hint = f"did you mean {describe_column(table, at)}?" if nearest else describe_header(table)
    raise InputError(f"{table.path} has no column {quoted(name)}: {hint}")


def option_name(table: Table, index: int) -> str:
    """What to call a column in an option that a message suggests."""
    name = table.header[index]
    is_plain = re.fullmatch(rf"[\w .()-]{{1,{_SHOWN_LENGTH}}}", name)
    return name if table.header.count(name) == 1 and is_plain else str(index + 1)


def describe_column(table: Table, index: int) -> str:
    """A column as the file calls it. Its number tells it from others where its name cannot."""
    name = table.header[index]
    if table.origins.get(name, name) != name and table.origins[name] in table.header:
        return describe_column(table, table.header.index(table.origins[name]))
    if not name or name == str(index + 1):
        return f"column {index + 1}"
    if len(name) > _SHOWN_LENGTH:
        return f"column {index + 1} ({'…' + name[-40:]!r})"
    return table.origins.get(name) or (
        repr(name) if table.header.count(name) == 1 else f"column {index + 1} ({name!r})"
    )


def describe_header(table: Table) -> str:
    own = [at for at, name in enumerate(table.header) if name not in table.origins]
    if all(table.header[at] == str(at + 1) for at in own):
        return f"it has {len(own)} columns and no header"
    return f"its columns are {listed((describe_column(table, at) for at in own), 20)}"


class Roles:
    """The columns of one table by role. What the user chose comes before any name.

    ``given`` are the roles that the user spoke of, also to say that the file has none.
    """

    def __init__(self, table: Table, roles: Sequence[str], chosen: Sequence[tuple[str, str]]) -> None:
        self.table = table
        self.chosen: dict[str, int] = {}
        self.given = {role for role, _ in chosen}
        for role, name in chosen:
            if role not in roles:
                raise InputError(f"--column has no role {quoted(role)}: choose from {', '.join(roles)}")
            if name.lower() == NO_COLUMN and role not in ("value", *POSITION_ROLES):
                continue
            index = column_named(table, name)
            if role in self.chosen or index in self.chosen.values():
                raise InputError(f"--column {role}={name} repeats a role or a column")
            self.chosen[role] = index
        self.taken = set(self.chosen.values())

    def suggest(self, role: str, index: int) -> None:
        """Take this column for the role, unless the user said otherwise."""
        rivals = POSITION_ROLES if role in POSITION_ROLES else (role,)
        if self.given.isdisjoint(rivals) and index not in self.taken:
            self.choose(role, index)

    def choose(self, role: str, index: int) -> None:
        self.chosen[role] = index
        self.taken.add(index)

    def candidates(self, role: str) -> list[int]:
        """The columns whose names fit the role best. One that holds nothing comes after all that do."""
        if role in self.chosen:
            return [self.chosen[role]]
        if role in self.given:
            return []
        ranks = {at: name_rank(role, text) for at, text in enumerate(self.table.header)}
        named = {at: rank for at, rank in ranks.items() if rank is not None and at not in self.taken}
        if len(named) > 1:
            filled = [at for at in named if not is_void(self.table, at, or_zero=role in ("lat", "lon"))]
            if role in ("lat", "lon"):
                # Beside a position that moves, one that never does is the other end's.
                cells = self.table.cells
                filled = [at for at in filled if (cells[:, at] != cells[0, at]).any()] or filled
            named = {at: named[at] for at in filled or named}
        return [at for at, rank in named.items() if rank == min(named.values())]

    def find(self, role: str, *, strict: bool = True) -> int | None:
        """Rivals are an error if ``strict`` and they differ; otherwise the first is taken.

        Of nested ones, those that lie closest to a column that is taken already are the only rivals.
        """
        found = self.candidates(role)
        if len(found) > 1:
            kinship = [self._kinship(at) for at in found]
            found = [at for at, each in zip(found, kinship, strict=True) if each == max(kinship)]
        cells = self.table.cells
        if strict and any((cells[:, at] != cells[:, found[0]]).any() for at in found[1:]):
            raise self.ambiguity(role, found)
        self.taken.update(found[:1])
        return found[0] if found else None

    def _kinship(self, index: int) -> int:
        """How many leading parts of a dotted name it shares with a column that is taken."""
        path = self.table.header[index].split(".")[:-1]
        others = (self.table.header[at].split(".")[:-1] for at in self.taken)
        return max((sum(takewhile(bool, map(operator.eq, path, other))) for other in others), default=0)

    def ambiguity(self, role: str, columns: list[int]) -> InputError:
        names = listed(describe_column(self.table, at) for at in columns)
        example = shlex.quote(f"{role}={option_name(self.table, columns[0])}")
        return InputError(
            f"{self.table.path}: several columns could hold the {role} ({names}): "
            f"choose one by name or number, as in --column {example}"
        )


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
