"""Units of a reading: decibels, or anything linear."""

import math
from dataclasses import dataclass

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats

MAX_LABEL_LENGTH = 32
MAX_DECIBELS = 400.0
MAX_LINEAR = 1e100

# What one unit of each absolute power scale is worth, in dBm.
_DBM_OFFSET = {"dbm": 0.0, "dbw": 30.0, "mW": 0.0, "W": 30.0, "uW": -30.0, "µW": -30.0, "nW": -60.0}


@dataclass(frozen=True)
class Unit:
    """A unit, known by its label. Labels that start with ``dB`` are logarithmic; all others are linear.

    >>> Unit("dBm").is_decibel, Unit("nSv/h").is_decibel
    (True, False)
    """

    label: str

    def __post_init__(self) -> None:
        if not (self.label.strip() and self.label.isprintable() and len(self.label) <= MAX_LABEL_LENGTH):
            raise InputError(
                f"a unit is 1 to {MAX_LABEL_LENGTH} printable characters, not {self.label[:40]!r}"
            )

    @property
    def is_decibel(self) -> bool:
        """Whether values are logarithms of power."""
        return self.label.lower().startswith("db")

    @property
    def is_power(self) -> bool:
        """Whether values are radio power, in watts or in decibels over them."""
        return self._key in _DBM_OFFSET

    @property
    def limit(self) -> float:
        """The largest magnitude that can be a measurement."""
        return MAX_DECIBELS if self.is_decibel else MAX_LINEAR

    def relative_power(self, values: Floats) -> Floats:
        """Linear power as a share of the strongest value. Noise below zero is clipped.

        >>> Unit("dBm").relative_power(np.array([-60.0, -70.0])).round(3).tolist()
        [1.0, 0.1]
        """
        if self.is_decibel:
            return np.asarray(10.0 ** ((values - values.max()) / 10.0))
        power = np.clip(values, 0.0, None)
        return np.asarray(power / power.max()) if power.max() > 0 else power

    def convert(self, value: float, source: "Unit") -> float | None:
        """``value`` in this unit, or None where the two units cannot be related.

        >>> Unit("dBm").convert(0.001, Unit("mW"))
        -30.0
        """
        if source._key == self._key:
            return value
        if source._key not in _DBM_OFFSET or self._key not in _DBM_OFFSET or not abs(value) <= source.limit:
            return None
        shift = _DBM_OFFSET[source._key] - _DBM_OFFSET[self._key]
        if source.is_decibel:
            return value + shift if self.is_decibel else math.pow(10.0, (value + shift) / 10.0)
        if not self.is_decibel:
            return value * math.pow(10.0, shift / 10.0)
        return 10.0 * math.log10(value) + shift if value > 0 else None

    @property
    def _key(self) -> str:
        # Case tells mW from MW, but dBm is often typed dbm.
        return self.label.lower() if self.is_decibel else self.label
