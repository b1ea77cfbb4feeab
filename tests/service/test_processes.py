"""``radiomap serve`` as real processes: alone, and as replicas on PostgreSQL and a NATS cluster."""

import json
from contextlib import ExitStack
from itertools import pairwise

import httpx

from orchestrator.store import Database, History
from sensor_sim import Faults
from tests.support.clusters import nats_cluster, postgres
from tests.support.commands import background
from tests.support.fleets import swarm_in_thread
from tests.support.servers import free_port, listening, wait_until

SLOW = Faults(delay=0.6)


def site_file(folder, brokers, every):
    path = folder / "site.toml"
    path.write_text(
        f'broker = {json.dumps(brokers)}\nsite = "campus"\n[[campaigns]]\nname = "lte"\nbudget = 60\n'
        f'grid = 20\nround_timeout = 120\nevery = "{every}"\n'
    )
    return path


def in_mid_round(history, after=0):
    def found():
        runs = history.runs(state="running")
        return next((run for run in runs if run.number > after and 0 < run.accepted < 30), None)

    return wait_until(found, "a run in mid-round", timeout=120)


def finished(history, run):
    wait_until(lambda: history.run(run.id).state != "running", "the run to end", timeout=180)
    return history.result(run.id)


def events(log):
    return [json.loads(line) for line in log.read_text().splitlines() if not line.startswith("The dashboard")]


def test_sigterm_stops_cleanly_and_a_restart_resumes(broker, tmp_path):
    port, log = free_port(), tmp_path / "log"
    command = ["serve", site_file(tmp_path, broker.url, "1h"), "--state", tmp_path / "state"]
    with swarm_in_thread(broker.url, faults=SLOW) as swarm, Database(tmp_path / "state") as database:
        history = History(database)
        with background(*command, log=log) as process:
            run = in_mid_round(history)
        assert (process.returncode, history.run(run.id).state) == (0, "running")
        with background(*command, "--http", f"127.0.0.1:{port}", log=log):
            result = finished(history, run)
            wait_until(lambda: listening(port), "the HTTP server")
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http:
                assert http.get("/healthz").status_code == 200
                wait_until(lambda: 'lte",outcome="done"} 1.0' in http.get("/metrics").text, "the metric")
        assert len(history.runs()) == 1
    assert result.report["resumed"]
    assert len(result.readings) == swarm.measurements.total() == 60
    assert {"campaign": "lte", "run": run.id, "round": 2}.items() <= next(
        event for event in events(log) if event.get("round") == 2
    ).items()


def test_replicas_share_a_schedule_and_outlive_a_replica_a_broker_and_the_database(tmp_path):
    with ExitStack() as stack:
        brokers, server = stack.enter_context(nats_cluster(tmp_path)), stack.enter_context(postgres())
        urls = [broker.url for broker in brokers]
        swarm = stack.enter_context(swarm_in_thread(",".join(urls), per_node=10, faults=SLOW))
        command, replicas = ["serve", site_file(tmp_path, urls, "3s"), "--state", server.url], {}
        for log in (tmp_path / "one.log", tmp_path / "two.log"):
            replicas[log] = stack.enter_context(background(*command, log=log))
        wait_until(lambda: all("serving" in log.read_text() for log in replicas), "both replicas")
        database = stack.enter_context(Database(server.url))
        history = History(database)

        wait_until(lambda: len(history.runs(state="done")) >= 2, "two runs", timeout=120)
        orphan = in_mid_round(history)
        (holder,) = (log for log in replicas if orphan.id in log.read_text())
        replicas.pop(holder).kill()
        adopted = finished(history, orphan)

        shaken = in_mid_round(history, after=orphan.number)
        brokers[0].kill()
        rerouted = finished(history, shaken)

        cut_off = in_mid_round(history, after=shaken.number)
        with database.writing() as connection:
            connection.exec_driver_sql(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                "WHERE usename = 'radiomap' AND backend_type = 'client backend' AND pid <> pg_backend_pid()"
            )
        reconnected = finished(history, cut_off)
        (survivor,) = replicas.values()
        survivor.terminate()
        assert survivor.wait(30) == 0
        runs = history.runs()[::-1]

    assert adopted.report["resumed"]
    assert [len(result.readings) for result in (adopted, rerouted, reconnected)] == [60, 60, 60]
    assert {run.state for run in runs[:-1]} == {"done"}
    for before, after in pairwise(runs):
        assert round((after.due - before.due).total_seconds() / 3) == 1 + after.skipped
    assert swarm.measurements.total() <= 90 * len(runs)
