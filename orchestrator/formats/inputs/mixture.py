"""Notices a survey that mixes several transmitters, from its data rather than from column names.

In one field, near readings agree better than far ones. So each reading is compared with its nearest
neighbour that has another label, and with one *at least as far away* that has the same label. If the nearer
one disagrees clearly more, the labels stand for different fields.
"""

import re
import shlex
from collections import Counter

import numpy as np

from orchestrator.formats.inputs.ids import combined
from orchestrator.formats.inputs.positions import in_metres
from orchestrator.formats.tables.columns import is_other_quantity, is_signal, names_a_position, split_name
from orchestrator.formats.tables.roles import option_name
from orchestrator.formats.tables.table import Table
from orchestrator.formats.tables.text import listed, quoted
from orchestrator.mapping.data.arrays import Floats, Indices
from orchestrator.mapping.data.readings import Readings

MAX_SAMPLE_ROWS = 30_000
MAX_COLUMNS_TRIED = 40
MIN_RATIO = 1.5
MIN_Z_SCORE = 4.0
_MIN_PAIRS = 12
_PLACES_ACROSS = 100
_NEIGHBOURS = 10
RECEIVERS = {"device", "phone", "handset", "model", "receiver", "rx", "ue", "sensor", "scanner", "node"}


def mixture_warning(table: Table, readings: Readings, ignore: set[int]) -> str | None:
    """``table`` has one row for each reading. Each layer is compared only with itself."""
    columns = [
        at
        for at, name in enumerate(table.header)
        if at not in ignore and not (is_other_quantity(name) or names_a_position(name) or is_signal(name))
    ]
    rows = _sample(readings)
    if not columns or len(rows) < _MIN_PAIRS:
        return None
    labelled = [
        (at, np.strings.strip(table.cells[rows, at]).tolist()) for at in columns[: 5 * MAX_COLUMNS_TRIED]
    ]
    labelled = [
        (at, labels)
        for at, labels in labelled
        if 2 <= len(set(labels)) <= len(rows) / 4 and not _are_measurements(table.header[at], set(labels))
    ]
    if not labelled:
        return None
    sample = readings.take(rows)
    places = _places(sample, combined(sample.transmitters, sample.floors))
    found = []
    for at, labels in labelled[:MAX_COLUMNS_TRIED]:
        if gaps := _disagreement(places, sample.values, labels):
            found.append((gaps[0] / max(gaps[1], 1e-9 * gaps[0]), -at, gaps, labels))
    if not found:
        return None
    _, minus_at, gaps, labels = max(found)
    name, common = table.header[-minus_at], [label for label, _ in Counter(labels).most_common()]
    column = option_name(table, -minus_at)
    example = next((label for label in common if label.isprintable() and 0 < len(label) <= 60), "VALUE")
    mixed = (
        "several transmitters" if RECEIVERS.isdisjoint(split_name(name).words) else "receivers that disagree"
    )
    return (
        f"the file seems to mix {mixed}: {_difference(readings, gaps, quoted(name))}. "
        f"Map each with --split {shlex.quote(column)}, or one of {listed(map(quoted, common), 6)}, "
        f"as in --where {shlex.quote(f'{column}={example}')}"
    )


def files_warning(readings: Readings, layers: Indices, files: list[str]) -> str | None:
    """``files`` names each reading's file."""
    rows = _sample(readings)
    if len(rows) < _MIN_PAIRS:
        return None
    labels = [f"file {files[row]}" for row in rows.tolist()]
    gaps = _disagreement(_places(readings.take(rows), layers[rows]), readings.values[rows], labels)
    return (
        f"the files disagree: {_difference(readings, gaps, 'file')}. Map each with --split file"
        if gaps
        else None
    )


def _difference(readings: Readings, gaps: tuple[float, float], name: str) -> str:
    unit = "dB" if readings.unit.is_decibel else readings.unit.label
    return (
        f"neighbouring readings differ by {gaps[0]:.3g} {unit} when their {name} differs, "
        f"and by {gaps[1]:.3g} {unit} when it is the same"
    )


def _sample(readings: Readings) -> Indices:
    rows = np.flatnonzero(np.isfinite(readings.values) & ~readings.below_floor)
    if len(rows) > MAX_SAMPLE_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, MAX_SAMPLE_ROWS, replace=False))
    return rows


def _are_measurements(name: str, labels: set[str]) -> bool:
    """No id is a level in decibels, and of the numbers with fractions only frequencies are labels."""
    measured = r"[-−]\d{2,}([.,]\d+)?" + (
        "" if re.search("(?i)freq|hz", name) else r"|[-−]?\d+[.,]\d*[1-9]0*"
    )
    return len(labels) > 3 and sum(bool(re.fullmatch(measured, label)) for label in labels) > len(labels) / 3


def _places(readings: Readings, layers: Indices) -> Floats:
    """Positions rounded to a lattice, so that a long stop counts once. Layers lie far apart on it."""
    xy_m = in_metres(readings.positions, readings)
    low, high = np.quantile(xy_m, [0.05, 0.95], axis=0)
    places = ((xy_m - low) / (float((high - low).max()) or 1.0) * _PLACES_ACROSS).round()
    return np.column_stack([places, layers * (4 * float(np.ptp(places)) + 4)])


def _disagreement(places: Floats, values: Floats, labels: list[str]) -> tuple[float, float] | None:
    """The mean difference between labels and within them, if the first is clearly larger."""
    from scipy.spatial import KDTree

    names = sorted(set(labels))
    code_of = {name: code for code, name in enumerate(names)}
    # The last coordinate keeps labels further apart than any two places.
    apart = 4 * float(np.ptp(places)) + 4
    keys = np.column_stack([places, [code_of[label] * apart for label in labels]])
    keys, first = np.unique(keys, axis=0, return_index=True)
    values, codes, rows = values[first], keys[:, 3], np.arange(len(keys))
    count = min(_NEIGHBOURS, len(keys))

    distances, near = KDTree(keys[:, :3]).query(keys[:, :3], count)
    differs = (codes[near] != codes[:, None]) & (keys[near, 2] == keys[:, 2:3])
    other, reach = near[rows, differs.argmax(axis=1)], distances[rows, differs.argmax(axis=1)]
    distances, near = KDTree(keys).query(keys, count)
    agrees = (distances >= np.maximum(reach, 0.5)[:, None]) & (keys[near, 2:] == keys[:, None, 2:]).all(
        axis=2
    )
    same = near[rows, agrees.argmax(axis=1)]

    paired = differs.any(axis=1) & agrees.any(axis=1)
    if paired.sum() < _MIN_PAIRS:
        return None
    steps = (values[other] - values)[paired]
    between, within = np.abs(steps), np.abs(values[same] - values)[paired]
    excess = between - within
    clear = excess.mean() * np.sqrt(len(excess)) > MIN_Z_SCORE * excess.std()
    if not clear or between.mean() <= MIN_RATIO * within.mean():
        return None
    own, others = ((code[paired] / apart).round().astype(np.intp) for code in (codes, codes[other]))
    return (
        None if _follows_value(names, own, others, steps) else (float(between.mean()), float(within.mean()))
    )


def _follows_value(names: list[str], own: Indices, others: Indices, steps: Floats) -> bool:
    """Whether the labels are numbers that rise or fall with the value: a quality figure, not an id."""
    numbers = np.array(
        [float(name) if re.fullmatch(r"-?\d{1,15}(\.\d+)?", name) else np.nan for name in names]
    )
    agreement = np.sign(numbers[others] - numbers[own]) * np.sign(steps)
    agreement = agreement[np.isfinite(agreement)]
    return len(names) > 3 and len(agreement) > 0 and bool(abs(agreement.mean()) > 0.6)
