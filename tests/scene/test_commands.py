"""A scene through every door: the commands, a log's own positions, the service and a stored run."""

import asyncio
import csv
import json
import shutil

import numpy as np
import pytest

from orchestrator.campaign import Campaign
from orchestrator.campaign.engine.conclusion import _scene_of
from orchestrator.formats import read_survey
from orchestrator.mapping.scene import Scene, Transmitter, Transmitters
from orchestrator.service.config import SiteConfig
from orchestrator.service.service import Service
from orchestrator.store import Database
from protocols import Broker
from sensor_sim import Population, Swarm
from tests.scene.sites import EXAMPLES, RADIOS, WALLS, level, places
from tests.support.commands import radiomap
from tests.support.fleets import eventually

BUILDING = EXAMPLES / "building"
OPTIONS = "--transmitters", BUILDING / "transmitters.csv", "--walls", BUILDING / "walls.geojson", "--grid", 12
GATEWAY = 9.05, 48.15
ROUTE = [(9.04 + 0.002 * n, 48.14 + 0.001 * (n % 5)) for n in range(12)]


def test_reconstruct_says_what_it_learned_and_estimates_a_planned_transmitter(tmp_path):
    (tmp_path / "at.csv").write_text("x,y,transmitter\n29,15,east\n3,3,east\n29,15,west\n")
    said = radiomap(
        "reconstruct",
        BUILDING / "readings.csv",
        *OPTIONS,
        "--at",
        tmp_path / "at.csv",
        "--out",
        tmp_path / "out",
    )
    assert "Scene (transmitters, walls): held-out error" in said.stdout
    assert not said.stderr
    effect = json.loads((tmp_path / "out" / "report.json").read_text())["quality"]["scene"]
    learned = {each["name"]: each["loss_db"] for each in effect["losses"]}
    assert (learned["concrete walls"], learned["drywall walls"]) == pytest.approx((10, 4), abs=1.5)
    rows = list(csv.DictReader((tmp_path / "out" / "estimates.csv").read_text().splitlines()))
    near, far, other = (float(row["value"]) for row in rows)
    assert near > -42
    assert max(far, other) < -65
    assert float(rows[0]["std"]) > float(rows[2]["std"])


def test_a_planned_transmitter_has_a_map_of_its_own_and_suggest_takes_the_scene(tmp_path):
    readings = BUILDING / "readings.csv"
    said = radiomap("reconstruct", readings, *OPTIONS, "--transmitter", "east", "--out", tmp_path / "east")
    assert "Transmitter east: predicted without readings, at x 29.0, y 16.0" in said.stdout
    assert "concrete walls" in radiomap("suggest", readings, *OPTIONS, "--count", 2, "--out", tmp_path).stdout


def test_the_transmitters_file_is_not_overwritten(tmp_path):
    given = shutil.copy(BUILDING / "transmitters.csv", tmp_path)
    said = radiomap(
        "reconstruct", BUILDING / "readings.csv", "--transmitters", given, "--out", tmp_path, expect=2
    )
    assert "overwritten" in said.stderr


def uplinks(tmp_path, make):
    path = tmp_path / "log.jsonl"
    lines = (make({"longitude": lon, "latitude": lat}, -80 - 2 * n, n) for n, (lon, lat) in enumerate(ROUTE))
    path.write_text("\n".join(map(json.dumps, lines)))
    return read_survey(path)


def test_the_things_stack_gives_the_gateways_that_stay_put(tmp_path):
    def uplink(place, rssi, n):
        gateways = {"roof": GATEWAY, "van": (9.0 + n / 100, 48.1), "unset": (0, 0)}
        heard = [
            {
                "gateway_ids": {"gateway_id": name},
                "rssi": rssi,
                "location": {"longitude": lon, "latitude": lat},
            }
            for name, (lon, lat) in gateways.items()
        ]
        return {"uplink_message": {"decoded_payload": place, "rx_metadata": heard}}

    source = uplinks(tmp_path, uplink)
    assert source.scene().transmitters.radios == (Transmitter("roof", GATEWAY),)
    own = Scene(Transmitters((Transmitter("ROOF", (9.06, 48.16)),), "EPSG:4326"))
    assert source.scene(own).transmitters == own.transmitters
    for method, radius_is_zero in (("auto", True), ("knn", False)):
        radiomap("reconstruct", source.path, "--method", method, "--grid", 8, "--out", tmp_path / method)
        rows = csv.DictReader((tmp_path / method / "transmitters.csv").read_text().splitlines())
        assert [float(row["radius_m"]) == 0 for row in rows if row["transmitter"] == "roof"] == [
            radius_is_zero
        ]


def test_chirpstack_does_not_put_a_relay_at_its_border_gateway(tmp_path):
    def uplink(place, rssi, n):
        heard = {"gatewayId": "border", "rssi": rssi, "location": {"longitude": 9.05, "latitude": 48.15}}
        return {"object": place, "rxInfo": [heard, heard | {"metadata": {"relay_id": "relay"}}]}

    assert uplinks(tmp_path, uplink).logged == {"border": GATEWAY}


@pytest.mark.parametrize(
    "ends", ["sender long,sender lat,rx long,rx lat", "rx long,rx lat,sender long,sender lat"]
)
def test_meshtastic_gives_the_end_that_does_not_move(tmp_path, ends):
    rows = [f"77,9.05,48.15,{lon},{lat},{5.25 - n}" for n, (lon, lat) in enumerate(ROUTE)]
    (tmp_path / "range.csv").write_text("\n".join([f"from,{ends},rx snr", *rows]))
    assert read_survey(tmp_path / "range.csv").logged == {"77": GATEWAY}


def write_scene(folder):
    (folder / "radios.csv").write_text("transmitter,x,y,planned\na,5,5,0\nd,14,12,1\n")
    lines = {"type": "MultiLineString", "coordinates": WALLS.ends.tolist()}
    (folder / "walls.geojson").write_text(
        json.dumps({"type": "Feature", "properties": {}, "geometry": lines})
    )
    return {"transmitters_file": "radios.csv", "walls": "walls.geojson"}


@pytest.mark.parametrize("memory", [False, True])
async def test_a_scheduled_campaign_uses_its_scene_and_a_stored_run_keeps_it(broker, tmp_path, memory):
    campaign = {"name": "wifi", "budget": 40, "grid": 12, "every": "0.1s", "memory": memory} | write_scene(
        tmp_path
    )
    config = SiteConfig.model_validate(
        {"site": "office", "campaigns": [campaign]}, context={"folder": tmp_path}
    )
    xy = places(120)
    fleet = Population(xy, level(RADIOS["a"], xy) + np.random.default_rng(1).normal(0, 1, len(xy)))
    with Database(tmp_path / "state") as database:
        service = Service(config, Broker(broker.url), database)
        async with Swarm(broker.url, fleet, site="office", per_node=30):
            task = asyncio.create_task(service.run())
            try:
                await eventually(lambda: len(service.history.runs(state="done")) >= 2, "two runs")
            finally:
                task.cancel()
                await asyncio.wait([task])
        for name in ("radios.csv", "walls.geojson"):
            (tmp_path / name).unlink()
        stored = service.history.map(service.history.runs(state="done")[0].id)
    assert stored.quality.scene.used == ["transmitters", "walls"]
    assert len(stored.scene.walls) == 2
    assert np.abs(stored.at(xy, transmitter="d").values - level(RADIOS["d"], xy)).mean() < 3
    own = stored.at(stored.cell_positions(), transmitter="").values
    assert own == pytest.approx(stored.values.ravel(), abs=0.01)


def test_a_scene_that_cannot_be_read_is_refused_but_never_costs_a_run_its_map(tmp_path):
    keys = write_scene(tmp_path)
    campaign = Campaign.model_validate(keys | {"walls": {"2": "walls.geojson"}}, context={"folder": tmp_path})
    assert set(campaign.scene().walls.floors) == {"2"}
    with pytest.raises(ValueError, match="made by kriging"):
        Campaign.model_validate(keys | {"method": "knn"}, context={"folder": tmp_path})
    (tmp_path / "walls.geojson").unlink()
    with pytest.raises(ValueError, match=r"walls\.geojson"):
        Campaign.model_validate(keys, context={"folder": tmp_path})
    assert "the map is made without the scene" in _scene_of(campaign).warnings[0]
