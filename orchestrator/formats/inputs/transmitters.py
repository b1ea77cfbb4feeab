"""Which transmitter each row is of, and on which floor."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from orchestrator.formats.inputs.ids import (
    MAX_ID_LENGTH,
    combined,
    identified,
    read_ids,
    respelt,
    unified,
    whole,
)
from orchestrator.formats.profiles.profile import Columns
from orchestrator.formats.tables.columns import (
    MAC_ADDRESS,
    is_other_quantity,
    is_signal,
    name_rank,
    names_a_position,
    names_a_transmitter,
    split_name,
)
from orchestrator.formats.tables.numbers import read_numbers
from orchestrator.formats.tables.roles import Roles
from orchestrator.formats.tables.table import Table
from orchestrator.mapping.data.arrays import TEXT, Floats, Indices, Mask, Texts
from orchestrator.mapping.data.rows import coded, storey

# What tells apart two cells with one number, as patterns of column names.
_NETWORK = ("(sim)?slot", "mcc", "mnc|net|operator(name)?")
_SITE = ("lac|tac|area", "(enb|enodeb|gnb|site)(id)?")
_CHANNEL = ("(serving|lte|dl)?(e|u|n|nr)?arfcn(dl)? else channel|ch else freq(uency)?(mhz)? else band",)
# These also name the receiver itself, or a square of a grid.
_AMBIGUOUS = {
    "mac",
    "macaddress",
    "macaddr",
    "cell",
    "cellid",
    "cellname",
    "cid",
    "ci",
    "sender",
    "senderid",
    "from",
}
_RECEIVERS = {
    "device",
    "sensor",
    "node",
    "client",
    "station",
    "rx",
    "receiver",
    "scanner",
    "dest",
    "dst",
    "id",
}
_RECEIVER_WORDS = _RECEIVERS - {"id"} | {"phone", "handset", "sim", "slot", "ue"}
_NAMING_ROLES = ("transmitter", "cell", "pci", "label")
_TRAITS = " ".join(
    [
        *_NETWORK[1:],
        *_SITE,
        *_CHANNEL[0].split(" else "),
        "(wifi|lte|nr)(channel|band) plmn network(name)? (network)?tech(nology)? rat radio nettype",
    ]
)
_NOISE_FLOOR_DB = -30


@dataclass(frozen=True)
class Names:
    """Each row's transmitter: its id, and columns that qualify it where the id alone is not enough."""

    ids: Texts
    qualifiers: dict[str, Texts] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        kinds = dict.fromkeys(kind for part in parts for kind in part.qualifiers)
        qualifiers = {
            kind: np.concatenate([part.qualifiers.get(kind, np.zeros(len(part.ids), TEXT)) for part in parts])
            for kind in kinds
        }
        return cls(np.concatenate([part.ids for part in parts]), qualifiers)

    def take(self, rows: Mask) -> Self:
        return type(self)(self.ids[rows], {kind: texts[rows] for kind, texts in self.qualifiers.items()})

    def spelt(self) -> Texts:
        """Such as ``101``, or ``1300/101`` if another cell has that PCI on another channel."""
        names = unified(self.ids, MAC_ADDRESS.fullmatch)
        for texts in map(unified, self.qualifiers.values()):
            (values, value), (ids, code) = coded(texts), coded(names)
            known = (texts != "") & (names != "")
            pairs = np.unique(code[known] * len(values) + value[known])
            shared = known & (np.bincount(pairs // len(values), minlength=len(ids)) > 1)[code]
            if shared.any():
                names = np.where(shared, texts + "/" + names, names)
        return names


def find_names(
    table: Table, roles: Roles, positions: Floats | None, qualifiers: str = ""
) -> tuple[Names, int | None]:
    """The transmitters, and the column of their ids. ``positions`` show whether a column names receivers."""
    named = roles.find("transmitter", strict=False)
    if "transmitter" in roles.given or (named is not None and _key(table, named) == "transmitter"):
        for at in Columns(table).matching("^label")[:1]:
            roles.suggest("label", at)
        return Names(read_ids(table, named)), named
    unnamed = _addresses(table, roles) if named is None and positions is not None else None
    found = {"transmitter": unnamed if named is None else named} | {
        role: roles.find(role, strict=False) for role in ("cell", "pci")
    }
    columns, ids = Columns(table), dict[str, Texts]()
    for role, index in found.items():
        texts = respelt(read_ids(table, index), identified)
        is_sure = role in roles.chosen or (
            role == "cell" and (found["pci"] is not None or columns.matching(" ".join(_NETWORK[1:] + _SITE)))
        )
        if index is None or (texts == "").all():
            continue
        if (
            is_sure
            or positions is None
            or (_key(table, index) not in _AMBIGUOUS and index != unnamed)
            or not _stay_put(texts, positions)
        ):
            ids[role] = texts
    if not ids:
        # Networks are all that some scanners name.
        label = roles.find("label", strict=False)
        return Names(read_ids(table, label)), label
    # Neighbouring cells are often logged by their PCI alone.
    filled = {role: int((texts != "").sum()) for role, texts in ids.items()}
    if "cell" in ids:
        ids["cell"] = _cell_ids(ids["cell"], "pci" in ids)
        filled["cell"] *= bool((ids["cell"] != "").any())
    role = max(filled, key=filled.__getitem__)
    patterns = {"transmitter": (), "cell": _NETWORK + _SITE, "pci": _NETWORK + _CHANNEL}[role]
    if role == "transmitter" and len(ids) > 1:
        patterns = _NETWORK + _CHANNEL
    kinds = {pattern: _qualifier(columns, pattern) for pattern in (*patterns, *qualifiers.split())}
    if role == "pci" and "cell" in ids:
        kinds["cell"] = ids["cell"]
    known = {kind: texts for kind, texts in kinds.items() if texts is not None}
    unsure = np.zeros(len(table), bool)
    if "cell" in ids and "pci" in ids:
        channels, codes = _qualifier(columns, _CHANNEL[0]), combined(ids["pci"])
        if channels is not None:
            unsure = _complete_cells(ids, known, combined(ids["pci"], channels), channels != "")
        unsure |= _complete_cells(ids, known, codes, ~unsure if channels is None else channels == "")
    best = ids[role]
    for other in ids.values():
        best = np.where(best == "", other, best)
    return Names(np.where(unsure, "", best), known), found[role]


def _cell_ids(texts: Texts, has_code: bool) -> Texts:
    """0 and 65535 stand for an unknown cell, unless cells are just counted: 0, 1, 2."""
    stand_ins = (texts == "0") | (texts == "65535")
    if not stand_ins.any():
        return texts
    others = set(texts[~stand_ins].tolist()) - {""}
    are_counted = all(each.isdecimal() and len(each) <= 3 for each in others) if others else not has_code
    return texts if are_counted else np.where(stand_ins, "", texts)


def _complete_cells(ids: dict[str, Texts], qualifiers: dict[str, Texts], key: Indices, rows: Mask) -> Mask:
    """Give those ``rows`` that lack a cell id the id and qualifiers of the one cell that has their ``key``.

    The result marks the rows whose key several cells share, which may be of any of them.
    """
    cells, codes = ids["cell"], ids["pci"]
    named = np.flatnonzero((cells != "") & (codes != ""))
    pairs, first = np.unique(np.column_stack([key, combined(cells)])[named], axis=0, return_index=True)
    donor = np.zeros(key.max() + 1, np.intp)
    donor[pairs[:, 0]] = named[first]
    rivals = np.where(rows & (cells == ""), np.bincount(pairs[:, 0], minlength=len(donor))[key], 0)
    source = np.where(rivals == 1, donor[key], np.arange(len(cells)))
    ids["cell"] = cells[source]
    qualifiers.update({kind: texts[source] for kind, texts in qualifiers.items()})
    return np.asarray(rivals > 1)


def describes_transmitter(table: Table, chosen: dict[str, int], index: int) -> bool:
    """Whether a column says which transmitter a row is of, or what kind: by its name, or by its contents.

    ``chosen`` are the columns by role that the user or the tool's profile names.
    """
    name, ids = table.header[index], [at for role, at in chosen.items() if role in _NAMING_ROLES]
    if index in chosen.values():
        return index in ids
    if name_rank("label", name) is not None:
        return True
    if not _RECEIVER_WORDS.isdisjoint(split_name(name).words):
        return False
    if names_a_transmitter(name) or index in Columns(table).matching(_TRAITS):
        return True
    if is_other_quantity(name) or is_signal(name) or names_a_position(name):
        return False
    if any(name_rank(role, name) is not None for role in ("floor", "node", "sensor", "time")):
        return False
    ids += [at for at, each in enumerate(table.header) if names_a_transmitter(each)]
    return bool(ids) and _follows(table, combined(*map(table.column, ids)), index)


def _follows(table: Table, transmitters: Indices, index: int) -> bool:
    """Whether each transmitter has one value in the column, while one position has several.

    The second tells a vendor from a building, in which each transmitter is heard too.
    """
    values = coded(table.column(index))[1]
    axes = [table.column(at) for at, name in enumerate(table.header) if names_a_position(name)]

    def varies_within(groups: Indices) -> bool:
        return bool(len(np.unique(groups * (values.max() + 1) + values)) > groups.max() + 1)

    return bool(axes) and not varies_within(transmitters) and varies_within(combined(*axes))


def find_floors(table: Table, roles: Roles, *, as_written: bool = False) -> tuple[Texts, int | None]:
    """The floors and their column. One that holds the noise floor is none."""
    index = roles.find("floor", strict=False)
    if index is None or as_written:
        return read_ids(table, index), index
    floors = respelt(read_ids(table, index), lambda text: "-1" if whole(text) == "-1" else identified(text))
    if "floor" not in roles.given:
        sample = table.take(np.arange(len(table)) % (len(table) // 200 + 1) == 0)
        levels = read_numbers(sample, [(index, "small")], None)[0].values
        if (levels < _NOISE_FLOOR_DB).mean() > 0.5:
            return table.column(None), None
    return floors, index


def level_as_floor(table: Table, roles: Roles, values: Floats) -> int | None:
    """A column named level beside the signal is a storey, unless it is the signal again, in bars."""
    found = [at for at in Columns(table).matching("^level") if at not in roles.taken]
    if not found or "floor" in roles.given:
        return None
    names, codes = coded(table.column(found[0]))
    is_storey = all(re.fullmatch(r"(?i)[a-z]{0,2}-?[12]?\d|[a-z]{0,2}", name) for name in names)
    if not is_storey or len(names) < 2 or not {0.0, 1.0} & set(map(storey, names)):
        return None
    rank = np.array([storey(name) or 0.0 for name in names])[codes][np.argsort(values, kind="stable")]
    return found[0] if (rank != np.sort(rank)).mean() > 0.15 else None


def _addresses(table: Table, roles: Roles) -> int | None:
    """The first column of MAC addresses that is not named as the receiver's."""
    for at, name in enumerate(table.header):
        is_free = at not in roles.taken and _RECEIVERS.isdisjoint(split_name(name).words)
        if is_free and all(MAC_ADDRESS.fullmatch(cell.strip()) for cell in table.cells[:20, at].tolist()):
            return at
    return None


def _key(table: Table, index: int) -> str:
    return "".join(split_name(table.header[index].rpartition(".")[2]).words)


def _qualifier(columns: Columns, choices: str) -> Texts | None:
    found = (columns(each) for each in choices.split(" else ") if columns.matching(each))
    if (texts := next(found, None)) is None:
        return None
    unknown = ("0", "65535") if choices in (_NETWORK[1], _SITE[0]) else ()
    return respelt(texts, lambda text: "" if text in unknown else identified(text[:MAX_ID_LENGTH]))


def _stay_put(ids: Texts, positions: Floats) -> bool:
    """Whether most ids have a position to themselves, as fixed sensors do."""
    _, code = coded(ids)
    place = np.unique(positions[:, 0] + 1j * positions[:, 1], return_inverse=True)[1]
    pairs = np.unique(code * len(place) + place)
    places_of_id, ids_at_place = np.bincount(pairs // len(place)), np.bincount(pairs % len(place))
    return bool((places_of_id[code] < 3).mean() > 0.8 and ids_at_place.mean() < 1.5)
