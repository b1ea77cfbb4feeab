"""Which of a run's readings count, where sensors report several transmitters."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from orchestrator.campaign.result import Reading
from orchestrator.mapping.data.scans import MAX_LAYERS

MAX_NAMES_SHOWN = 5


def of_transmitters(readings: Sequence[Reading], names: Sequence[str] | None) -> list[Reading]:
    """The readings of these transmitters, or of all. A sensor that listed only others did not hear them."""
    if not names:
        return list(readings)
    wanted, kept = set(names), []
    for answer in _answers(readings):
        if named := [reading for reading in answer if reading.transmitter in wanted]:
            kept += named
        elif answer[-1].transmitter is not None:
            kept.append(replace(answer[-1], transmitter=None, value=None, below_floor=True))
        elif answer[-1].below_floor:
            kept += answer
    return kept


def to_map(readings: Sequence[Reading], names: Sequence[str] | None) -> tuple[list[Reading], int]:
    """The readings that a run's map is made of, and how many layers, the smallest, are past the limit."""
    readings = of_transmitters(readings, names)
    counts = Counter((reading.floor or "", reading.transmitter or "") for reading in readings)
    surplus = set(sorted(counts, key=lambda layer: (-counts[layer], layer))[MAX_LAYERS:])
    kept = [each for each in readings if (each.floor or "", each.transmitter or "") not in surplus]
    return kept, len(surplus)


def heard(readings: Iterable[Reading]) -> list[str]:
    """The transmitters that were heard, the most often heard first."""
    counts = Counter(each.transmitter for each in readings if each.transmitter and not each.below_floor)
    return [name for name, _ in counts.most_common()]


def listed(names: Sequence[str]) -> str:
    """The first few names, quoted for a message."""
    more = len(names) - MAX_NAMES_SHOWN
    return ", ".join(repr(name[:80]) for name in names[:MAX_NAMES_SHOWN]) + f" and {more:,} more" * (more > 0)


def _answers(readings: Iterable[Reading]) -> Iterator[list[Reading]]:
    """The readings must be in a run's order: by round, sensor and transmitter."""
    for _, answer in itertools.groupby(readings, lambda each: (each.round, each.node, each.sensor)):
        yield list(answer)
