"""The position columns of a table, and what they mean on Earth."""

import re
import shlex
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.inputs.hemispheres import to_signed_degrees
from orchestrator.formats.inputs.value_column import columns_in_dbm
from orchestrator.formats.options import LOCAL
from orchestrator.formats.tables.columns import DEGREES, METRES, PIXELS, name_rank, split_name
from orchestrator.formats.tables.contents import Contents, is_void
from orchestrator.formats.tables.formula_guard import unguard
from orchestrator.formats.tables.numbers import Numbers, read_numbers
from orchestrator.formats.tables.roles import Roles, describe_header, option_name
from orchestrator.formats.tables.table import HEADER_WITHIN_ROWS, Table
from orchestrator.formats.tables.text import quoted
from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.layout import MAX_METRES, look_like_degrees
from orchestrator.mapping.data.readings import Readings

WGS84 = "EPSG:4326"
_DEGREE_M = 111_195.0
_MAX_COLUMNS_GUESSED = 100
# A length that is wrong by this share changes a free-space loss by 0.4 dB, and an area by a tenth.
_MAX_DISTORTION = 0.05


@dataclass(frozen=True)
class Axes:
    """The east and north columns. ``degrees`` says that they hold longitude and latitude."""

    east: int
    north: int
    degrees: bool
    crs: str | None
    # The CRS may be that of another file, as when points are read with their survey's options.
    crs_is_borrowed: bool = False
    # For pixels: the way that y runs, and a pixel's side in metres if that is known.
    pixels: Literal["down", "up"] | None = None
    pixel_size: float | None = None

    def in_pixels(self, table: Table, pixels: Literal["down", "up"] | None, size_m: float | None) -> Self:
        """As pixels, if the tool, the header or a given size says that they are."""
        if size_m is not None and (self.degrees or self.crs not in (None, LOCAL) or not 0 < size_m < 1e6):
            raise InputError("--pixel-size takes a length in metres above 0, and x and y that are pixels")
        name = split_name(table.header[self.east])
        named = not PIXELS.isdisjoint([*name.words, (name.unit or "").lower()])
        return replace(self, pixels=pixels or ("down" if named or size_m else None), pixel_size=size_m)

    @property
    def pixel_scale(self) -> tuple[float, float] | None:
        """What x and y are multiplied by, if they are pixels."""
        size = self.pixel_size or 1.0
        return None if self.pixels is None else (size, -size if self.pixels == "down" else size)

    @property
    def kinds(self) -> list[tuple[int, str]]:
        return [(self.east, "lon" if self.degrees else "any"), (self.north, "lat" if self.degrees else "any")]


@dataclass(frozen=True)
class Placed:
    """Positions, east first, with NaN where one is missing or ``impossible``."""

    positions: Floats
    impossible: Mask
    geographic: bool
    crs: str | None

    @property
    def unknown(self) -> Mask:
        return np.asarray(~np.isfinite(self.positions).all(axis=1))


def find_axes(table: Table, roles: Roles, crs: str | None) -> Axes | None:
    """Latitude and longitude come before x and y, unless the user points to the latter."""
    if crs and table.crs and not _is_same(crs, table.crs):
        table.warnings.append(f"the file says it is in {quoted(table.crs)}, but --crs takes it as {crs}")
    crs = crs or table.crs or _crs_in_column(table, roles)
    crs = LOCAL if crs and crs.lower() == LOCAL else crs
    geographic_crs = crs not in (None, LOCAL) and _is_geographic(str(crs))
    pairs = [("lon", "lat"), ("x", "y")]
    if crs is not None and not geographic_crs:
        pairs.reverse()
    pairs = [pair for pair in pairs if roles.chosen.keys() & set(pair)] or pairs
    if len(pairs) == 2 and roles.chosen.keys() & {"x", "y"}:
        raise InputError("--column takes either lat and lon, or x and y")
    complete = [pair for pair in pairs if all(roles.candidates(role) for role in pair)]
    if not complete:
        return None
    # A position that is only nested comes after a plain one.
    complete.sort(key=lambda pair: name_rank(pair[0], table.header[roles.candidates(pair[0])[0]]) == 2)
    filled = (
        pair
        for pair in complete
        if not is_void(table, roles.candidates(pair[0])[0], or_zero=pair[0] == "lon")
    )
    pair = next(filled, complete[0])
    east, north = roles.find(pair[0]), roles.find(pair[1])
    assert east is not None
    assert north is not None
    in_degrees = crs is None and (split_name(table.header[east]).unit or "").lower() in DEGREES
    return Axes(east, north, pair[0] == "lon" or geographic_crs or in_degrees, crs)


def require_axes(table: Table, roles: Roles, crs: str | None) -> Axes:
    if axes := find_axes(table, roles, crs):
        return axes
    advice = "name or number them with --column lat=... --column lon=..., or x and y"
    if len(table) >= HEADER_WITHIN_ROWS:
        advice += f". A header must be among the first {HEADER_WITHIN_ROWS:,} lines"
    if guessed := _guessed_columns(table, roles):
        options = (
            f"--column {shlex.quote(f'{role}={option_name(table, at)}')}" for role, at in guessed.items()
        )
        advice = (
            f"by their contents, give {' '.join(options)}, or exchange lat and lon if it is the other way"
        )
    raise InputError(
        f"{table.path} has no pair of lat and lon, or x and y columns ({describe_header(table)}): {advice}"
    )


def has_axes(roles: Roles) -> bool:
    return any(all(map(roles.candidates, pair)) for pair in (("lon", "lat"), ("x", "y")))


def _guessed_columns(table: Table, roles: Roles) -> dict[str, int]:
    """Contents cannot tell a latitude from a longitude for sure, so this is only advice."""
    free = [at for at in range(min(len(table.header), _MAX_COLUMNS_GUESSED)) if at not in roles.taken]
    contents = {at: Contents.of(table, at) for at in free}
    found = [at for at, each in contents.items() if each.can_be_degrees and not each.is_constant]
    if len(found) != 2:
        return {}
    first, second = found
    if np.abs(contents[first].values).max() > 90 or re.search("(?i)lon|lng", table.header[first]):
        first, second = second, first
    guessed = {"lat": first, "lon": second}
    roles.taken.update(found)
    if not roles.candidates("value") and len(values := columns_in_dbm(table, roles)) == 1:
        guessed["value"] = values[0]
    return guessed


def place(table: Table, axes: Axes, east: Numbers, north: Numbers) -> Placed:
    for column in (east, north):
        column.values[column.bounded] = np.nan
    if axes.degrees:
        to_signed_degrees(table, axes.east, axes.north, east.values, north.values)
        return _place_degrees(table, axes, np.column_stack([east.values, north.values]))
    if axes.pixels:
        return _place_pixels(table, axes, np.column_stack([east.values, north.values]))
    crs = None if axes.crs == LOCAL else axes.crs
    for index, column in ((axes.east, east), (axes.north, north)):
        _convert_lengths(table, index, column, crs)
    positions = np.column_stack([east.values, north.values])
    impossible = np.asarray((np.abs(positions) > MAX_METRES).any(axis=1))
    positions[impossible] = np.nan
    known = positions[np.isfinite(positions).all(axis=1)]
    if axes.crs is None and look_like_degrees(known):
        raise InputError(
            f"{table.path}: x and y look like degrees: give --crs {WGS84} if x is the longitude "
            f"and y the latitude, or --crs {LOCAL} if they are metres"
        )
    if crs is not None and len(known):
        _check_within(table, crs, np.median(known, axis=0, keepdims=True))
        _check_scale(table, crs, np.quantile(known, [0.01, 0.99], axis=0))
    return Placed(positions, impossible, False, crs)


def in_metres(positions: Floats, like: Readings) -> Floats:
    """For telling near from far: several times quicker than a map's projection, and rougher.

    The positions are in the coordinates of the readings ``like``.
    """
    if not like.geographic or not len(positions):
        middle = np.median(positions, axis=0, keepdims=True) if like.crs and len(positions) else positions[:0]
        return Frame.projected(like.crs, middle).to_metres(positions)
    lon, lat = np.quantile(positions[:: len(positions) // 1000 + 1], 0.5, axis=0, method="lower")
    east = (positions[:, 0] - lon + 180) % 360 - 180
    return np.asarray(np.column_stack([east * np.cos(np.radians(lat)), positions[:, 1] - lat]) * _DEGREE_M)


def read_altitudes(table: Table, index: int | None) -> Floats:
    """In metres, or NaN."""
    if index is None:
        return np.broadcast_to(np.nan, len(table))
    values = read_numbers(table, [(index, "small")], None)[0].values
    values *= METRES.get((split_name(table.header[index]).unit or "").lower(), 1.0)
    return np.where(np.abs(values) < MAX_METRES, values, np.nan)


def transform(positions: Floats, source: str, target: str) -> Floats:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError(f"there is no way from {quoted(source)} to {quoted(target)}") from None
    return np.column_stack(transformer.transform(positions[:, 0].tolist(), positions[:, 1].tolist()))


def _place_pixels(table: Table, axes: Axes, pixels: Floats) -> Placed:
    """A picture's y runs down, and a map's up."""
    positions = pixels * np.array(axes.pixel_scale) + 0.0
    impossible = np.asarray((np.abs(positions) > MAX_METRES).any(axis=1))
    positions[impossible] = np.nan
    if axes.pixels == "down":
        table.notes.append("y runs down the picture, so it is negated: the top is north")
    if axes.pixel_size is None:
        table.warnings.append(
            "the positions are pixels, so every distance in the outputs is in pixels, not metres: "
            "give the side of a pixel in metres with --pixel-size"
        )
    return Placed(positions, impossible, False, None)


def _place_degrees(table: Table, axes: Axes, lon_lat: Floats) -> Placed:
    lon, lat = lon_lat.T
    impossible = (np.abs(lat) > 90) | (lon < -180) | (lon > 360)
    if impossible.sum() > np.isfinite(lon_lat).all(axis=1).sum() / 2:
        row = int(impossible.argmax())
        hint = (
            "convert them to decimal degrees, or add the hemispheres if they are ddmm.mmmm; "
            "if they are projected, give --crs and name them as in --column x=... --column y=..."
        )
        if abs(lon[row]) <= 90 and abs(lat[row]) <= 180:
            hint = f"if the two are swapped, give --column lat={axes.east + 1} --column lon={axes.north + 1}"
        raise InputError(
            f"{table.place(row)}: latitude {lat[row]:g}, longitude {lon[row]:g} is not on Earth: {hint}"
        )
    lon_lat[impossible] = np.nan
    lon[lon > 180] -= 360
    if axes.crs in (None, LOCAL, WGS84):
        return Placed(lon_lat, impossible, True, None)
    crs = str(axes.crs)
    if _is_geographic(crs):
        return Placed(transform(lon_lat, crs, WGS84), impossible, True, None)
    if not axes.crs_is_borrowed:
        table.warnings.append(
            f"the file has latitude and longitude, so the projection {quoted(crs)} is not used"
        )
    return Placed(lon_lat, impossible, True, None)


def _convert_lengths(table: Table, index: int, column: Numbers, crs: str | None) -> None:
    """To metres, or to the unit of the CRS, which also holds where none is stated."""
    own, own_m = _unit_of(crs)
    # "ft" stands for the US survey foot as well, which is longer by two millionths.
    lengths = {unit: 1.0 if abs(m / own_m - 1) < 1e-5 else m / own_m for unit, m in METRES.items()}
    stated = (split_name(table.header[index]).unit or "").lower()
    if stated and stated not in {*lengths, *PIXELS} and crs is None:
        table.warnings.append(f"{quoted(table.header[index])} names no known length, and was taken as metres")
    factors = np.full(len(table), lengths.get(stated, 1.0))
    for unit, rows in column.units.items():
        factors[rows] = lengths.get(unit.lower(), np.nan)
    column.values *= factors
    note = f"positions were converted to the {own}, the unit of the outputs, --area and any bare x and y"
    if (np.abs(factors - 1) > 0).any() and note not in table.warnings:
        table.warnings.append(note)


def _unit_of(crs: str | None) -> tuple[str, float]:
    if crs is None:
        return "metre", 1.0
    from pyproj import CRS

    axis = CRS(crs).axis_info[0]
    return axis.unit_name, axis.unit_conversion_factor


def _crs_in_column(table: Table, roles: Roles) -> str | None:
    index = roles.find("crs", strict=False)
    if index is None:
        return None
    names = {unguard(name) for name in set(table.column(index).tolist())} - {""}
    if len(names) > 1:
        raise InputError(f"{table.path} mixes several CRS: keep one, as in --where crs={min(names)[:40]}")
    return names.pop() if names else None


def _is_same(one: str, other: str) -> bool:
    """EPSG:32633 is urn:ogc:def:crs:EPSG::32633."""
    return one.rpartition(":")[2] == other.rpartition(":")[2]


def _is_geographic(crs: str) -> bool:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        parsed = CRS(crs)
    except CRSError:
        parsed = None
    if parsed is None or not (parsed.is_geographic or parsed.is_projected):
        raise InputError(
            f"{quoted(crs)} is no known map CRS: give --crs a code such as EPSG:32633, or {LOCAL}"
        )
    return parsed.is_geographic


def _check_scale(table: Table, crs: str, corners: Floats) -> None:
    """One scale for each axis cannot undo a projection that shears, or one that changes across the site."""
    frame = Frame.projected(crs, corners)
    if (error := float(np.abs(frame.ground_lengths(frame.to_metres(corners)) - 1).max())) > _MAX_DISTORTION:
        table.warnings.append(
            f"{quoted(crs)} distorts this ground unevenly, so lengths are wrong by up to {error:.0%}: "
            "save the positions as latitude and longitude"
        )


def _check_within(table: Table, crs: str, middle: Floats) -> None:
    from pyproj import CRS

    lon, lat = transform(middle, crs, WGS84)[0]
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"{table.path}: its positions are not on Earth in {quoted(crs)}: check --crs")
    area, margin = CRS(crs).area_of_use, 3.0
    if area is None:
        return
    width = (area.east - area.west) % 360 or 360
    if not (
        area.south - margin <= lat <= area.north + margin
        and (lon - area.west + margin) % 360 <= width + 2 * margin
    ):
        table.warnings.append(
            f"in {crs} the survey lies at latitude {lat:.2f}, longitude {lon:.2f}, "
            "outside that CRS's area of use: check --crs, and that x is the easting"
        )
