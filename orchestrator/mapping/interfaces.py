"""The two things a user can replace: how sensors are chosen, and how readings become a map."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Indices, Mask
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.samples import Samples

Z_90 = 1.645


@dataclass(frozen=True)
class Situation:
    """All that a strategy knows when it plans a round.

    ``sensors_m`` holds every sensor of the fleet, and ``eligible`` those that may be woken now.
    ``samples`` are the readings so far, ordered by round and then by sensor, never by arrival.
    ``round`` counts from 0, and at most ``remaining`` sensors may be chosen.
    ``repeatable`` marks the sensors that gave one reading in this run, and may be woken again to check it.
    """

    sensors_m: Floats
    eligible: Mask
    samples: Samples
    grid: Grid
    budget: int
    remaining: int
    round: int
    repeatable: Mask | None = None


@dataclass(frozen=True)
class Plan:
    """The sensors to wake, as distinct indices into the fleet, and the probability or score behind each.

    ``probability`` optionally holds every sensor's probability of being chosen, for pictures.
    """

    sensors: Indices
    scores: Floats
    probability: Floats | None = None


class Strategy(Protocol):
    """Chooses which sensors to wake."""

    def plan(self, situation: Situation, rng: np.random.Generator) -> Plan:
        """Choose the next round. An empty plan ends the campaign.

        A strategy keeps no state between calls: a resumed campaign asks a fresh one.
        """


@dataclass(frozen=True)
class Estimate:
    """Values at some points, in the readings' unit.

    Value ± 1.645 ``std`` is a 90 % interval for a new reading.
    ``rmse`` is the error to expect at each point. It is below ``std`` where the interval was widened to reach
    an improbable transmitter, and None stands for the same as ``std``.
    """

    values: Floats
    std: Floats | None = None
    rmse: Floats | None = None


class Model(Protocol):
    """A field that was fitted to readings."""

    def predict(self, xy_m: Floats) -> Estimate:
        """Estimate the field at rows of ``(x, y)`` in metres, in the unit of the samples."""


class Reconstructor(Protocol):
    """A method that turns readings into a ``Model``."""

    def fit(self, samples: Samples, grid: Grid) -> Model:
        """Learn the field from at least one sample. The same samples give the same model.

        A model may carry ``warnings``, a sequence of sentences, which end up in the map's quality.
        """
