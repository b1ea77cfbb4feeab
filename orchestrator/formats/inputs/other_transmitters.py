"""What remains of the transmitters that ``--where`` removes: the proof that a scan was made.

A scan that heard only such transmitters becomes a scan that heard nothing, which is how a dead spot shows.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.inputs.ids import combined
from orchestrator.formats.inputs.rows import Rows
from orchestrator.mapping.data.arrays import Mask

# A log of the serving transmitter has two at one position only where it hands over during a stop.
_MIN_SHARE_WITH_SEVERAL = 0.1


def as_not_heard(parts: Sequence[Rows]) -> list[Rows]:
    """The files without the rows of other transmitters, but for one row of each scan that had no others."""
    if all(part.choice.wanted.all() for part in parts):
        return list(parts)
    if all(part.choice.unmet for part in parts):
        raise InputError(parts[0].choice.unmet)
    are_scans = _list_whole_scans(parts)
    heard = np.concatenate([part.readings.values[~part.readings.below_floor] for part in parts])
    heard = heard[np.isfinite(heard)]
    # Not the very weakest, since one outlier must not set the floor.
    floor = float(np.quantile(heard, 0.005, method="lower")) if len(heard) else np.nan
    in_reach = {name for part in parts for name in part.names.ids[_of_hearing_receivers(part)].tolist()}
    return [_reduced(part, are_scans, in_reach - {""}, floor) for part in parts]


def _list_whole_scans(parts: Sequence[Rows]) -> bool:
    """Whether a transmitter that a position lacks was not heard there, rather than just not logged."""
    stated = {part.readings.listing for part in parts} - {None}
    if stated or not all("transmitter" in part.used for part in parts):
        return stated == {"scan"}
    counts = []
    for part in parts:
        named = (part.names.ids != "") & ~part.readings.below_floor
        pairs = np.unique(np.column_stack([part.choice.scans, combined(part.names.ids)])[named], axis=0)
        counts.append(np.unique(pairs[:, 0], return_counts=True)[1])
    listed = np.concatenate(counts)
    return bool((listed > 1).sum() > _MIN_SHARE_WITH_SEVERAL * len(listed))


def _of_hearing_receivers(part: Rows) -> Mask:
    return np.isin(part.receivers, part.receivers[part.choice.wanted])


def _could_hear(part: Rows, in_reach: set[str]) -> Mask:
    """The rows of receivers that listened for the wanted transmitters.

    One that moves and shares no transmitter with those that heard them may be on another band or network.
    """
    if part.choice.by_network_name:
        return np.ones(len(part.table), bool)
    shares = np.fromiter(map(in_reach.__contains__, part.names.ids.tolist()), bool, len(part.table))
    places = np.unique(np.column_stack([part.receivers, part.readings.positions]), axis=0)
    stands = np.bincount(places[:, 0].astype(np.intp))[part.receivers] == 1
    return np.asarray(stands | np.isin(part.receivers, part.receivers[shares]))


def _reduced(part: Rows, are_scans: bool, in_reach: set[str], floor: float) -> Rows:
    readings, choice, table = part.readings, part.choice, part.table
    others = ~choice.wanted & ~choice.beside_wanted
    empty = others & readings.below_floor & (part.names.ids == "")
    telling = empty | (others & _could_hear(part, in_reach) if are_scans else False)
    rows = np.flatnonzero(telling)
    silent = np.zeros(len(table), bool)
    silent[rows[np.unique(choice.scans[rows], return_index=True)[1]]] = True
    if count := int((silent & ~empty).sum()):
        table.notes.append(
            f"{count:,} scans heard only transmitters that --where removes: they count as not heard"
        )
    if "transmitter" in part.used and (
        count := len(np.setdiff1d(choice.scans[others], choice.scans[silent]))
    ):
        table.notes.append(
            f"{count:,} positions have only transmitters that --where removes, and were left out: "
            "the log does not show that the wanted ones were listened for there"
        )
    part = replace(
        part,
        names=replace(part.names, ids=np.where(silent, "", part.names.ids)),
        readings=replace(
            readings,
            values=np.where(silent & ~empty, floor, readings.values),
            below_floor=readings.below_floor | silent,
            labels=np.where(silent, "", readings.labels),
            listing="scan" if are_scans else readings.listing,
        ),
        choice=replace(choice, wanted=choice.wanted | silent),
    )
    return part.without({"": ~part.choice.wanted})
