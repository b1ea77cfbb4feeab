"""Keeps each campaign's index by time up to date, for as long as HTTP is served."""

import contextlib
import threading
import time

from orchestrator.errors import StoreError
from orchestrator.mapping.maps.layers import COVERED_DBM
from orchestrator.service.config import ScheduledCampaign
from orchestrator.service.service import Service
from orchestrator.store.series.indexing import Indexer
from protocols.logs import get_logger

POLL_S = 10.0

log = get_logger(__name__)


class Indexes:
    """It works in a thread of its own, and rests for as long as it works, so that runs keep their pace."""

    def __init__(self, service: Service) -> None:
        database, site = service.history.database, service.config.site
        self._indexers = {
            campaign.name: Indexer(database, site, campaign.name, campaign.unit, _threshold(campaign))
            for campaign in service.config.campaigns
        }
        self._closed = threading.Event()
        threading.Thread(target=self._keep, name="web-index", daemon=True).start()

    def close(self) -> None:
        """Stop after the piece of work under way."""
        self._closed.set()

    def refresh(self, campaign: str) -> None:
        """Take in the newest runs at once. It blocks. A store that cannot be written can still be viewed."""
        with contextlib.suppress(StoreError):
            self._indexers[campaign].summarise_newest()

    def _keep(self) -> None:
        failures: dict[str, str] = {}
        while True:
            for name, indexer in self._indexers.items():
                try:
                    self._catch_up(indexer)
                    failures.pop(name, None)
                except Exception as error:
                    if failures.get(name) != str(error) and not self._closed.is_set():
                        unexpected = not isinstance(error, StoreError)
                        log.warning(f"the index by time waits: {error}", campaign=name, exc_info=unexpected)
                    failures[name] = str(error)
                if self._closed.is_set():
                    return
            if self._closed.wait(POLL_S):
                return

    def _catch_up(self, indexer: Indexer) -> None:
        started = time.thread_time()
        with contextlib.closing(indexer.catch_up()) as pieces:
            for _ in pieces:
                if self._closed.wait(time.thread_time() - started):
                    return
                started = time.thread_time()


def _threshold(campaign: ScheduledCampaign) -> float | None:
    """Each map's own median, the default in other units, would make a flat line at one half."""
    if campaign.threshold is None and campaign.unit.lower() == "dbm":
        return COVERED_DBM
    return campaign.threshold
