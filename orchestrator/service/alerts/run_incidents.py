"""The incidents that a finished run opens and ends."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orchestrator.mapping import Unit
from orchestrator.mapping.data.frame import Frame
from orchestrator.service.alerts.wording import place, some_of
from orchestrator.store import RunRecord
from orchestrator.store.incidents import Event, IncidentLog, NamedSensor

# Coverage has recovered once it is this far above the minimum, or has met it in so many runs.
COVERAGE_MARGIN, COVERAGE_RUNS = 0.02, 3
# A change that has not gone back by now is the site's new state.
CHANGE_LASTS_S = 7 * 86_400.0

Region = Mapping[str, Any]


def note_outcome(log: IncidentLog, run: RunRecord) -> None:
    """Failed and degraded runs, however many follow each other, are one incident each."""
    if run.state == "failed":
        _open_once(log, "failed", run, f"a run of {run.campaign} failed: {run.cause}")
        return
    _recover(log, "failed", run, f"{run.campaign} has made a map again")
    if run.degraded:
        _open_once(log, "degraded", run, f"the map of {run.campaign} is degraded: {run.degraded}")
    else:
        _recover(log, "degraded", run, f"the map of {run.campaign} is no longer degraded")


def note_coverage(
    log: IncidentLog, run: RunRecord, coverage: Mapping[str, Any] | None, minimum: float | None, frame: Frame
) -> None:
    """``coverage`` is that of a sound map's report."""
    ongoing = log.ongoing("coverage", run.campaign)
    if coverage is None or minimum is None:
        for incident, _ in ongoing:
            log.end(incident)
        return
    share = coverage["share"]
    state = f"{100 * share:.1f} % of the site reaches {coverage['threshold']:g} {run.unit}"
    if share < minimum and not ongoing:
        summary, position = f"only {state}, under the minimum of {100 * minimum:g} %", None
        for hole in coverage["holes"][:1]:
            position = hole["position"]
            where = place(position, geographic=frame.geographic, floor=hole.get("floor"))
            summary += f"; the largest hole, of {hole['area_m2']:,.0f} m², is near {where}"
        _open_once(log, "coverage", run, summary, position)
    for incident, details in ongoing:
        met = details.get("met", 0) + 1 if share >= minimum else 0
        if share >= minimum + COVERAGE_MARGIN or met >= COVERAGE_RUNS:
            _recover(log, "coverage", run, f"{state} again")
        else:
            log.note(incident, {"met": met})


def note_changes(log: IncidentLog, run: RunRecord, changes: Sequence[Region], frame: Frame) -> None:
    """A run's new changes are one incident, which ends when the largest of them has gone back."""
    fresh = list(changes)
    for incident, details in log.ongoing("change", run.campaign):
        regions = details["regions"]
        if (
            incident.started.timestamp() < time.time() - CHANGE_LASTS_S
            or details["geographic"] != frame.geographic
        ):
            log.end(incident)
            continue
        undoing = [new for new in fresh if any(_undoes(new, old, frame) for old in regions)]
        fresh = [new for new in fresh if new not in undoing]
        if any(_undoes(new, regions[0], frame) for new in undoing):
            summary = f"the signal has gone back: {_described(undoing, run, frame)}"
            log.tell(incident, "recovered", summary, run=run.id, sensors=_witnesses(undoing))
            log.end(incident)
    if fresh:
        keys = "position", "area_m2", "difference", "floor"
        regions = [{key: region.get(key) for key in keys} for region in fresh]
        log.open(
            "change",
            f"the signal has changed: {_described(fresh, run, frame)}",
            run.started.timestamp(),
            campaign=run.campaign,
            run=run.id,
            position=fresh[0]["position"],
            sensors=_witnesses(fresh),
            details={"regions": regions, "geographic": frame.geographic},
        )


def _undoes(new: Region, old: Region, frame: Frame) -> bool:
    """Whether it overlaps the old change, and takes back half of it or more without going far past."""
    here, there = frame.to_metres(np.array([new["position"], old["position"]], float))
    reach_m = sum(math.sqrt(region["area_m2"] / math.pi) for region in (new, old))
    overlaps = new.get("floor") == old["floor"] and math.dist(here, there) <= reach_m
    opposed = new["difference"] * old["difference"] < 0
    return overlaps and opposed and 0.5 <= abs(new["difference"] / old["difference"]) <= 2


def _described(regions: Sequence[Region], run: RunRecord, frame: Frame) -> str:
    unit = "dB" if Unit(run.unit).is_decibel else run.unit
    return some_of(
        [
            f"{each['difference']:+.3g} {unit} over {each['area_m2']:,.0f} m² "
            f"(near {place(each['position'], geographic=frame.geographic, floor=each.get('floor'))})"
            for each in regions
        ]
    )


def _witnesses(regions: Sequence[Region]) -> list[NamedSensor]:
    found = (each for region in regions for each in region.get("witnesses") or ())
    return [NamedSensor(node=each["node"], sensor=each["sensor"], reason="witness") for each in found]


def _open_once(
    log: IncidentLog, event: Event, run: RunRecord, summary: str, position: Sequence[float] | None = None
) -> None:
    if not log.ongoing(event, run.campaign):
        log.open(
            event, summary, run.started.timestamp(), campaign=run.campaign, run=run.id, position=position
        )


def _recover(log: IncidentLog, event: Event, run: RunRecord, summary: str) -> None:
    for incident, _ in log.ongoing(event, run.campaign):
        log.tell(incident, "recovered", summary, run=run.id)
        log.end(incident)
