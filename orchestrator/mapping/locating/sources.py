"""Point sources whose powers fall with distance and add up. Lengths are in units of the survey's side."""

from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.data.scale import DB_PER_NEPER

# In dB for each tenfold distance: between free space's 20 and a dense town's 40.
USUAL_SLOPE = 28.0
# A source's level is given at this distance. Nearer in, it would swing with the slope.
REFERENCE = 0.1
_CHUNK_ENTRIES = 60_000


@dataclass(frozen=True)
class Sources:
    """Equally probable accounts of the same few sources: each array has a row for each, then one per source.

    ``xyz`` is a source's position and its height over the receivers, and ``levels`` what it gives at the
    reference distance. They fall by ``slope``, and add to a noise ``floor``, which may be −∞.
    """

    xyz: Floats
    levels: Floats
    slope: float = USUAL_SLOPE
    floor: float = -np.inf

    def each(self, xy: Floats, rise: Floats | float = 0.0) -> Floats:
        """The level of each source at each point, which lies ``rise`` further above or below it."""
        x, y, z = np.moveaxis(self.xyz, -1, 0)[..., None].astype(np.float32)
        east, north = xy.T.astype(np.float32)
        squared = (east - x) ** 2 + (north - y) ** 2 + (z + np.float32(rise)) ** 2
        at_unit_distance = self.levels[..., None] + self.slope * np.log10(REFERENCE)
        return np.asarray(
            at_unit_distance.astype(np.float32) - np.float32(self.slope / 2 / np.log(10)) * np.log(squared)
        )

    def total(self, xy: Floats, rise: Floats | float = 0.0) -> Floats:
        """Their sum in dB, with a row for each account and a column for each point."""
        step, rises = max(_CHUNK_ENTRIES // self.levels.size, 1), np.broadcast_to(rise, len(xy))
        parts = (np.s_[start : start + step] for start in range(0, max(len(xy), 1), step))
        return np.hstack([add_powers(self.each(xy[part], rises[part]), self.floor) for part in parts])

    def typical(self, xy: Floats, rise: float) -> Floats:
        """A quick stand-in for the mean of ``total``: the first account, blurred by how far the others lie
        from it."""
        xyz = self.xyz[:1].copy()
        xyz[..., 2] = np.hypot(
            xyz[..., 2], np.median(np.linalg.norm((self.xyz - xyz)[..., :2], axis=2), axis=0)
        )
        return np.asarray(add_powers(Sources(xyz, self.levels[:1], self.slope).each(xy, rise), self.floor)[0])

    def view(self, xy: Floats) -> tuple[Floats, Floats]:
        """By the first account: the mean direction and the mean log distance from the sources to each
        point."""
        offsets = xy - self.xyz[0, :, None, :2]
        distance = np.sqrt((offsets**2).sum(axis=2) + self.xyz[0, :, 2:] ** 2)
        shares = 10 ** (self.levels[0, :, None] / 10) * distance ** (-self.slope / 10)
        shares /= shares.sum(axis=0)
        return ((shares / distance)[..., None] * offsets).sum(axis=0), (shares * np.log(distance)).sum(axis=0)


def add_powers(levels: Floats, floor: float = -np.inf) -> Floats:
    """The sum in dB over the last axis but one."""
    if levels.shape[-2] == 1 and floor == -np.inf:
        return levels[..., 0, :]
    top = np.maximum(levels.max(axis=-2), floor)
    powers = np.exp(np.maximum((levels - top[..., None, :]) / DB_PER_NEPER, -30.0)).sum(axis=-2)
    return np.asarray(
        top + DB_PER_NEPER * np.log(powers + np.exp(np.maximum((floor - top) / DB_PER_NEPER, -30.0)))
    )
