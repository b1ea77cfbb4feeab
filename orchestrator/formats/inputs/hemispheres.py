"""Degrees that have a letter in place of a sign, and NMEA's degrees and minutes, which always have."""

import re

import numpy as np

from orchestrator.formats.tables.columns import split_name
from orchestrator.formats.tables.table import Table
from orchestrator.mapping.data.arrays import Floats

_HEMISPHERE_NAMES = "HEMI|REF|INDIC|(LAT|LON)[A-Z]*(DIR|NS|EW)"


def to_signed_degrees(table: Table, east: int, north: int, lon: Floats, lat: Floats) -> None:
    """Change ``lon`` and ``lat``, which are the numbers in the columns ``east`` and ``north``."""
    named = _apply_hemispheres(table, east, lon, "EW"), _apply_hemispheres(table, north, lat, "NS")
    if all(named):
        _convert_minutes(table, north, lon, lat)


def _apply_hemispheres(table: Table, index: int, degrees: Floats, letters: str) -> bool:
    """Some loggers write unsigned degrees, with the hemisphere in the header or in a column of its own.

    The result is whether the file names the hemisphere, in those places or in the cells.
    """
    negative = letters[1]
    in_header = (split_name(table.header[index]).unit or "").lstrip("°deg ")
    flip = np.full(len(table), in_header == negative)
    own = "".join(table.cells[:: len(table) // 200 + 1, index].tolist())
    is_named = in_header in set(letters) or any(letter in own for letter in letters)
    for at in range(len(table.header)):
        name = re.sub("[^A-Z]", "", table.header[at].upper())
        beside = at == index + 1 and (not name or re.search("LAT|LON|NS|EW", name))
        if beside or name in (letters, letters[::-1]) or re.search(_HEMISPHERE_NAMES, name):
            sample = {cell.strip().upper() for cell in table.cells[:: len(table) // 200 + 1, at].tolist()}
            if sample & set(letters) and (beside or sample <= {*letters, ""}):
                flip |= np.strings.upper(table.column(at)) == negative
                is_named = True
    degrees[flip] = -np.abs(degrees[flip])
    return is_named


def _convert_minutes(table: Table, north: int, lon: Floats, lat: Floats) -> None:
    """NMEA writes 47° 18.5' as 4718.5, with four digits before the point even beside the equator."""
    known = np.isfinite(lon) & np.isfinite(lat) & (lat != 0)
    cells = table.cells[known, north][:200].tolist()
    padded = sum(re.match(r"[NS\s]*\d{4}[.,]", cell) is not None for cell in cells)
    too_large = (np.abs(lat[known]) > 180) | (np.abs(lon[known]) > 360)
    in_minutes = (np.nan_to_num(np.abs([lon, lat]), posinf=99) % 100 < 60).all(axis=0)
    if not cells or max(padded / len(cells), too_large.mean()) <= 0.5 or in_minutes[known].mean() < 0.9:
        return
    for degrees in (lon, lat):
        whole, minutes = np.divmod(np.abs(np.where(in_minutes, degrees, 0)), 100)
        degrees[:] = np.where(in_minutes, np.sign(degrees) * (whole + minutes / 60), np.nan)
    table.notes.append("the positions were read as degrees and minutes, ddmm.mmmm")
