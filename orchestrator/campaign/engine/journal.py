"""What a run needs from a store."""

from dataclasses import dataclass
from typing import Protocol

from orchestrator.campaign.engine.events import Batch
from orchestrator.campaign.engine.setup import Setup
from orchestrator.campaign.fleet.unannounced import EarlierFleet
from orchestrator.campaign.result import Reading, ReadingKey, RunResult
from orchestrator.mapping.data.arrays import Floats


@dataclass(frozen=True)
class Progress:
    """A run as it was stored. ``readings`` are in the order of their keys."""

    setup: Setup
    batches: list[Batch]
    readings: dict[ReadingKey, Reading]

    @property
    def probability(self) -> Floats | None:
        """Each sensor's chance in the last round that was drawn by probabilities."""
        return next((b.probability for b in reversed(self.batches) if b.probability is not None), None)


class Journal(Protocol):
    """The durable record of one run. A call blocks until its data is safe, or raises and changes nothing."""

    @property
    def run_id(self) -> str: ...

    def progress(self) -> Progress | None:
        """What to resume from, if the run has begun."""

    def earlier_fleet(self) -> EarlierFleet | None:
        """The fleet of the campaign's last run that found one, or else of the site's."""

    def begin(self, setup: Setup) -> None: ...

    def add_batch(self, setup: Setup, batch: Batch) -> None: ...

    def add_readings(self, readings: dict[ReadingKey, Reading]) -> None: ...

    def finish(self, result: RunResult) -> None: ...

    def fail(self, cause: str) -> None: ...
