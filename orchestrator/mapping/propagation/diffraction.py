"""Diffraction by the Bullington construction of ITU-R P.526 and P.1812.

A whole profile acts as one knife edge, which stands where the horizons of the two ends meet.
"""

import numpy as np

from orchestrator.mapping.data.arrays import Floats

LIGHT_M_MHZ = 299.792458


def open_horizons(paths: int) -> Floats:
    """The horizons of paths with nothing on them. Those of two sets of obstacles join by their maximum."""
    return np.full((3, paths), -np.inf)


def horizons(excess_m: Floats, near_m: Floats, far_m: Floats) -> tuple[Floats, Floats, Floats]:
    """All that the construction needs of an obstacle, which stands ``excess_m`` above the straight ray.

    It is ``near_m`` from the antenna and ``far_m`` from the receiver. The three are its slope over the ray
    from each end, and its height in proportion to the Fresnel zone.
    """
    return excess_m / near_m, excess_m / far_m, excess_m / np.sqrt(near_m * far_m)


def knife_edge_db(nu: Floats) -> Floats:
    """The loss behind one edge, from the diffraction parameter ν.

    >>> knife_edge_db(np.array([-1.0, 0.0, 2.4])).round(1).tolist()
    [0.0, 6.0, 20.5]
    """
    shifted = np.maximum(nu, -0.78) - 0.1
    return np.where(nu > -0.78, 6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted), 0.0)


def edge_db(highest: Floats, lengths_m: Floats, frequency_mhz: float) -> Floats:
    """The loss of the one edge that stands for each path's ``highest`` horizons."""
    near, far, fresnel = highest
    height = np.where(near > 0, np.sqrt(np.maximum(near, 0) * np.maximum(far, 0)), fresnel)
    return knife_edge_db(height * np.sqrt(2 * lengths_m * frequency_mhz / LIGHT_M_MHZ))


def obstruction(loss_db: Floats) -> Floats:
    """From an edge's loss: 0 for a clear Fresnel zone, 0.63 at grazing, and towards 1 in the shadow."""
    return 1 - np.exp(-loss_db / 6)


def bullington_db(loss_db: Floats, lengths_m: Floats) -> Floats:
    """An edge's loss with the recommendations' allowance for obstacles that are not sharp."""
    return loss_db + obstruction(loss_db) * (10 + 0.02 * lengths_m / 1000)
