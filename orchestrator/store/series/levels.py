"""The estimate at one spot in each run, and the readings of one sensor."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from orchestrator.campaign.fleet.roster import Roster
from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.store.database import Database
from orchestrator.store.history import History
from orchestrator.store.schema import WAKE_OF_READING, blocks, readings, runs, strips, summaries, wakes
from orchestrator.store.series.indexing import cells_in, stored_cells
from orchestrator.store.series.outline import Outline, Period, columns_of
from orchestrator.store.series.strips import BLOCK_RUNS, STRIP_CELLS, Spot, cell_of, unpack_cell
from orchestrator.store.series.thinning import sample

# What a view works through by default, outside the index: each takes some tenths of a second.
QUICK_CELLS = 1_500_000
QUICK_MODELS = 3
ESTIMATES_KEPT = 50_000
BLOCKS_AT_ONCE = 1000

_UNKNOWN = (np.nan, np.nan, 0.0)

SensorKey = tuple[str, str]


@dataclass(frozen=True)
class Answers:
    """A sensor's wake-ups. ``runs`` are places in the series.

    A value is NaN where the sensor heard nothing, or did not reply.
    """

    runs: Indices
    values: Floats
    replied: Mask


@dataclass(frozen=True)
class LevelSeries:
    """One entry for each run with a map, in the order of time.

    The value is NaN where the map lacks the spot or the layer, and where the run was not ``looked_up``.
    """

    ids: NDArray[np.object_]
    times: Floats
    degraded: Mask
    looked_up: Mask
    values: Floats
    std: Floats
    far: Mask
    answers: Answers


class Levels:
    """Reads levels over time from a store. It keeps the estimates that were slow to get."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._from_map = functools.lru_cache(ESTIMATES_KEPT)(self._read_map)
        self._from_model = functools.lru_cache(ESTIMATES_KEPT)(self._ask_model)

    def series(
        self,
        period: Period,
        spot: Spot,
        *,
        sensor: SensorKey | None = None,
        transmitter: str | None = None,
        among: Sequence[str] | None = None,
        maps: int | None = None,
    ) -> LevelSeries:
        """The strongest signal, or that of the ``transmitter`` with this id.

        The index has the strongest signal of most runs. Of the others, and for a transmitter of all, at most
        ``maps`` are opened. A reading is the sensor's strongest ``among`` these transmitters, or among all.
        """
        with self._database.reading() as connection:
            outline = Outline(connection, period, summaries.c.block, summaries.c.slot)
            kept = np.flatnonzero(outline.in_unit)
            numbers, block, slot = (outline.numbers(name)[kept] for name in ("number", "block", "slot"))
            cells = np.tile(np.array(_UNKNOWN)[:, None], len(kept))
            looked_up = ~np.isnan(block) & (transmitter is None)
            cells[:, looked_up] = _from_blocks(connection, spot, block[looked_up], slot[looked_up])
            answers = _answers(connection, sensor, [transmitter] if transmitter else among, numbers)
            if maps is None:
                maps = QUICK_MODELS if transmitter else _quick_maps(connection, numbers)
        ids, rest = outline.ids[kept], np.flatnonzero(~looked_up)
        for row in rest[sample(numbers[rest], maps)].tolist():
            looked_up[row] = True
            cells[:, row] = (
                self._from_model(ids[row], spot, transmitter)
                if transmitter
                else self._from_map(int(numbers[row]), spot)
            )
        times, degraded = outline.times[kept], outline.degraded[kept]
        return LevelSeries(ids, times, degraded, looked_up, cells[0], cells[1], cells[2] > 0, answers)

    def last_roster(self, site: str, sensor: SensorKey) -> Roster | None:
        """The fleet of the last run that woke this sensor."""
        query = sa.select(runs.c.id).join_from(wakes, runs).where(_of_sensor(sensor), runs.c.site == site)
        with self._database.reading() as connection:
            run_id = connection.scalar(query.order_by(wakes.c.run.desc()).limit(1))
        progress = History(self._database).progress(run_id) if run_id else None
        return progress.setup.roster if progress else None

    def _read_map(self, number: int, spot: Spot) -> tuple[float, ...]:
        with self._database.reading() as connection:
            found = stored_cells(connection, number)
        if found is None or (cell := cell_of(found.layout, spot)) is None:
            return _UNKNOWN
        return tuple(found.cells[:, cell].tolist())

    def _ask_model(self, run_id: str, spot: Spot, transmitter: str) -> tuple[float, ...]:
        """The cell of the transmitter's own map, without making the rest of it."""
        found = History(self._database).map(run_id)
        if found is None or found.frame.geographic != spot.geographic:
            return _UNKNOWN
        xy_m, layers = found.frame.to_metres(np.array([spot.position])), found.layers
        known = layers.transmitters if layers else [found.transmitter] if found.transmitter else []
        own = next((each for each in known if each.id == transmitter), None)
        if own is None or spot.floor not in (None, *own.floors) or not found.grid.contains(xy_m)[0]:
            return _UNKNOWN
        cell = found.grid.cell_of(xy_m)
        if np.isnan(found.layer(floor=spot.floor if layers else None).values.flat[cell[0]]):
            return _UNKNOWN
        if layers is None:
            std = np.nan if found.std is None else found.std.flat[cell[0]]
            return found.values.flat[cell[0]], std, found.far.flat[cell[0]]
        model = layers.source.model_of(own, layers.floors if spot.floor is None else [spot.floor])
        estimate, far = model.predict_far(found.grid.centres()[cell])
        return estimate.values[0], np.nan if estimate.std is None else estimate.std[0], far[0]


def _quick_maps(connection: sa.Connection, numbers: Floats) -> int:
    newest = sa.select(summaries.c.layout).where(summaries.c.run == int(numbers.max(initial=0)))
    return min(BLOCK_RUNS, max(2, QUICK_CELLS // cells_in(connection.scalar(newest) or "")))


def _from_blocks(connection: sa.Connection, spot: Spot, block: Floats, slot: Floats) -> Floats:
    wanted, place = np.unique(block.astype(np.intp), return_inverse=True)
    found = np.tile(np.array(_UNKNOWN)[:, None, None], (1, len(wanted), BLOCK_RUNS))
    for start in range(0, len(wanted), BLOCKS_AT_ONCE):
        by_cell = defaultdict(list)
        some = wanted[start : start + BLOCKS_AT_ONCE].tolist()
        for number, layout in connection.execute(sa.select(blocks).where(blocks.c.number.in_(some))):
            if (cell := cell_of(layout, spot)) is not None:
                by_cell[cell].append(number)
        for cell, numbers in by_cell.items():
            query = sa.select(strips.c.block, strips.c.data).where(
                strips.c.block.in_(numbers), strips.c.strip == cell // STRIP_CELLS
            )
            for number, data in connection.execute(query):
                of_runs = unpack_cell(data, cell)
                found[:, np.searchsorted(wanted, number), : of_runs.shape[1]] = of_runs
    return found[:, place, slot.astype(np.intp)]


def _of_sensor(sensor: SensorKey) -> sa.ColumnElement[bool]:
    return sa.and_(wakes.c.node == sensor[0], wakes.c.sensor == sensor[1])


def _answers(
    connection: sa.Connection, sensor: SensorKey | None, among: Sequence[str] | None, numbers: Floats
) -> Answers:
    table = np.empty((0, 3))
    if sensor and len(numbers):
        heard = ~readings.c.below_floor & (readings.c.transmitter.in_(among) if among else sa.true())
        strongest = sa.func.max(sa.case((heard, readings.c.value)))
        query = (
            sa.select(wakes.c.run, sa.func.count(readings.c.run), strongest)
            .outerjoin_from(wakes, readings, WAKE_OF_READING)
            .where(_of_sensor(sensor), wakes.c.run.between(int(numbers.min()), int(numbers.max())))
            .group_by(wakes.c.run, wakes.c.round)
            .order_by(wakes.c.run, wakes.c.round)
        )
        table = np.array(list(columns_of(connection.execute(query)).values()), float).T
    table = table[np.isin(table[:, 0], numbers)]
    by_number = np.argsort(numbers)
    places = by_number[np.searchsorted(numbers, table[:, 0], sorter=by_number)]
    order = np.argsort(places, kind="stable")
    return Answers(places[order], table[order, 2], table[order, 1] > 0)
