"""Tables with a column for each transmitter, which become a row for each transmitter that was heard."""

import re
import shlex
from dataclasses import replace

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.inputs.unheard import says_unheard
from orchestrator.formats.options import ReadOptions
from orchestrator.formats.tables.columns import (
    MAC_ADDRESS,
    MAX_NAME_LENGTH,
    is_other_quantity,
    is_signal,
    known_unit,
    names_a_position,
    names_a_transmitter,
    split_name,
)
from orchestrator.formats.tables.numbers import read_numbers
from orchestrator.formats.tables.roles import describe_column, option_name
from orchestrator.formats.tables.table import Table, check_size
from orchestrator.formats.tables.text import listed
from orchestrator.mapping.data.arrays import TEXT, Floats, Mask

_SIGNAL_WORD = re.compile(
    r"(?i)[\s_.-]*(rssi|rsrp|rscp|rss|signal(?:[\s_]?strength)?|rxlev|level|power|dbm)[\s_.-]*"
)
_UNIT = re.compile(r"(?i)\s*[(\[]db\w*[)\]]$|[\s_]+dbm?$")
# With one of these, columns are statistics of one signal, or places in a list.
_NOT_A_TRANSMITTER = re.compile(
    r"(?i)(?<![a-z])(min|max|mean|avg|average|median|raw|filtered|smoothed|measured|predicted|true|model|"
    r"serving|neighbou?r\d*|n\d|nb\d|ncell\d|best|noise|threshold|tx|ul|dl|ss|csi|channel|before|after)(?![a-z])|\.\d+\."
)
# Columns that are named only with these are one link, measured at both ends or in two ways.
_ONE_LINK = re.compile(
    r"(?i)(?:[\W_]*(?:node|gateway|gw|device|sensor|client|station|sta|ap|base|mobile|local|remote|peer|"
    r"uplink|downlink|up|down|forward|reverse|return|sent|received|rx|sub|full|packet|pkt|last|current|start|end|"
    r"main|aux|div|diversity|primary|secondary|(?:chain|ant|antenna)[\W_]*\w))+[\W_]*"
)
# What --column value takes to say that each column of levels is a transmitter.
EACH = "each"
# Two measurements of one link share their path loss and shadowing, and differ only by their fading.
_SAME_LINK_CORRELATION = 0.8
_WEAKEST_DBM, _STRONGEST_DBM = -150, -15
_NOT_HEARD = "not heard"


def lengthened(table: Table, options: ReadOptions) -> Table | None:
    """With the columns ``transmitter`` and ``value`` in their place, or None if the table is not wide."""
    names = _candidates(table, options)
    if len(names) < 2:
        return None
    values = np.column_stack(
        [each.values for each in read_numbers(table, [(at, "small") for at in names], None)]
    )
    with np.errstate(invalid="ignore"):
        heard = (values > -200) & (values < 0)
    counts = heard.sum(axis=0)
    typical = np.where(heard, values, 0).sum(axis=0) / np.maximum(counts, 1)
    others = np.isfinite(values) & ~heard
    one_code = np.where(others, values, -np.inf).max(axis=0) <= np.where(others, values, np.inf).min(axis=0)
    signals = (typical > _WEAKEST_DBM) & (typical < _STRONGEST_DBM) & (one_code | (counts > 0.9 * len(table)))
    units = {split_name(table.header[at]).unit for at, fits in zip(names, signals, strict=True) if fits}
    if signals.sum() < 2 or len(units - {None}) > 1:
        return None
    values, columns = values[:, signals], np.array(list(names))[signals]
    heard = _heard(table, values, options.unheard)
    if dict(options.columns).get("value") != EACH:
        _doubt_one_link(table, {at: names[at] for at in columns.tolist()}, np.where(heard, values, np.nan))
    unit = next((each for each in units if each and known_unit(each)), None)

    # A scan that heard nothing keeps a row, without a transmitter.
    rows, which = np.nonzero(np.column_stack([heard, ~heard.any(axis=1)]))
    never_heard = {
        at
        for at, count, code in zip(names, counts, one_code, strict=True)
        if not count and code and re.search(r"\d", names[at])
    }
    kept = sorted(set(range(len(table.header))) - {*columns.tolist()} - never_heard)
    check_size(table.path, len(rows), len(kept) + 2)
    cells = np.zeros((len(rows), len(kept) + 2), TEXT)
    cells[:, :-2] = table.cells[:, kept][rows]
    cells[:, -2] = np.array([*(names[at] for at in columns.tolist()), ""], TEXT)[which]
    cells[:, -1] = np.where(which < len(columns), table.cells[rows, np.append(columns, 0)[which]], _NOT_HEARD)
    table.notes.append(f"each of {len(columns):,} columns is a transmitter")
    header = [*(table.header[at] for at in kept), "transmitter", f"value ({unit})" if unit else "value"]
    origin = listed((describe_column(table, at) for at in columns.tolist()), 4)
    origins = table.origins | dict.fromkeys(header[-2:], origin)
    return replace(table, header=header, cells=cells, lines=table.lines[rows], origins=origins)


def _doubt_one_link(table: Table, names: dict[int, str], levels: Floats) -> None:
    """A few columns may as well be one signal. Numbers in their names speak for transmitters."""
    both = levels[np.isfinite(levels).all(axis=1)]
    alike = (
        len(names) <= 4
        and len(both) >= max(20, len(levels) / 2)
        and np.ptp(both, axis=0).all()
        and np.corrcoef(both.T).min() > _SAME_LINK_CORRELATION
    )
    by_name = all(_ONE_LINK.fullmatch(name[:80]) for name in names.values())
    if not (alike or by_name):
        return
    columns = listed(describe_column(table, at) for at in names)
    doubt = f"{columns} {'seem to' if by_name else 'rise and fall together, and may'} be one signal"
    example = shlex.quote(f"value={option_name(table, next(iter(names)))}")
    if by_name or not any(re.search(r"\d", name) for name in names.values()):
        raise InputError(
            f"{table.path}: {doubt}: choose one, as in --column {example}, "
            f"or give --column value={EACH} if each is a transmitter"
        )
    table.warnings.append(f"{doubt}: to map only one, give --column {example}")


def _candidates(table: Table, options: ReadOptions) -> dict[int, str]:
    """The columns that their names allow to be transmitters, with those transmitters' names."""
    chosen = dict(options.columns)
    if chosen.get("value") == EACH and EACH not in table.header:
        del chosen["value"]
    if chosen.keys() & {"value", "transmitter"} or any(map(names_a_transmitter, _without_signals(table))):
        return {}
    names, quantities = {}, set()
    for at, name in enumerate(table.header):
        bare = _UNIT.sub("", name[:MAX_NAME_LENGTH])
        is_chosen = not {name.lower(), str(at + 1)}.isdisjoint(map(str.lower, chosen.values()))
        if address := MAC_ADDRESS.search(name):
            names[at] = address[0]
        elif (
            is_chosen or not name or name == str(at + 1) or names_a_position(name) or is_other_quantity(name)
        ) or _NOT_A_TRANSMITTER.search(re.sub(r"(?i)\btx[ _-]?(?=\w)", "", bare)):
            continue
        elif not (rest := _SIGNAL_WORD.sub(" ", bare).strip(" ()[]")) or rest.lower() == "value":
            if rest or bare.lower() not in ("level", "power"):
                return {}
        else:
            names[at] = " ".join(rest.split())
            quantities |= {word.lower() for word in _SIGNAL_WORD.findall(bare)} if is_signal(name) else set()
    # Beside a column that is named as a signal, an offset or a gain is no transmitter.
    names = {at: name for at, name in names.items() if is_signal(table.header[at])} or names
    return names if len(quantities) < 2 and len(set(names.values())) == len(names) else {}


def _without_signals(table: Table) -> list[str]:
    """A column such as BSSID_2 or PCI1 shows that the signals beside it are places in a list."""
    numbered = (re.sub(r"[\s_.]*\d+[\s_.]*", " ", name[:MAX_NAME_LENGTH]) for name in table.header)
    return [
        name
        for at, name in enumerate(numbered)
        if name == table.header[at] or not any(_is_level(cell) for cell in table.cells[:200, at].tolist())
        if not (name != table.header[at] and len(set(table.cells[:200, at].tolist())) == 1)
    ]


def _is_level(cell: str) -> bool:
    return re.match(r"\s*[-−]\d\d", cell) is not None or bool(says_unheard(cell))


def _heard(table: Table, values: Floats, unheard: float | str | None) -> Mask:
    """Empty cells and words are not heard, and nor is the number that fills the table's gaps."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    codes = [level for level in levels[[0, -1]].tolist() if level in (0, 100) or not -200 < level < 30]
    weakest = np.flatnonzero(levels > -200)[0]
    if counts[weakest] > max(0.1 * counts.sum(), 3 * np.delete(counts, weakest).max(initial=0)):
        codes.append(levels[weakest])
    codes += [unheard] if isinstance(unheard, float | int) else []
    if codes:
        table.notes.append(f"{' or '.join(f'{code:g}' for code in dict.fromkeys(codes))} means not heard")
    return np.asarray(np.isfinite(values) & ~np.isin(values, codes))
