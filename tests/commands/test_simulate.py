import csv
import json
import os
import pty
import subprocess

import numpy as np

from tests.support.commands import RADIOMAP, background, radiomap
from tests.support.fleets import map_values, population
from tests.support.servers import wait_until


def test_a_replayed_survey_gives_one_map_by_simulate_by_swarm_and_run_and_by_reconstruct(broker, tmp_path):
    sensors, survey, log = population(150), tmp_path / "survey.csv", tmp_path / "swarm.log"
    table = np.column_stack([sensors.positions, sensors.values])
    np.savetxt(survey, table, delimiter=",", header="x,y,value", comments="")
    cells = ["--unit", "dB", "--grid", 30, "--area", "0,0,2000,2000"]
    flags, link = [*cells, "--budget", 40, "--seed", 5], ["--broker", broker.url, "--site", "s"]

    with background("swarm", "--replay", survey, "--per-node", 1, *link, log=log) as swarm:
        done = radiomap("simulate", "--replay", survey, *flags, "--at", survey, "--out", tmp_path / "a")
        wait_until(lambda: "are ready" in log.read_text(), "the swarm")
        radiomap("run", *link, *flags, "--out", tmp_path / "b")
    radiomap("reconstruct", tmp_path / "a" / "readings.csv", *cells, "--out", tmp_path / "c")

    assert swarm.returncode == 0
    assert np.array_equal(map_values(tmp_path / "a"), map_values(tmp_path / "b"))
    assert np.allclose(map_values(tmp_path / "a"), map_values(tmp_path / "c"))
    rows = csv.DictReader((tmp_path / "a" / "estimates.csv").read_text().splitlines())
    estimates = [float(row["value"]) for row in rows]
    rmse = json.loads((tmp_path / "a" / "report.json").read_text())["true_error"]["rmse"]
    assert np.isclose(rmse, np.sqrt(np.mean((estimates - sensors.values) ** 2)), rtol=1e-3)
    assert f"RMSE {rmse:.3g} dB" in done.stdout


def test_a_terminal_gets_a_progress_bar_and_standard_output_only_the_result(tmp_path):
    ours, theirs = pty.openpty()
    command = [RADIOMAP, "simulate", "--sensors", "400", "--fault", "delay=0.3", "--out", tmp_path]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=environment, text=True
    ) as process:
        os.close(theirs)
        shown = b""
        try:
            while chunk := os.read(ours, 4096):
                shown += chunk
        except OSError:
            os.close(ours)
        result = process.stdout.read()
    assert b"Reading round 1" in shown
    assert b"[info]" not in shown
    assert result.startswith("Run ")
