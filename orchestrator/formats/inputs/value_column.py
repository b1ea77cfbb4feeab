"""Which column of a survey holds the signal. Its name proposes a column, and its contents must agree."""

import shlex
from collections.abc import Callable

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.tables.columns import (
    could_be_value,
    known_unit,
    name_rank,
    names_a_position,
    names_a_transmitter,
    promises_dbm,
    split_name,
)
from orchestrator.formats.tables.contents import Contents
from orchestrator.formats.tables.roles import Roles, describe_column, describe_header, option_name
from orchestrator.formats.tables.table import Table
from orchestrator.mapping.data.arrays import Floats

# The rank of the names that say least.
_VAGUE = 2


def named_value(table: Table, roles: Roles, unit: str | None) -> int | None:
    """The user's or the tool's column, or else the best of those that are named as a signal.

    ``unit`` is the one that the user gave. None means that no such column holds anything.
    """
    if "value" in roles.chosen:
        return roles.chosen["value"]
    ranks = {at: name_rank("value", name) for at, name in enumerate(table.header) if at not in roles.taken}
    named = {at: rank for at, rank in ranks.items() if rank is not None}
    contents = {at: Contents.of(table, at) for at in named}
    merits = {
        at: (each.is_constant, named[at] > 0 and not _fits(table.header[at], each), named[at])
        for at, each in contents.items()
        if len(each.values)
    }
    if not merits:
        return None
    best = [at for at, merit in merits.items() if merit == min(merits.values())]
    if named[best[0]] == _VAGUE:
        # A bare "power" or "level" may be in any unit, so its numbers cannot rule it out.
        best += [at for at, merit in merits.items() if at not in best and not merit[0] and merit[2] == _VAGUE]
    # A better name does not outweigh a column that has levels in far more rows.
    filled = {at: len(contents[at].values) * contents[at].weight for at in merits}
    best += [
        at
        for at, merit in merits.items()
        if at not in best and not any(merit[:2]) and filled[at] > 2 * filled[best[0]]
    ]
    if any((table.cells[:, at] != table.cells[:, best[0]]).any() for at in best[1:]):
        raise roles.ambiguity("value", sorted(best, key=lambda at: (merits[at][:2], -filled[at])))
    index = best[0]
    is_wrong = promises_dbm(table.header[index]) and unit is None and not contents[index].can_be_dbm
    if is_wrong or contents[index].is_constant:
        _refuse_if_misplaced(table, roles, index, contents[index])
    roles.choose("value", index)
    return index


def unnamed_value(table: Table, roles: Roles, xy: Callable[[], Floats]) -> int:
    """The only column whose numbers can be a signal. ``xy`` gives the rows' positions."""
    empty, varying = roles.candidates("value"), _varying(table, roles)
    found = _in_dbm(varying) or ({} if empty else varying)
    if len(found) > 1:
        raise roles.ambiguity("value", sorted(found, key=lambda at: _roughness(xy(), found[at])))
    if not found and not empty:
        raise InputError(
            f"{table.path} has no value column: none is named as a signal, and no other holds numbers that "
            f"can be one ({describe_header(table)}). If one does, give --column value=NAME"
        )
    index = next(iter(found or empty))
    if found:
        column = describe_column(table, index)
        reason = "the only one that can be dBm" if found[index].can_be_dbm else "the only other numbers"
        # A name that means nothing here may tell the user that this is noise, or a temperature.
        if len(varying) > 1 and table.header[index] != str(index + 1):
            option = shlex.quote(f"value={option_name(table, index)}")
            raise InputError(
                f"{table.path}: of the columns that could hold the value, {column} is {reason}: "
                f"if it is the signal, give --column {option}"
            )
        table.warnings.append(f"the values were taken from {column}, {reason}")
    roles.choose("value", index)
    return index


def columns_in_dbm(table: Table, roles: Roles) -> list[int]:
    """The free columns that can be levels in dBm, and are not known to be something else."""
    return list(_in_dbm(_varying(table, roles)))


def _in_dbm(found: dict[int, Contents]) -> dict[int, Contents]:
    return {at: each for at, each in found.items() if each.can_be_dbm and not each.can_be_degrees}


def _varying(table: Table, roles: Roles) -> dict[int, Contents]:
    """The free columns of numbers that are not known to be something else. Constants and counts come last."""
    names = {at: name for at, name in enumerate(table.header) if at not in roles.taken}
    free = [
        at
        for at, name in names.items()
        if could_be_value(name) and not names_a_position(name) and not names_a_transmitter(name)
    ]
    found = _numbers(table, free) or _numbers(
        table, [at for at, name in names.items() if {"snr", "sinr"} & {*split_name(name).words}]
    )
    found = {at: each for at, each in found.items() if not each.is_constant} or found
    return {at: each for at, each in found.items() if not each.counts_rows} or found


def _numbers(table: Table, indices: list[int]) -> dict[int, Contents]:
    found = {at: Contents.of(table, at) for at in indices}
    return {at: each for at, each in found.items() if each.numeric > 0.3 and len(each.values)}


def _fits(name: str, contents: Contents) -> bool:
    """Whether the numbers can be in the unit that the name states, or else in dBm."""
    unit = known_unit(split_name(name).unit or "")
    return contents.can_be_dbm if unit in (None, "dBm", "%") else True


def _refuse_if_misplaced(table: Table, roles: Roles, index: int, contents: Contents) -> None:
    """A header that is shifted or swapped leaves the signal under another name."""
    for at, name in enumerate(table.header):
        if at == index or at in roles.taken or names_a_position(name):
            continue
        if (
            not could_be_value(name)
            and name_rank("altitude", name) is None
            and name_rank("snr", name) is None
        ):
            continue
        other = Contents.of(table, at)
        if other.can_be_dbm and not other.can_be_degrees and len(np.unique(other.values)) > 5:
            theirs, own = (shlex.quote(f"value={option_name(table, each)}") for each in (at, index))
            raise InputError(
                f"{table.path}: {describe_column(table, index)} holds {contents.span()}, which is no survey "
                f"in dBm, but {describe_column(table, at)} holds {other.span()}. If the columns are swapped, "
                f"give --column {theirs}; if not, give --column {own}"
            )


def _roughness(xy: Floats, contents: Contents) -> float:
    """How much neighbours differ, over how much any two rows do: 1 for noise, and less for a signal."""
    from scipy.spatial import KDTree

    placed = np.isfinite(xy[contents.rows]).all(axis=1)
    places, first = np.unique(xy[contents.rows][placed], axis=0, return_index=True)
    values = contents.values[placed][first]
    if len(values) < 3 or not values.std():
        return 1.0
    beside = values[KDTree(places).query(places, 2)[1][:, 1]]
    return float(np.sqrt(np.mean((values - beside) ** 2) / (2 * values.var())))
