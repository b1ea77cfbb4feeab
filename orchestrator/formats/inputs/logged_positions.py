"""The positions of gateways and other fixed radios that a log states beside its readings."""

from dataclasses import replace

import numpy as np

from orchestrator.formats.inputs.positions import WGS84, transform
from orchestrator.formats.inputs.rows import Rows
from orchestrator.formats.profiles.profile import Columns
from orchestrator.mapping.data.layout import without_fix
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.rows import coded
from orchestrator.mapping.scene import Scene, Transmitter, Transmitters
from orchestrator.mapping.scene.parts import MAX_TRANSMITTERS, bare_name

# About 100 m. A radio that is further than this from its usual position in a tenth of its rows has none.
WANDER_DEGREES = 0.001


def logged_positions(rows: Rows) -> dict[str, tuple[float, float]]:
    """Longitude and latitude by transmitter. A log's altitudes are above the sea, so they give no height."""
    if rows.profile.fixed_end is None or not rows.readings.geographic:
        return {}
    lon_lat, (names, codes) = (
        rows.profile.fixed_end(Columns(rows.table), rows.used),
        coded(rows.readings.transmitters),
    )
    known = np.flatnonzero((np.abs(lon_lat) <= (180, 90)).all(axis=1) & ~without_fix(lon_lat))
    known, found = known[np.argsort(codes[known], kind="stable")], {}
    for own in np.split(known, np.flatnonzero(np.diff(codes[known])) + 1) if len(known) else ():
        lon, lat = usual = np.median(lon_lat[own], axis=0)
        if (
            names[codes[own[0]]]
            and np.quantile(np.abs(lon_lat[own] - usual).max(axis=1), 0.9) <= WANDER_DEGREES
        ):
            found[names[codes[own[0]]]] = float(lon), float(lat)
    return found


def with_logged(
    scene: Scene | None, logged: dict[str, tuple[float, float]], readings: Readings
) -> Scene | None:
    """The scene with the logged radios that it does not list itself, by their id or their label."""
    given = (scene and scene.transmitters) or Transmitters((), WGS84)
    if not logged or given.crs is None:
        return scene
    taken = {bare_name(each.name) for each in given.radios}
    pairs = set(zip(readings.transmitters.tolist(), readings.labels.tolist(), strict=True)) if taken else ()
    taken |= {bare_name(name) for name, label in pairs if bare_name(label) in taken}
    names = [name for name in logged if bare_name(name) not in taken][: MAX_TRANSMITTERS - len(given.radios)]
    positions = np.array([logged[name] for name in names]).reshape(-1, 2)
    if names and given.crs != WGS84:
        positions = transform(positions, WGS84, given.crs)
    radios = [
        Transmitter(name, (x, y))
        for name, (x, y) in zip(names, positions.tolist(), strict=True)
        if np.isfinite(x + y)
    ]
    return replace(scene or Scene(), transmitters=replace(given, radios=(*given.radios, *radios)))
