"""The sensors that one run leaves out, and what its report says of them."""

from orchestrator.campaign.engine.setup import Setup
from orchestrator.campaign.engine.trust import SensorName, Trust
from orchestrator.campaign.report import MAX_LISTED
from orchestrator.campaign.result import RunResult, amend_report
from orchestrator.service.alerts.wording import some_of
from orchestrator.service.health.campaign_health import CampaignHealth
from orchestrator.store import Database


class Exclusions:
    """An exclusion counts from the next run on, so a run reports those that held when it began."""

    def __init__(self, database: Database, site: str, campaign: str) -> None:
        self._database, self._site, self._campaign = database, site, campaign
        self._excluded: list[SensorName] = []

    def trust(self, setup: Setup) -> Trust:
        """Which sensors the run leaves out, and which it checks. It blocks."""
        health = CampaignHealth.load(self._database, self._site, self._campaign)
        self._excluded = sorted(n for n in health.marks.excluded if setup.roster.index(*n) is not None)
        return health.trust(setup)

    def reported_in(self, result: RunResult) -> RunResult:
        """The result with the sensors that an operator had excluded in its report, if there are any."""
        if not (count := len(self._excluded)):
            return result
        names = some_of([f"{node[:60]}/{sensor[:60]}" for node, sensor in self._excluded])
        return amend_report(
            result,
            more_warnings=[f"an operator has excluded {count:,} sensor{'s' * (count > 1)}: {names}"],
            excluded=count,
            excluded_sensors=[{"node": n, "sensor": s} for n, s in self._excluded[:MAX_LISTED]],
        )
