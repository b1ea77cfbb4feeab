"""Each row's signal: its value and unit, whether it is below the floor, and why it cannot be used."""

import re
from dataclasses import dataclass

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.inputs.ids import respelt
from orchestrator.formats.inputs.unheard import IMPOSSIBLE_DBM, has_impossible_code, in_words
from orchestrator.formats.inputs.values import mark_unheard, out_of_range, settle_unit
from orchestrator.formats.options import BLANK, ReadOptions
from orchestrator.formats.profiles.profile import Columns, Profile
from orchestrator.formats.tables.columns import split_name
from orchestrator.formats.tables.numbers import Numbers, is_missing, read_numbers
from orchestrator.formats.tables.roles import Roles
from orchestrator.formats.tables.table import Table
from orchestrator.formats.tables.text import quoted
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.units import Unit

# LoRa decodes down to about 20 dB under the noise, and no chip reports less than this.
_LOWEST_SNR_DB = -32
_MIN_ROWS_UNDER_NOISE = 10


@dataclass(frozen=True)
class Signals:
    """``blank`` rows have no value, for no stated reason. ``faults`` are the other unusable rows by cause."""

    values: Floats
    below_floor: Mask
    unit: Unit
    blank: Mask
    failed: Mask
    faults: dict[str, Mask]


def read_signals(
    table: Table,
    roles: Roles,
    column: tuple[int, Numbers, str | None],
    profile: Profile,
    options: ReadOptions,
) -> Signals:
    """``column`` is the values' index, their numbers, and the unit that the header states."""
    index, numbers, stated = column
    if isinstance(options.unheard, str) and options.unheard != BLANK:
        raise InputError(f"--unheard takes a number or {BLANK}, not {quoted(options.unheard)}")
    unreadable = np.isnan(numbers.values)
    blank, worded = unreadable.copy(), unreadable.copy()
    cells = table.column(index)[unreadable]
    blank[unreadable], worded[unreadable] = is_missing(cells), in_words(cells)

    knows_column = "value" not in roles.given or index in Columns(table).matching(
        profile.columns.get("value", "")
    )
    codes = [options.unheard, profile.unheard if knows_column else None]
    if not profile.is_checked and has_impossible_code(numbers.values):
        codes.append(IMPOSSIBLE_DBM)
        table.notes.append(f"{IMPOSSIBLE_DBM:g} means not heard")
    for code in codes:
        if isinstance(code, float | int):
            mark_unheard(numbers, code)
    lowest, highest = profile.measurable if knows_column else (-np.inf, np.inf)
    unmeasured = ((numbers.values < lowest) | (numbers.values > highest)) & ~numbers.bounded
    if profile.clipped and knows_column:
        _mark_clipped(table, numbers, ~unmeasured, *profile.clipped)
    unit = settle_unit(table, numbers, roles.find("unit", strict=False), stated, options.unit)
    if "value" not in roles.given and not profile.is_checked and unit.is_decibel:
        _correct_under_noise(table, roles, index, numbers, profile)

    status = respelt(table.column(roles.find("status", strict=False)), _status)
    below_floor = numbers.bounded | worded | (status == "below_floor")
    if blank.any():
        below_floor[blank] |= (options.unheard == BLANK) | in_words(status[blank])
    faults = {
        "a value that is not a number": np.isnan(numbers.values)
        & ~blank
        & ~worded
        & (unreadable | ~numbers.bounded),
        f"a value that cannot be {unit.label}": out_of_range(numbers.values, unit),
        "a value that is no measurement": unmeasured,
    }
    return Signals(numbers.values, below_floor, unit, blank & ~below_floor, status == "error", faults)


def _mark_clipped(table: Table, numbers: Numbers, measured: Mask, lowest: float, highest: float) -> None:
    """A value past either end shows that this file holds the receiver's own levels."""
    values = numbers.values
    if (measured & ((values < lowest) | (values > highest))).any():
        return
    numbers.bounded |= values == lowest
    if count := int((values == lowest).sum()):
        table.notes.append(
            f"{count:,} readings of {lowest:g}, where the tool's scale begins, mean that or less"
        )
    if count := int((values == highest).sum()):
        table.warnings.append(
            f"{count:,} readings of {highest:g}, where the tool's scale ends, mean that or more: "
            f"the map is too low around them, and says nothing of a threshold above {highest:g}"
        )


def _status(text: str) -> str:
    return text.lower().replace(" ", "_").replace("-", "_")


def _correct_under_noise(table: Table, roles: Roles, index: int, rssi: Numbers, profile: Profile) -> None:
    """RSSI measures signal and noise together, so under the noise it stays flat and only the SNR falls."""
    if "rssi" not in split_name(table.header[index]).words or (at := roles.find("snr", strict=False)) is None:
        return
    snr = read_numbers(table, [(at, "small")], None)[0].values
    under = (snr < 0) & (snr >= _LOWEST_SNR_DB) & np.isfinite(rssi.values) & ~rssi.bounded
    under &= ~out_of_range(rssi.values, Unit("dBm"))
    if under.any() and (profile.is_lora or _names_lora(table) or _is_flat(rssi.values[under], snr[under])):
        rssi.values[under] += snr[under]
        table.notes.append(f"{under.sum():,} packets under the noise count as RSSI plus SNR")


def _names_lora(table: Table) -> bool:
    return bool(
        Columns(table).matching(r"sf|spreading(factor)?|.*lora.*|deveui|fcnt|(gateway|gw)(id|eui)?|hoplimit")
        or any(re.search(r"SF\d+ ?BW\d", cell) for cell in table.cells[0].tolist())
    )


def _is_flat(rssi: Floats, snr: Floats) -> bool:
    return bool(len(snr) >= _MIN_ROWS_UNDER_NOISE and snr.std() > 2 and rssi.std() < snr.std() / 2)
