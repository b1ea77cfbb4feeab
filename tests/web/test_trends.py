"""A campaign over time and the table of sensors, in the API and on the page."""

import csv
import io
import re
import time
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa
from playwright.sync_api import expect

from benchmarks.trends import EVERY_S, repeat_runs
from orchestrator.store.incidents import Incidents
from orchestrator.store.schema import maps, runs
from orchestrator.store.series.indexing import Indexer
from protocols import Node, Sensor
from tests.support.servers import wait_until
from tests.web.screens import PHONE, point_at
from tests.web.sites import Site
from tests.web.test_dashboard import MARKUP, numbers

RUNS, DIP, FAILED, CHANGED = 200, 77, (120, 122), 150
END = (time.time() - 86_400) // 60 * 60
LTE = "/api/campaigns/lte"
SPOT = {"x": 850, "y": 600}


def started(number):
    return datetime.fromtimestamp(END - (RUNS - number) * EVERY_S, UTC)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Two maps in turn, the even ones 12 dB up. One run is degraded, three fail, and one has a change."""
    campaign = {"threshold": -85, "budget": 201, "strategy": "uniform", "changes": False}
    with Site(tmp_path_factory.mktemp("trends"), campaign) as site:
        population = site.add_swarm().population
        sensors = [Sensor(id=MARKUP, x=1510, y=610)]
        node = Node(site.broker.url, site="campus", name="=roof", sensors=sensors, measure=lambda *_: -90.5)
        node.battery = 0.11
        site.enter(node)
        wait_until(lambda: site.get("/api/fleet")["sensors"] == 201, "the fleet")
        site.run()
        population.values = population.values + 12
        site.run()
        with site.database.writing() as connection:
            repeat_runs(connection, RUNS, END)
            connection.execute(runs.update().filter_by(number=DIP).values(accepted=7, degraded="few came"))
            connection.execute(maps.delete().where(maps.c.run.between(*FAILED)))
            failure = {"state": "failed", "cause": MARKUP}
            connection.execute(runs.update().where(runs.c.number.between(*FAILED)).values(failure))
            change = {"position": [600, 300], "area_m2": 900, "difference": -15, "sensors": 3, "readings": 5}
            report = connection.scalar(sa.select(maps.c.report).filter_by(run=CHANGED))
            connection.execute(
                maps.update().filter_by(run=CHANGED).values(report=report | {"changes": [change]})
            )
        with Incidents(site.database, "campus").editing() as log:
            log.end(log.open("broker", "the broker was away", started(30).timestamp()))
        indexer = Indexer(site.database, "campus", "lte", "dBm", -85)
        wait_until(
            lambda: not list(indexer.catch_up()) and not site.get(f"{LTE}/trend")["pending"], "the index"
        )
        yield site


def table(site, path, **params):
    return list(csv.DictReader(io.StringIO(site.http.get(path, params=params).raise_for_status().text)))


def test_a_thinned_trend_keeps_every_dip_and_event(site):
    whole, thinned = site.get(f"{LTE}/trend"), site.get(f"{LTE}/trend", points=5)
    assert (whole["bucket_s"], len(whole["points"])) == (0, RUNS)
    coverage = site.get("/api/runs/latest")["report"]["coverage"]
    assert whole["points"][-1]["share"] == pytest.approx([coverage["share"]] * 3, abs=1e-4)
    assert whole["points"][-1]["interval"] == pytest.approx(coverage["interval"], abs=1e-4)
    assert whole["points"][FAILED[0] - 1]["readings"] is None
    assert (len(thinned["points"]), sum(point["runs"] for point in thinned["points"])) == (5, RUNS)
    assert (thinned["points"][1]["readings"], thinned["points"][1]["run"]) == ([7, 201, 201], f"copy-{DIP}")
    counts = dict.fromkeys(("broker", "degraded", "failed", "change"), 0)
    for mark in thinned["events"]:
        counts[mark["kind"]] = counts.get(mark["kind"], 0) + mark["count"]
    assert counts.items() >= {"broker": 1, "degraded": 1, "failed": 3, "change": 1}.items()
    rows = table(
        site, f"{LTE}/trend.csv", since=started(DIP).isoformat(), until=started(FAILED[0]).isoformat()
    )
    assert [(row["state"], row["readings"]) for row in (rows[0], rows[-1])] == [
        ("degraded", "7"),
        ("failed", ""),
    ]


def test_events_come_newest_first_and_a_row_of_failures_is_one(site):
    page = site.get(f"{LTE}/events", until=started(RUNS).isoformat(), limit=3)
    change, failure, _ = page["events"]
    assert (page["total"], page["next"], change["changes"][0]["difference"]) == (4, 3, -15)
    assert (failure["runs"], failure["run"], failure["cause"]) == (3, f"copy-{FAILED[0]}", MARKUP)
    assert [event["cause"] for event in site.get(f"{LTE}/events", kind="broker")["events"]] == [
        "the broker was away"
    ]


def test_levels_are_those_of_each_runs_map(site):
    rows = table(site, f"{LTE}/levels.csv", **SPOT)
    assert (len(rows), rows[DIP - 1]["note"], rows[0]["sensor"]) == (RUNS - 3, "degraded", "")
    for row in rows[::49]:
        cell = site.get(f"/api/runs/{row['run']}/value", **SPOT)
        assert float(row["value"]) == pytest.approx(cell["value"], abs=0.002)
        assert float(row["high"]) - float(row["low"]) == pytest.approx(
            3.29 * cell["std"], rel=0.01, abs=0.002
        )
    (row, *_) = table(site, f"{LTE}/levels.csv", node="=roof", sensor=MARKUP)
    assert (row["node"], row["reading"], row["outcome"]) == ("'=roof", "-90.5", "heard")
    beside = site.get(f"{LTE}/levels", x=1520, y=620, points=10)
    assert (beside["place"]["node"], beside["wakes"], len(beside["points"])) == ("=roof", RUNS - 3, 10)
    assert {point["value"] for point in site.get(f"{LTE}/levels", x=-5000, y=0)["points"]} == {None}


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("lat=60&lon=24", 422, "as x and y"),
        ("node=roof", 422, "both node and sensor"),
        ("node=roof&sensor=none", 404, "there is no sensor 'none'"),
        ("node=%00&sensor=a", 422, "node: "),
        ("x=1&y=1&since=yesterday", 422, "since: "),
        ("x=1&y=1&since=2026-03-01T10:00+02:00&until=2026-03-01T07:59", 422, "until is before since"),
    ],
)
def test_a_bad_question_is_told_its_fault(site, query, status, cause):
    answer = site.http.get(f"{LTE}/levels?{query}")
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)


def across(plot, share):
    """A place on a plot's time axis."""
    plot.scroll_into_view_if_needed()
    box = plot.locator(".u-over").bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def test_the_plots_show_a_dip_and_lead_to_its_run(site, visit):
    page = visit(f"{site.url}/#panel=trends&period=dates&until={started(RUNS):%Y-%m-%dT%H:%MZ}")
    plot = page.locator("#plot-readings")
    expect(page.locator("#trend-note")).to_contain_text("200 runs. Thinned")
    expect(page.locator("#plot-events .chart")).to_have_accessible_name(
        re.compile("change, failed, degraded.*broker")
    )
    expect(page.locator("#plot-share strong")).to_have_text("Covered at −85 dBm (%)")
    page.mouse.move(*across(plot, 0.3))
    page.mouse.down()
    page.mouse.move(*across(plot, 0.46))
    page.mouse.up()
    expect(page.locator("#trend-note")).to_have_text(re.compile(r"^3\d runs\.$"))
    page.mouse.click(*across(page.locator("#plot-events"), 0.5))
    expect(page.locator("#degraded")).to_contain_text("few came")
    expect(plot.locator("output")).to_contain_text(": 7")
    plot.locator(".chart").press("ArrowRight")
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile(f"run=copy-{DIP + 1}&"))

    page.get_by_label("Period").select_option("All runs")
    page.get_by_role("radio", name="Events").check()
    expect(page.locator("#events")).to_contain_text("Failed, 3 runs")
    page.get_by_role("button", name="−15.0 dB over 900 m², from 5 readings of 3 sensors").click()
    expect(page).to_have_url(re.compile(f"run=copy-{CHANGED}&"))
    page.get_by_role("button", name="Later run").click()
    expect(page).to_have_url(re.compile(f"run=copy-{CHANGED + 1}&"))
    assert page.locator("main img").count() == 0


def test_any_two_dates_are_compared_and_the_text_says_which(site, visit):
    page = visit(site.url, timezone_id="Asia/Kolkata")

    def enter(label, number):
        page.get_by_label(label).fill(f"{started(number) + timedelta(hours=5, minutes=37):%Y-%m-%dT%H:%M}")

    def clock(number):
        return f"{started(number) + timedelta(hours=5, minutes=30):%H:%M}"

    enter("Map of", CHANGED)
    expect(page.locator("#changes")).to_contain_text("−15.0 dB")
    enter("Compare with", 11)
    expect(page.locator("#compared")).to_have_text(
        re.compile(f"{clock(CHANGED)} minus the baseline, of .*{clock(11)}")
    )
    assert numbers(page.locator("#differences dd").nth(1)) == [pytest.approx(12, abs=0.5)]
    expect(page.locator("#changes li")).to_have_count(0)
    page.get_by_role("button", name="Baseline").click()
    expect(page.locator("#compared")).to_have_text(
        re.compile(f"minus the map before it, of .*{clock(CHANGED - 1)}")
    )
    expect(page.locator("#changes")).to_contain_text("−15.0 dB")

    page.get_by_label("Other sensors").uncheck()
    page.get_by_label("Woken sensors").uncheck()
    page.mouse.click(*point_at(page, 0.3, 0.5))
    expect(page.locator("#place-name")).to_contain_text(re.compile(r"x \d+\.\d m"))
    expect(page.locator("#level-note")).to_contain_text("Thinned")
    with page.expect_download() as saving:
        page.get_by_role("button", name="Levels as CSV").click()
    assert len(saving.value.path().read_text().splitlines()) == 1 + RUNS - 3


def test_a_phone_sorts_searches_and_excludes_sensors_and_reads_the_trends(site, visit):
    page = visit(f"{site.url}/#panel=sensors", **PHONE)
    names = page.locator("#sensors tbody th")
    expect(page.locator("#sensor-pages")).to_contain_text("1–50 of 201 sensors")
    page.get_by_role("button", name="Next sensors").tap()
    expect(page.locator("#sensor-pages")).to_contain_text("51–100")
    by_name = page.locator("#sensors").get_by_role("button", name="Sensor", exact=True)
    by_name.tap()
    expect(names.first).to_have_text(f"=roof / {MARKUP}")
    by_name.tap()
    expect(names.first).not_to_contain_text("roof")
    page.get_by_label("Search sensors").fill("ROOF")
    expect(names).to_have_count(1)
    names.get_by_role("button").tap()
    expect(page.locator("#place-name")).to_have_text(f"=roof / {MARKUP}")
    expect(page.locator("#level-key [data-outcome=heard]")).to_be_visible()
    expect(page.locator("#plot-level")).to_be_in_viewport(ratio=1)
    page.get_by_role("button", name="Centre the map").tap()
    expect(page.locator(".chosen-place")).to_be_in_viewport()
    page.get_by_role("button", name="Exclude").tap()
    expect(page.locator("#sensors .chosen")).to_contain_text("excluded")
    assert site.get("/api/fleet")["excluded"] == 1
    # Another tap so soon would be the second of a double tap, which counts once.
    page.get_by_role("button", name="Include").press("Enter")
    expect(page.locator("#sensors .chosen")).not_to_contain_text("excluded")
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.get_by_role("button", name="Close the levels").tap()
    page.get_by_role("radio", name="Trends").check()
    expect(page.locator("#plot-readings output")).to_have_text("First 201, latest 201")
    page.touchscreen.tap(*across(page.locator("#plot-readings"), 0.1))
    expect(page).to_have_url(re.compile(r"run=copy-\d\d&"))
    assert (page.evaluate("document.documentElement.scrollWidth"), page.locator("main img").count()) == (
        360,
        0,
    )
