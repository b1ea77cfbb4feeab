"""A reading beside its neighbours: what they expect of it, and how far such expectations usually miss."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices

NEAR, RING = 8, 24
STD_PER_MAD = 1.4826


@dataclass(frozen=True)
class Comparison:
    """``expected`` is by position. The ``excess`` over it, and its usual ``spread``, are by reading."""

    expected: Floats
    excess: Floats
    spread: Floats

    @classmethod
    def of(cls, values: Floats, typical: Floats, position: Indices, others: Indices) -> Self:
        """``typical`` is each position's median, and ``others`` its nearest other positions."""
        expected = np.median(typical[others[:, :NEAR]], axis=1)
        excess, misses = values - expected[position], np.abs(typical - expected)
        overall = np.median(np.abs(excess))
        local = np.maximum((np.median(misses[others], axis=1) + overall) / 2, overall)
        return cls(expected, excess, STD_PER_MAD * local[position])
