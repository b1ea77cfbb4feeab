import csv
import json
import re
from pathlib import Path

import jsonschema
import pytest

from tests.support.commands import radiomap
from tests.support.fleets import swarm_in_thread
from tests.support.servers import free_port
from tests.support.wire import Wire

DOCS = Path(__file__).parents[2] / "docs"


def level(lat):
    return -60 - 4000 * (lat - 60)


def answer_wake(wire, topic, payload):
    """A sensor written from docs/protocol.md alone."""
    if match := re.fullmatch(r"nodes/p(\d+)/wake", topic):
        wake, number = json.loads(payload), int(match[1])
        readings = [{"sensor": sensor, "value": level(60 + number // 6 / 1000)} for sensor in wake["sensors"]]
        wire.send(f"nodes/p{number}/readings", {"round": wake["round"], "readings": readings})


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_run_completes_with_plain_paho_nodes_and_every_message_fits_its_schema(broker, tmp_path):
    with Wire(broker.port, "#", on_message=answer_wake) as wire:
        for number in range(48):
            sensor = {"id": "s1", "lat": 60 + number // 6 / 1000, "lon": 25 + number % 6 / 1000}
            wire.send(f"nodes/p{number}/announce", {"sensors": [sensor], "maker": "anyone"}, retain=True)
        wire.send("nodes/junk/announce", b"\x00\x01", retain=True)
        wire.send(
            "nodes/p1/readings", {"round": "old", "readings": [{"sensor": "s1", "value": 0}]}, retain=True
        )
        flags = ["--site", "campus", "--budget", 30, "--name", "lte", "--out", tmp_path]
        done = radiomap("run", "--broker", broker.url, *flags)

    assert "21 + 9 readings" in done.stdout
    assert all(float(row["value"]) == level(float(row["lat"])) for row in rows(tmp_path / "readings.csv"))
    errors = [abs(float(cell["value"]) - level(float(cell["lat"]))) for cell in rows(tmp_path / "map.csv")]
    assert sum(errors) / len(errors) < 1
    rejected = json.loads((tmp_path / "report.json").read_text())["rejected"]
    assert rejected == {"announcement malformed": 1, "retained": 1}
    assert wire.messages("lte/status")[-1]["phase"] == "done"
    for suffix, name in {"wake": "wake", "status": "status", "/map": "map", "map/0": "map-chunk"}.items():
        schema = json.loads((DOCS / "schemas" / f"{name}.json").read_text())
        jsonschema.validate(wire.messages(suffix)[-1], schema)


def test_a_campaign_file_gives_settings_and_a_fleet_file_and_flags_win(broker, tmp_path):
    (tmp_path / "fleet.csv").write_text("node,offset\n" + "".join(f"sim-{n},1.5\n" for n in range(10)))
    (tmp_path / "lte.toml").write_text(
        f'broker = "{broker.url}"\nsite = "campus"\nbudget = 99\ngrid = "6x9"\nfleet = "fleet.csv"\n'
        'method = "knn"\n[params]\nfrequency_hz = 806e6\n'
    )
    with swarm_in_thread(broker.url, 100, per_node=10) as swarm, Wire(broker.port, "nodes/+/wake") as wire:
        radiomap("run", tmp_path / "lte.toml", "--budget", 12, "--out", tmp_path / "out")
    readings = rows(tmp_path / "out" / "readings.csv")
    assert (len(readings), len(rows(tmp_path / "out" / "map.csv"))) == (12, 54)
    truth = [swarm.population.values[int(row["sensor"][1:])] + 1.5 for row in readings]
    assert [float(row["value"]) for row in readings] == pytest.approx(truth)
    assert wire.messages("wake")[0]["params"] == {"frequency_hz": 806e6}


def test_an_empty_fleet_is_one_plain_message(broker, tmp_path):
    done = radiomap("run", "--broker", broker.url, "--site", "x", "--wait", 0.1, "--out", tmp_path, expect=1)
    assert re.fullmatch(r"radiomap: no sensor announced itself under radiomap/v1/x/.*\n", done.stderr)


def test_an_unreachable_broker_is_one_plain_message_without_the_password(tmp_path):
    url = f"mqtt://me:hunter2@127.0.0.1:{free_port()}"
    done = radiomap("run", "--broker", url, "--site", "x", "--out", tmp_path, expect=1)
    assert re.fullmatch(
        r"radiomap: cannot reach the broker at mqtt://127.0.0.1:\d+: .*refused\n", done.stderr
    )
