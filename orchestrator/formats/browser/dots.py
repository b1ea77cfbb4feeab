"""Readings as a browser draws them."""

import numpy as np

from orchestrator.formats.browser.packet import BELOW_FLOOR, READ, Arrays, Packet
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.positions import evenly
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.rows import coded


class Dots:
    """One floor's readings, as a dot for each position. Repeats of a transmitter there are averaged."""

    def __init__(self, readings: Readings, most: int) -> None:
        positions, place = np.unique(readings.positions, axis=0, return_inverse=True)
        kept = np.arange(len(positions))[evenly(len(positions), most)]
        self.is_thinned, self._positions = len(kept) < len(positions), positions[kept]
        dot = np.full(len(positions), -1)
        dot[kept] = np.arange(len(kept))
        dot = dot[place.ravel()]
        heard = (dot >= 0) & ~readings.below_floor
        self._ids, transmitter = coded(readings.transmitters)
        pairs, pair = np.unique(transmitter[heard] * len(kept) + dot[heard], return_inverse=True)
        self._transmitter, self._dot = np.divmod(pairs, max(len(kept), 1))
        self._levels: Floats = np.bincount(pair, readings.values[heard]) / np.bincount(pair)

    def strongest(self, geographic: bool) -> bytes:
        """A packet of the strongest level at each position. It is empty if there are none."""
        levels = np.full(len(self._positions), np.nan)
        np.fmax.at(levels, self._dot, self._levels)
        arrays = {"levels": levels, "states": np.where(np.isnan(levels), BELOW_FLOOR, READ).astype("u1")}
        if not len(levels):
            return b""
        return Packet.of_points(self._positions, geographic, arrays).encode()

    def of(self, transmitter: str) -> Arrays:
        """One transmitter's levels, and which of those positions they are at."""
        number = [self._ids.index(transmitter)] if transmitter in self._ids else []
        rows = np.flatnonzero(np.isin(self._transmitter, number))
        states = np.full(len(rows), READ, "u1")
        return {"sensors": self._dot[rows].astype("<u4"), "levels": self._levels[rows], "states": states}
