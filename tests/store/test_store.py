import json
import resource
import shutil
import subprocess
import time

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from orchestrator.errors import InputError, StoreError
from orchestrator.store import Database, History, schema, usage
from orchestrator.store.journal import resume_or_start, take_over
from orchestrator.store.retention import prune
from tests.campaign.world import Repeating, Troubles
from tests.support.clusters import postgres
from tests.support.fleets import paper_setup
from tests.support.servers import free_port, require
from tests.support.stores import play_into, store_run

CAMPAIGN = paper_setup().campaign


@pytest.fixture
def database(state):
    with Database(state) as opened:
        yield opened


def count(database, table):
    with database.reading() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def test_the_migrations_make_the_schema(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_run_comes_back_as_it_was(state):
    with Database(state) as database:
        world, result = store_run(database, budget=25, name='it\'s "odd"; -- ☂')
    with Database(state, create=False) as database:
        stored, progress = History(database).result(result.run_id), History(database).progress(result.run_id)
    assert stored.readings == result.readings
    assert np.array_equal(stored.map.values, result.map.values)
    assert (stored.map.grid, stored.map.quality) == (result.map.grid, result.map.quality)
    assert stored.report == json.loads(json.dumps(result.report))
    assert any(batch.replaces for batch in progress.batches)
    for kept, chosen in zip(progress.batches, world.batches, strict=True):
        pairs = [sorted(zip(b.sensors, b.replaces or b.scores, strict=True)) for b in (kept, chosen)]
        assert pairs[0] == pairs[1]


def test_a_layered_run_with_repeats_comes_back_with_every_layer(database):
    names = "west/1", "East #2", "ä'\"; --"
    _, result = store_run(database, budget=30, floors=2, hears=names, strategy_of=Repeating())
    stored = History(database).result(result.run_id)
    assert stored.readings == result.readings
    assert (
        len({(r.node, r.sensor) for r in stored.readings})
        < History(database).run(result.run_id).accepted
        == 30
    )
    assert stored.map.layers.transmitters == result.map.layers.transmitters
    for name in names:
        assert np.allclose(stored.map.layer(name, "1").values, result.map.layer(name, "1").values)


def test_a_stored_map_of_one_transmitter_knows_its_name(database):
    stored = History(database).map(store_run(database, hears=["only"])[1].run_id)
    assert stored.layer("only") is stored


def test_retention_spares_the_newest_map_that_is_not_degraded(database):
    dead = Troubles(dead={f"n{node:02}" for node in range(1, 10)})
    ids = [store_run(database, troubles=troubles)[1].run_id for troubles in (None, None, dead, dead)]
    prune(database, "campus", "default", keep_runs=1, keep_s=None)
    assert [(run.id, bool(run.degraded)) for run in History(database).runs()] == [
        (ids[3], True),
        (ids[1], False),
    ]


def test_the_same_settings_resume_and_other_settings_keep_the_old_readings(database):
    _, first = store_run(database, finish=False)
    with resume_or_start(database, "campus", CAMPAIGN) as run:
        assert (run.run_id, len(run.progress().readings)) == (first.run_id, 10)
    with resume_or_start(database, "campus", paper_setup(budget=11).campaign) as run:
        assert run.progress() is None
    assert History(database).run(first.run_id).state == "failed"
    assert len(History(database).progress(first.run_id).readings) == 10


def test_a_second_holder_is_refused_but_another_campaign_is_not(state, database):
    with resume_or_start(database, "campus", CAMPAIGN), Database(state) as other:
        with pytest.raises(StoreError, match="already running"), resume_or_start(other, "campus", CAMPAIGN):
            pass
        assert store_run(other, name="other")[1].readings


def test_a_holder_that_was_taken_over_can_change_nothing(database):
    with resume_or_start(database, "campus", CAMPAIGN) as run:
        _, result = play_into(run, finish=False)
        heir = take_over(database, "campus", CAMPAIGN.name)
        with pytest.raises(StoreError, match="taken it over"):
            run.finish(result)
        run.fail("too late")
        assert run.is_withdrawn()
        heir.finish(result)
    assert History(database).run(run.run_id).state == "done"


def test_runs_are_paged_newest_first(database):
    ids = [store_run(database)[1].run_id for _ in range(3)]
    page = History(database).runs(limit=2)
    assert [run.id for run in page + History(database).runs(before=page[-1].number)] == ids[::-1]
    assert History(database).runs(site="elsewhere") == []
    assert count(database, schema.rosters) == 1


def test_retention_spares_the_newest_map_and_unfinished_runs(database):
    ids = [store_run(database, nodes=10 + n)[1].run_id for n in range(4)]
    ids.append(store_run(database, finish=False)[1].run_id)
    assert prune(database, "campus", "default", keep_runs=1, keep_s=None, spare_s=3600) == 0
    assert prune(database, "campus", "default", keep_runs=3, keep_s=3600) == 2
    assert prune(database, "campus", "default", keep_runs=None, keep_s=0) == 1
    assert [run.id for run in History(database).runs()] == ids[:2:-1]
    assert [count(database, table) for table in (schema.readings, schema.maps, schema.rosters)] == [20, 1, 2]


def test_wake_ups_are_counted_over_a_sites_campaigns(database):
    world, _ = store_run(database, name="one")
    store_run(database, name="two")
    store_run(database, site="elsewhere")
    woken = {key for ledger in world.machine.rounds for key in ledger.asked}
    assert set(usage.woken_at_least(database, "campus", 2, since=0)) == woken
    assert usage.woken_at_least(database, "campus", 3, since=0) == []
    assert usage.woken_at_least(database, "campus", 1, since=time.time()) == []
    assert list(map(set, usage.recent_wakes(database, "campus", before_run=99, limit=999))) == [woken] * 2


def test_a_store_from_a_newer_release_is_left_alone(state, database):
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '999'")
    with pytest.raises(StoreError, match="from a newer radiomap"):
        Database(state)


def test_a_backup_taken_in_use_opens_whole(tmp_path):
    with Database(tmp_path / "state") as database:
        _, result = store_run(database)
        database.back_up(tmp_path / "copy")
        with pytest.raises(InputError, match="exists already"):
            database.back_up(tmp_path / "copy")
    shutil.rmtree(tmp_path / "state")
    with Database(tmp_path / "copy", create=False) as copy:
        assert History(copy).result(result.run_id).readings == result.readings


def test_a_backup_that_does_not_fit_blames_the_copy_and_leaves_nothing(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with Database(tmp_path / "state") as database:
        store_run(database)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
        try:
            with pytest.raises(StoreError, match=r"cannot write the backup to .*copy"):
                database.back_up(tmp_path / "copy")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert not list((tmp_path / "copy").iterdir())
        assert database.back_up(tmp_path / "copy").exists()


def test_a_postgresql_store_is_restored_from_pg_dump(tmp_path):
    dump, restore = (require(program, "postgresql") for program in ("pg_dump", "pg_restore"))
    with postgres() as server, Database(server.url) as database:
        _, result = store_run(database)
        subprocess.run([dump, "--format=custom", "--file", tmp_path / "dump", server.url], check=True)
    with postgres() as server:
        subprocess.run([restore, "--dbname", server.url, tmp_path / "dump"], check=True)
        with Database(server.url, create=False) as copy:
            assert History(copy).result(result.run_id).readings == result.readings
            store_run(copy)
            assert [run.number for run in History(copy).runs()] == [2, 1]


def test_what_is_not_a_store_is_named_and_left_alone(tmp_path):
    with pytest.raises(InputError, match="no radiomap store"):
        Database(tmp_path, create=False)
    (tmp_path / "radiomap.sqlite").write_bytes(b"holiday photos" * 99)
    with pytest.raises(StoreError, match="not a database"):
        Database(tmp_path)
    assert (tmp_path / "radiomap.sqlite").read_bytes() == b"holiday photos" * 99


@pytest.mark.parametrize(
    "url", ["postgresql://me:hunter2@127.0.0.1:{}/x", "mysql://me:hunter2@127.0.0.1:{}/x"]
)
def test_a_database_password_reaches_no_message(url):
    with pytest.raises((StoreError, InputError)) as refusal:
        Database(url.format(free_port()))
    assert "hunter2" not in str(refusal.value)
