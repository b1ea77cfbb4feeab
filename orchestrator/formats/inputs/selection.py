"""``--transmitter`` and ``--floor``: the layer that a user means, and its readings."""

from orchestrator.errors import InputError
from orchestrator.formats.tables.text import listed, quoted
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.rows import coded, is_layered, strongest
from orchestrator.mapping.maps.layers import unknown_name


def transmitter_named(readings: Readings, name: str | None) -> str | None:
    """The id of the transmitter with this id, or of the only one with this label."""
    if name is None:
        return None
    pairs = sorted(set(zip(readings.transmitters.tolist(), readings.labels.tolist(), strict=True)))
    for spell in (str, str.casefold):
        for column in (0, 1):
            ids = sorted({pair[0] for pair in pairs if name and spell(pair[column]) == spell(name)})
            if len(ids) > 1:
                raise InputError(
                    f"{len(ids):,} transmitters are called {quoted(name)}: choose one of "
                    f"{listed(map(quoted, ids))}, or keep them all with --where"
                )
            if ids:
                return str(ids[0])
    raise unknown_name("transmitter", name, [text for pair in pairs for text in pair])


def floor_named(readings: Readings, name: str | None) -> str | None:
    """The floor as the readings spell it. A height may be given without its ``m``."""
    if name is None:
        return None
    floors, bare = coded(readings.floors)[0], name.casefold().replace(" ", "")
    found = [floor for floor in floors if floor == name]
    found += [floor for floor in floors if floor.casefold().replace(" ", "") in (bare, f"{bare}m")]
    if not found:
        raise unknown_name("floor", name, floors)
    return found[0]


def on_floor(readings: Readings, name: str | None) -> Readings:
    return readings if name is None else readings.take(readings.floors == floor_named(readings, name))


def as_one_layer(readings: Readings, transmitter: str | None) -> Readings:
    """One transmitter's readings, or else each scan's strongest. Floors cannot be joined."""
    name = transmitter_named(readings, transmitter)
    if not is_layered(readings):
        return readings
    if len(floors := coded(readings.floors)[0]) > 1:
        raise InputError(
            f"the readings are of several floors: give --floor one of {listed(map(quoted, floors))}"
        )
    return strongest(readings) if name is None else readings.take(readings.transmitters == name)
