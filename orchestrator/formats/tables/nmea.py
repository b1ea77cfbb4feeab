"""NMEA 0183 sentences that a logger copies from its GPS receiver, with its own cells beside them."""

import re
from dataclasses import replace
from functools import reduce
from operator import xor

import numpy as np

from orchestrator.formats.tables.table import Table
from orchestrator.mapping.data.arrays import TEXT

# Stands for a sentence's commas while its line is split into cells.
_COMMA = "\ue000"
_SENTENCE = re.compile(r'\$[A-Z]{5},[^*\s;|"$]{0,120}(?:\*[0-9A-Fa-f]{2})?')
_WITH_POSITION = re.compile(r"\$G[A-Z](GGA|GNS|RMC|GLL)[,\ue000]")
# The fields of the time, the latitude and the fix, counted from the sentence's name, and what means no fix.
_FIELDS = {"GGA": (1, 2, 6, "0"), "GNS": (1, 2, 6, "N"), "RMC": (1, 3, 2, "V"), "GLL": (5, 1, 6, "V")}
_GGA_ALTITUDE, _RMC_DATE = 9, 9


def holds_sentence(text: str) -> bool:
    return "$G" in text and _WITH_POSITION.search(text) is not None


def as_one_cell(text: str) -> str:
    """The text with each sentence as one cell, unless a header names each of its fields."""
    if not holds_sentence(text[:20_000]):
        return text
    lines = text[:20_000].split("\n")
    first = next(at for at, line in enumerate(lines) if holds_sentence(line))
    if any(line.count(",") >= lines[first].count(",") and "$" not in line for line in lines[:first]):
        return text
    return _SENTENCE.sub(lambda sentence: sentence[0].replace(",", _COMMA), text)


def split_sentences(table: Table) -> Table:
    """With the position, the time and the altitude in place of a column of sentences."""
    sample = table.cells[:50]
    found = (at for at in range(len(table.header)) if any(map(holds_sentence, sample[:, at].tolist())))
    if (index := next(found, None)) is None:
        return table
    sentences = [cell.replace(_COMMA, ",") for cell in table.column(index).tolist()]
    garbled = np.array([_is_garbled(each) for each in sentences])
    # If most fail, the logger has rewritten the sentences and not their checksums.
    garbled &= garbled.mean() < 0.5
    table.skip(garbled, "a wrong NMEA checksum")
    fields = np.array([_fields(each) for each in sentences], TEXT)
    names = ["lat", "lon", "gps time", "gps altitude"]
    header = [*table.header, *names]
    cells = np.concatenate([table.cells, fields], axis=1)
    cells[:, index] = ""
    return replace(table, header=header, cells=cells, origins=dict.fromkeys(names, table.header[index])).take(
        ~garbled
    )


def _is_garbled(sentence: str) -> bool:
    body, star, checksum = sentence[1:].partition("*")
    return bool(star) and f"{reduce(xor, map(ord, body), 0):02X}" != checksum.upper()


def _fields(sentence: str) -> tuple[str, str, str, str]:
    """Other sentences give no position, and those without a fix give (0, 0), as receivers do."""
    if not (kind := _WITH_POSITION.match(sentence)):
        return "", "", "", ""
    parts = sentence.partition("*")[0].split(",") + [""] * 10
    time, lat, fix, no_fix = _FIELDS[kind[1]]
    clock = re.sub(r"^(\d\d)(\d\d)(\d\d)", r"\1:\2:\3", parts[time])
    if kind[1] == "RMC" and re.fullmatch(r"\d{6}", day := parts[_RMC_DATE]):
        clock = f"20{day[4:]}-{day[2:4]}-{day[:2]}T{clock}Z"
    if set(parts[fix]) == {no_fix}:
        return "0", "0", clock, ""
    altitude = parts[_GGA_ALTITUDE] if kind[1] == "GGA" else ""
    return parts[lat] + parts[lat + 1], parts[lat + 2] + parts[lat + 3], clock, altitude
