"""A run's map with memory: each known sensor's present level takes the place of a reading."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from orchestrator.campaign.engine.setup import Setup
from orchestrator.campaign.learning.learner import Learned
from orchestrator.campaign.learning.site_state import Layer, LayerName
from orchestrator.mapping import RadioMap
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.positions import nearest
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.scale import Scale
from orchestrator.mapping.learning.changes import Lesson
from orchestrator.mapping.learning.levels import Columns
from orchestrator.mapping.maps.memory import Memory
from orchestrator.mapping.threads import one_thread

# A remembered scan is stale where its strongest transmitter is this far from the strongest signal, and more
# than chance allows: one has come or gone since.
STALE_DB, STALE_SIGMAS = 3.0, 2.0


@dataclass(frozen=True)
class _Present(Columns):
    slot: Indices
    level: Floats
    variance: Floats
    below: Mask


@dataclass(frozen=True)
class Recalled:
    """``table`` is what to map. ``own_rows`` gives the run's reading behind each of its rows, or -1.

    ``slots`` are the sensors that are known, with the estimates of their strongest signal.
    """

    table: Readings
    own_rows: Indices
    slots: Indices
    values: Floats
    std: Floats
    age_s: Floats

    def onto(self, radio_map: RadioMap, setup: Setup, readings: int) -> RadioMap:
        """The map of ``table`` as that of a run with so many readings, with its memory."""
        tree, centres = KDTree(setup.sensors_m[self.slots]), setup.grid.centres()
        distance_m, near = nearest(tree, centres, 3)
        age = np.average(self.age_s[near], 1, 1 / (distance_m + 0.1 * distance_m[:, -1:] + 1e-9) ** 2)
        age = age.reshape(setup.grid.shape).round()
        values, std = np.full((2, len(setup.roster)), np.nan)
        values[self.slots], std[self.slots] = self.values, self.std
        added = float(np.sqrt(np.mean(self.std**2)))
        quality, suspects = radio_map.quality, self.own_rows[radio_map.quality.suspects]
        method = f"{quality.method} with memory"
        return replace(
            radio_map,
            quality=replace(
                quality, method=method, readings=readings, suspects=suspects[suspects >= 0].tolist()
            ),
            age=np.where(radio_map.inside, age, np.nan),
            memory=Memory(
                _shortened(values), _shortened(std), added, self.table if radio_map.layers else None
            ),
        )


def recall(setup: Setup, learned: Learned) -> Recalled | None:
    """None while nothing is known but the run's own readings."""
    state, evidence, scale = learned.state, learned.evidence, learned.evidence.scale
    with one_thread():
        parts = {
            name: _present(state.layers[name], lesson, state.run, len(setup.roster), name)
            for name, lesson in learned.lessons.items()
            if name in state.layers
        }
    best = _joined([part for name, part in parts.items() if name.transmitter is None])
    unread = ~np.isin(best.slot, evidence.slots)
    if scale is None or not (
        unread.any() or any(len(each.witnesses) for each in learned.judgements.values())
    ):
        return None
    named = [(name.transmitter, part) for name, part in parts.items() if name.transmitter]
    scans = _joined([part for _, part in named])
    names = np.array([name for name, part in named for _ in part.slot], object)
    top = np.full(len(setup.roster), -np.inf)
    np.maximum.at(top, scans.slot, scans.level)
    gap = np.abs(top[best.slot] - best.level)
    listing = np.isfinite(gap) | (bool(named) & ~best.below)
    best = best.take(~(unread & listing & (gap > STALE_DB + STALE_SIGMAS * np.sqrt(best.variance))))
    current, unnamed = np.isin(scans.slot, best.slot), best.take(np.isinf(top[best.slot]))
    rows = unnamed.joined(scans.take(current))
    transmitters = [""] * len(unnamed.slot) + names[current].tolist()
    if not len(best.slot):
        return None
    table, own_rows = _table(setup, learned, scale, rows, transmitters)
    age_s = np.nanmax(state.fleet.read_at) - state.fleet.read_at[best.slot]
    std = scale.moments(best.level, best.variance)[1]
    return Recalled(table, own_rows, best.slot, scale.inverse(best.level), std, np.nan_to_num(age_s))


def _present(layer: Layer, lesson: Lesson, run: float, fleet_size: int, name: LayerName) -> _Present:
    wanted = lesson.shown.sensors.known if name.transmitter is None else layer.listed
    sensors = np.flatnonzero(wanted & (layer.slots < fleet_size))
    return _Present(layer.slots[sensors], *lesson.present(sensors, run))


def _joined(parts: list[_Present]) -> _Present:
    nothing = _Present(np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0, bool))
    columns = [part.columns() for part in (nothing, *parts)]
    return _Present(**{name: np.concatenate([each[name] for each in columns]) for name in columns[0]})


def _table(
    setup: Setup, learned: Learned, scale: Scale, rows: _Present, transmitters: list[str]
) -> tuple[Readings, Indices]:
    """The remembered rows, and those of the run's readings that nothing was learned from."""
    evidence, roster = learned.evidence, setup.roster
    keys = list(zip(evidence.slots.tolist(), evidence.table.transmitters.tolist(), strict=True))
    own = {key: row for row, key in enumerate(keys)}
    remembered = list(zip(rows.slot.tolist(), transmitters, strict=True))
    covered = set(remembered)
    others = np.array([row for row, key in enumerate(keys) if key not in covered], np.intp)
    rest = evidence.table.take(others)
    table = Readings.of(
        np.vstack([roster.positions[rows.slot], rest.positions]),
        np.append(scale.inverse(rows.level), rest.values),
        np.append(rows.below, rest.below_floor),
        setup.unit,
        geographic=rest.geographic,
        crs=rest.crs,
        errors=np.append(scale.moments(rows.level, rows.variance)[1], rest.errors),
        transmitters=transmitters + rest.transmitters.tolist(),
        floors=[roster.floors[floor] for floor in roster.floor_of[rows.slot]] + rest.floors.tolist(),
    )
    return table, np.append([own.get(key, -1) for key in remembered], others).astype(np.intp)


def _shortened(values: Floats) -> Floats:
    """To about five digits, which halves what the store keeps of a large fleet."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(fraction * 2**16) / 2**16, exponent))
