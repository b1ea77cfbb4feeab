"""Transmitters, floors and degraded maps, in the API and on the page."""

import io
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from sensor_sim import LogDistanceField, Population, Transmitters
from tests.support.servers import wait_until
from tests.web.screens import point_at
from tests.web.sites import Site
from tests.web.test_dashboard import MARKUP

MASTS_M = {"west/1": (200, 1000), MARKUP: (1000, 1000), "east #2": (1800, 1000)}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """West and east stand on floor 0. The second run is degraded: most gateways are offline."""
    field = LogDistanceField(sources_m=tuple(MASTS_M.values()), shadowing_std_db=1.0)
    population = Population.among(Transmitters(tuple(MASTS_M), field, 2, floor_loss_db=30), 200)
    with Site(tmp_path_factory.mktemp("layers"), {"round_timeout": 2, "grid": 20}) as running:
        swarm = running.add_swarm(population)
        running.sound = running.run()
        for node in swarm.nodes[1:-1]:
            running.publish(node.name, "state", "offline")
        wait_until(lambda: running.get("/api/fleet")["states"]["offline"] == 160, "the states")
        running.degraded = running.run()
        yield running


def test_the_api_lists_and_searches_transmitters(site):
    path = f"/api/runs/{site.sound['id']}/transmitters"
    page = site.get(path, limit=2)
    assert (page["floors"], page["total"], page["next"]) == (["0", "1"], 3, 2)
    (found,) = site.get(path, search="ST #")["transmitters"]
    assert (found["id"], found["floor"]) == ("east #2", "0")
    assert np.hypot(*np.subtract(found["position"], MASTS_M["east #2"])) < 300


def test_the_api_gives_any_layer_and_the_best_server(site):
    run, east = f"/api/runs/{site.sound['id']}", {"x": 1800, "y": 1000, "floor": "0"}
    strongest, own = site.get(f"{run}/value", **east), site.get(f"{run}/value", **east, transmitter="west/1")
    assert (strongest["best_server"], own["best_server"]) == ("east #2", None)
    assert strongest["value"] > own["value"] + 15
    ground = site.get(f"{run}/map", floor="0")
    assert [ground["servers"][ground["best_server"][10][at]] for at in (0, -1)] == ["west/1", "east #2"]
    layer = {"transmitter": "east #2", "floor": "0"}
    with np.load(io.BytesIO(site.http.get(f"{run}/files/map.npz", params=layer).content)) as arrays:
        assert np.allclose(arrays["values"], site.get(f"{run}/map", **layer)["values"])
    refusal = site.http.get(f"{run}/map", params={"transmitter": "west"})
    assert (refusal.status_code, "'west/1'" in refusal.json()["detail"]) == (404, True)


def test_a_degraded_map_says_so_on_every_route(site):
    cause = site.degraded["degraded"]
    assert cause.startswith("only 40 of the 80 readings asked for came (offline: 160)")
    assert (site.degraded["state"], site.sound["degraded"]) == ("done", None)
    assert site.get("/api/runs/latest")["report"]["degraded"] == cause
    assert site.get("/api/runs/latest/map", floor="0")["degraded"] == cause
    assert site.get("/api/runs/latest/value", x=500, y=500)["degraded"] == cause


def test_the_page_offers_floors_servers_and_a_search(site, visit):
    page = visit(site.url)
    expect(page.locator("#phase")).to_have_text("Degraded")
    expect(page.locator("#degraded")).to_contain_text("only 40 of the 80")
    page.get_by_role("button", name="Earlier run").click()
    expect(page.locator("#phase")).to_have_text("Done")
    expect(page.locator("#degraded")).to_be_hidden()

    page.get_by_role("radio", name="Best server").check()
    page.mouse.move(*point_at(page, 0.7, 0.5))
    expect(page.locator("#readout")).to_contain_text("east #2, ")
    page.get_by_label("Floor").select_option("1")
    page.get_by_role("list", name="Best servers").get_by_role("button", name=MARKUP).click()
    search = page.get_by_role("combobox", name="Transmitter")
    expect(search).to_have_value(MARKUP)
    expect(page.locator(".leaflet-tooltip", has_text="±")).to_contain_text(MARKUP)
    expect(page.locator(".leaflet-tooltip")).to_have_count(1)

    page.get_by_label("Floor").select_option("0")
    search.fill("T #")
    expect(page.locator("#matches").get_by_role("option")).to_have_text([re.compile("^east #2floor 0, x 1")])
    search.press("Enter")
    expect(page).to_have_url(re.compile("transmitter=east\\+%232&floor=0"))
    page.reload()
    expect(page.locator(".leaflet-tooltip")).to_contain_text("east #2 ±")
    assert page.title() != "run"
