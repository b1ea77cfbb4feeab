"""Which runs open an incident, which end it, and what its receivers are told."""

from datetime import UTC, datetime, timedelta

import pytest

from orchestrator.mapping.data.frame import Frame
from orchestrator.service.alerts.run_incidents import note_changes, note_coverage, note_outcome
from orchestrator.store import Database, RunRecord
from orchestrator.store.incidents import Incidents
from orchestrator.store.outbox import Outbox
from tests.support.receivers import Webhook
from tests.support.servers import wait_until
from tests.web.sites import Site

FRAME = Frame()


def record(state="done", cause=None, degraded=None, days_ago=0, campaign="lte"):
    at = datetime.now(UTC) - timedelta(days=days_ago)
    return RunRecord(
        1,
        "run",
        "campus",
        campaign,
        state,
        "request",
        None,
        0,
        at,
        at,
        "dBm",
        9,
        9,
        "knn",
        1,
        cause,
        degraded,
    )


def change(difference, x=100.0, floor=None, area_m2=8000.0):
    witnesses = [{"node": "mast", "sensor": "s1"}]
    region = {"position": [x, 50.0], "area_m2": area_m2, "difference": difference, "floor": floor}
    return region | {"witnesses": witnesses}


@pytest.fixture
def told(tmp_path):
    """Notes one run, and gives the alerts that it queued."""
    with Database(tmp_path / "state") as database:
        incidents = Incidents(database, "campus", {"all": ("failed", "degraded", "coverage", "change")})
        outbox = Outbox(database, "campus")

        def note(function, *arguments):
            with incidents.editing() as log:
                function(log, *arguments)
            if (claim := outbox.claim("all", lease_s=0)) is None:
                return []
            outbox.remove(list(claim.alerts))
            return list(claim.alerts.values())

        yield note


def kinds(alerts):
    return [f"{alert.event} {alert.status}" for alert in alerts]


def test_failed_and_degraded_runs_in_a_row_are_one_incident_each(told):
    failed, degraded = record("failed", cause="no sensor replied"), record(degraded="2 of 9 replied")
    runs = [record(), failed, failed, record(campaign="wifi"), degraded, degraded, record(), record()]
    alerts = [told(note_outcome, run) for run in runs]
    assert list(map(kinds, alerts)) == [
        [],
        ["failed problem"],
        [],
        [],
        ["failed recovered", "degraded problem"],
        [],
        ["degraded recovered"],
        [],
    ]
    assert alerts[1][0].summary == "a run of lte failed: no sensor replied"
    assert alerts[4][1].summary == "the map of lte is degraded: 2 of 9 replied"


@pytest.mark.parametrize(
    "shares", [(0.7, 0.6, 0.83), (0.7, 0.8, 0.81, 0.8), (0.79, 0.81, 0.81, 0.79, 0.81, 0.81, 0.81)]
)
def test_coverage_that_hovers_at_its_minimum_is_one_incident(told, shares):
    coverage = {"threshold": -100, "holes": [{"position": [30.0, 40.0], "area_m2": 12_000.0}]}
    (first,), *between, (last,) = (
        told(note_coverage, record(), coverage | {"share": share}, 0.8, FRAME) for share in shares
    )
    assert (kinds([first, last]), any(between)) == (["coverage problem", "coverage recovered"], False)
    assert (first.position, last.incident) == ((30, 40), first.incident)
    assert "under the minimum of 80 %; the largest hole, of 12,000 m², is near x 30, y 40" in first.summary


def test_a_minimum_that_is_removed_ends_its_incident_without_an_alert(told):
    low = {"threshold": -100, "holes": [], "share": 0.1}
    alerts = [kinds(told(note_coverage, record(), low, minimum, FRAME)) for minimum in (0.8, None, 0.8)]
    assert alerts == [["coverage problem"], [], ["coverage problem"]]


@pytest.mark.parametrize(
    ("later", "days_between", "status"),
    [
        (change(-14), 6, "recovered"),
        (change(-14), 8, "problem"),
        (change(-14, x=900.0), 0, "problem"),
        (change(-14, floor="2"), 0, "problem"),
        (change(-5), 0, "problem"),
        (change(-40), 0, "problem"),
        (change(14), 0, "problem"),
    ],
)
def test_only_a_change_that_undoes_a_recent_one_is_its_recovery(told, later, days_between, status):
    (first,) = told(note_changes, record(days_ago=days_between), [change(15)], FRAME)
    assert first.summary == "the signal has changed: +15 dB over 8,000 m² (near x 100, y 50)"
    assert first.nodes == ["mast"]
    (second,) = told(note_changes, record(), [later], FRAME)
    assert (second.status, second.incident == first.incident) == (status, status == "recovered")


def in_turn(told, *runs):
    return [
        kinds(told(note_changes, record(), changes, FRAME, before))
        for before, changes in zip([[], *runs], runs, strict=False)
    ]


def whole(difference):
    return [change(difference, x=1000.0, area_m2=4e6)]


def halves(difference):
    return [change(difference, x=0.0, area_m2=2e6)], [change(difference, x=2000.0, area_m2=2e6)]


def patches(difference):
    return [change(difference, x=x) for x in (100.0, 900.0, 1700.0)], whole(difference)


@pytest.mark.parametrize("drop", [halves(-15), patches(-15), (whole(-6), whole(-7)), (whole(-15), [])])
@pytest.mark.parametrize("recovery", [halves(15), patches(15), (whole(15), [])])
def test_a_change_and_a_recovery_in_mid_run_are_one_incident_that_ends(told, tmp_path, drop, recovery):
    alerts = in_turn(told, *drop, [], *recovery)
    assert alerts[:3] == [["change problem"], [], []]
    assert alerts[3] + alerts[4] == ["change recovered"]
    with Database(tmp_path / "state") as database:
        assert [bool(each.ended) for each in Incidents(database, "campus", {}).list()] == [True]


@pytest.mark.parametrize("runs", [[[change(-15, x=900.0)]], [[change(-40)]], [[], [change(-15)]]])
def test_a_change_that_is_elsewhere_much_larger_or_later_is_news(told, runs):
    assert in_turn(told, [change(-15)], *runs)[-1] == ["change problem"]


def test_one_recovery_ends_every_incident_that_it_undoes(told):
    west, east = halves(-15)
    assert in_turn(told, west, [], east, whole(15))[-1] == ["change recovered"] * 2


def test_a_service_tells_of_a_failed_run_and_of_poor_coverage(tmp_path):
    campaign = {"threshold": -90, "min_coverage": 0.6, "changes": False, "method": "knn"}
    with Webhook() as hook:
        alerts = [{"to": hook.url, "events": ["failed", "coverage"]}]
        with Site(tmp_path, campaign, alerts=alerts) as site:
            assert site.run()["state"] == "failed"
            site.add_swarm()
            poor = site.run()
            wait_until(lambda: len(hook.taken) == 3, "three alerts")
    assert hook.told() == [("failed", "problem"), ("failed", "recovered"), ("coverage", "problem")]
    assert hook.taken[2]["run"] == poor["id"]
