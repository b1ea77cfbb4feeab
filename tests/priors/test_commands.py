"""A prior through every door: the commands, a resumed run and the service."""

import asyncio
import json
import random

import numpy as np
import pytest

from orchestrator.errors import InputError
from orchestrator.service.config import SiteConfig
from orchestrator.service.service import Service
from orchestrator.store import Database
from protocols import Broker
from sensor_sim import Population, Swarm
from tests.commands.test_resume import SETTINGS, HeldFleet, wait_for_stored
from tests.priors.scenes import survey_of, town, write_csv, write_npz
from tests.support.commands import background, radiomap
from tests.support.fleets import eventually, map_values, paper_setup

TOWN = town()
FLEET = survey_of(TOWN, 300)


def effect_in(out):
    return json.loads((out / "report.json").read_text())["quality"]["prior"]


def test_reconstruct_suggest_and_simulate_say_how_much_it_helped(tmp_path):
    few = write_csv(tmp_path / "few.csv", FLEET.positions[:50], FLEET.values[:50])
    fleet = write_csv(tmp_path / "fleet.csv", FLEET.positions, FLEET.values)
    options = "--prior", write_npz(tmp_path / "plan.npz", TOWN - 9), "--grid", 20
    for command in ("reconstruct", few), ("suggest", few), ("simulate", "--replay", fleet, "--budget", 50):
        said = radiomap(*command, *options, "--out", tmp_path / command[0]).stdout
        assert "Prior: plan.npz takes the estimated error from" in said
    for command in ("reconstruct", "simulate"):
        effect = effect_in(tmp_path / command)
        assert effect["held_out"] < 0.3 * effect["held_out_without"]


def test_a_resumed_run_makes_the_map_of_an_undisturbed_one(broker, tmp_path):
    x, y = np.meshgrid(np.arange(-1, 11, 0.25), np.arange(-1, 11, 0.25))
    levels, state = -70 - np.abs(x - 3) * 4 - y, tmp_path / "state"
    prior = write_npz(tmp_path / "plan.npz", levels, origin=(-1.125, -1.125), step=(0.25, 0.25))
    command = ["run", "--broker", broker.url, *SETTINGS, "--prior", prior]
    resumable = [*command, "--state", state, "--out", tmp_path / "resumed"]
    with HeldFleet(broker.port) as fleet:
        with background(*resumable, log=tmp_path / "log") as process:
            fleet.let_answer(20, random.Random(0))
            wait_for_stored(state, 20)
            process.kill()
        fleet.forget()
        fleet.free = True
        radiomap(*resumable)
        radiomap(*command, "--out", tmp_path / "undisturbed")
    assert json.loads((tmp_path / "resumed" / "report.json").read_text())["resumed"]
    assert effect_in(tmp_path / "resumed")["unused"] is None
    assert np.array_equal(map_values(tmp_path / "resumed"), map_values(tmp_path / "undisturbed"))


def test_a_run_does_not_go_on_with_another_prior(tmp_path):
    setup = paper_setup(prior=write_npz(tmp_path / "plan.npz", TOWN))
    assert setup.kriging_with_prior()
    write_npz(tmp_path / "plan.npz", TOWN.T, std=np.ones_like(TOWN))
    with pytest.raises(InputError, match="has changed since run"):
        setup.kriging_with_prior()


@pytest.mark.parametrize("memory", [False, True])
async def test_a_scheduled_campaign_builds_on_its_prior(broker, tmp_path, memory):
    write_npz(tmp_path / "plan.npz", TOWN - 9)
    campaign = {
        "name": "lte",
        "budget": 40,
        "grid": 50,
        "every": "0.1s",
        "prior": "plan.npz",
        "memory": memory,
    }
    config = SiteConfig.model_validate(
        {"site": "campus", "campaigns": [campaign]}, context={"folder": tmp_path}
    )
    with Database(tmp_path / "state") as database:
        service = Service(config, Broker(broker.url), database)
        async with Swarm(broker.url, Population(FLEET.positions, FLEET.values), site="campus", per_node=30):
            task = asyncio.create_task(service.run())
            try:
                await eventually(lambda: len(service.history.runs(state="done")) >= 2, "two runs")
            finally:
                task.cancel()
                await asyncio.wait([task])
        latest = service.history.runs(state="done")[0].id
    radiomap("export", "--state", tmp_path / "state", latest, "--out", tmp_path / "out")
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert report["method"] == "kriging with a prior" + " with memory" * memory
    fleet = np.genfromtxt(tmp_path / "out" / "fleet.csv", delimiter=",", names=True)
    truth = FLEET.values[np.argmin(np.abs(FLEET.positions[:, 0] - fleet["x"][:, None]), axis=1)]
    assert np.sqrt(np.mean((fleet["value"] - truth) ** 2)) < 1.5
