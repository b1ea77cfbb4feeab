"""Positions that lie far from all the rest, so that a map covering them would be mostly empty ground."""

from dataclasses import dataclass

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Mask


@dataclass(frozen=True)
class StrayRule:
    """At most ``share`` of the positions, all ``ratio`` times as far from the middle as any other."""

    share: float
    ratio: float


# These do not stretch a map. The wider rule only brings a warning, since such a group may be wanted.
OFF_THE_MAP = StrayRule(share=0.02, ratio=3.0)
STRETCHING = StrayRule(share=0.15, ratio=1.7)


def strays(positions: Floats, geographic: bool, rule: StrayRule = OFF_THE_MAP) -> Mask:
    """
    >>> street = np.column_stack([np.arange(20.0), np.zeros(20)])
    >>> np.flatnonzero(strays(np.vstack([street, [[900.0, 0.0]]]), False)).tolist()
    [20]
    """
    points = positions
    if geographic:
        lon, lat = np.radians(positions).T
        points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    ranked = np.sort(distance)
    # A logger left running at one spot must not make strays of the whole route, so repeats count once.
    ranked = ranked[np.append(True, np.diff(ranked) > 0)]
    most = max(int(rule.share * len(ranked)), min(3, len(ranked) // 10))
    inner, outer = ranked[len(ranked) - most - 1 : -1], ranked[len(ranked) - most :]
    gaps = np.flatnonzero(outer > rule.ratio * inner)
    return np.asarray(distance > (inner[gaps[0]] if len(gaps) else np.inf))
