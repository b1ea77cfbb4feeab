"""How much weaker a sector antenna is away from its beam.

Both patterns are parabolas in dB with a floor, the form that 3GPP's channel models use.
"""

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.propagation.links import Antenna, Links, PathTerm

# That of a mast with three sectors.
_BEAMWIDTH_DEG = 65.0
_BACK_DB = 25.0
# Real beams are narrower, but their tilt is unknown and side lobes fill in below them.
_VERTICAL_DEG = 30.0
_BELOW_DB = 20.0

# Reflections fill in part of each pattern.
SECTOR_TERMS = (
    PathTerm("beside a sector's beam", "dB of the pattern", 0.8, 0.3),
    PathTerm("below a sector's beam", "dB of the pattern", 0.3, 0.3),
)


def sector_terms(antenna: Antenna, links: Links) -> list[Floats]:
    """The columns of ``SECTOR_TERMS``."""
    width_deg = antenna.beamwidth_deg or _BEAMWIDTH_DEG
    if antenna.azimuth_deg is None or width_deg >= 360:
        return [np.zeros(len(links))] * 2
    aside_deg = (np.degrees(np.arctan2(*links.offsets_m.T)) - antenna.azimuth_deg + 180) % 360 - 180
    below_deg = np.degrees(np.arctan2(links.start_m - links.end_m, links.lengths_m))
    return [
        np.minimum(12 * (aside_deg / width_deg) ** 2, _BACK_DB),
        np.minimum(12 * (below_deg / _VERTICAL_DEG) ** 2, _BELOW_DB),
    ]
