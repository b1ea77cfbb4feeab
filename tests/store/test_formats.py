"""Every released format opens whole. A fixture is a store and all that its release read from it."""

import json
import shutil
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa

from orchestrator import store
from orchestrator.campaign import Campaign
from orchestrator.store import Database, History, schema
from orchestrator.store.journal import resume_or_start
from tests.support.commands import radiomap

FIXTURES = sorted(Path(__file__).with_name("fixtures").iterdir())

each_format = pytest.mark.parametrize("fixture", FIXTURES, ids=lambda folder: folder.name)


def contents(database):
    """All that a store holds, as JSON."""
    history, found = History(database), {}
    for record in history.runs():
        progress, radio_map = history.progress(record.id), history.map(record.id)
        found[record.id] = {
            "record": asdict(record),
            "settings": history.settings(record.id).model_dump(),
            "report": history.report(record.id),
            "progress": progress and asdict(replace(progress, setup=replace(progress.setup, campaign=None))),
            "map": radio_map and asdict(radio_map),
        }
    with database.reading() as connection:
        found["schedules"] = [row._asdict() for row in connection.execute(sa.select(schema.schedules))]

    def plain(value):
        return value.isoformat() if isinstance(value, datetime) else np.asarray(value).tolist()

    return json.loads(json.dumps(found, default=plain), parse_constant=str)


def assert_holds(found, expected, where=""):
    """A later release may add keys, but not lose or change one."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair, where)
    else:
        assert found == expected, where


@pytest.fixture
def copy(fixture, tmp_path):
    return shutil.copytree(fixture, tmp_path / "state")


def test_every_migration_has_a_fixture():
    migrations = Path(store.__file__).parent.glob("migrations/versions/*.py")
    assert sorted(path.stem for path in migrations) == [folder.name for folder in FIXTURES]


@each_format
def test_it_opens_whole(copy):
    with Database(copy, create=False) as database:
        assert_holds(contents(database), json.loads((copy / "contents.json").read_text()))


@each_format
def test_its_unfinished_run_resumes(copy):
    with Database(copy, create=False) as database:
        (record,) = History(database).runs(state="running")
        with resume_or_start(database, "campus", Campaign(name="cut-off", seed=1, budget=10, grid=8)) as run:
            assert (run.run_id, len(run.progress().readings)) == (record.id, 10)


@each_format
def test_its_map_is_exported(copy, tmp_path):
    radiomap("export", "latest", "--campaign", "lte", "--state", copy, "--out", tmp_path / "out")
    runs = json.loads((copy / "contents.json").read_text())
    stored = runs[json.loads((tmp_path / "out" / "report.json").read_text())["run"]]
    with np.load(tmp_path / "out" / "map.npz") as arrays:
        assert arrays["values"].tolist() == stored["map"]["values"]
