"""Accounts under kills, commands run at once and damaged files, on the Mosquitto of deploy/."""

import asyncio
import errno
import itertools
import os
import random
import shutil
import signal
import subprocess

import pytest

from orchestrator.enrolment import authority, disk, script
from orchestrator.enrolment.passwords import PasswordFile
from orchestrator.errors import InputError
from protocols import BrokerError, Node, Sensor
from tests.devices import interruptions
from tests.devices.interruptions import Trial, admitted, finish, in_broker_files, reload, start
from tests.devices.secured import DEPLOY, Site, running_site
from tests.support.fleets import eventually
from tests.support.servers import require


@pytest.fixture
def site():
    with running_site() as site:
        yield site


def logins(site, *names):
    return {name: site.broker(name) for name in names}


def contents(folder):
    return {path: path.read_bytes() for path in folder.glob("[abr]*/**/*") if path.is_file()}


def test_a_kill_at_each_step_harms_nobody_and_a_repeat_finishes(site):
    """With certificates, which take the most steps. The script's test below does it with passwords."""
    kills = interruptions.kill_at_each_step(Trial(site), ["mast"], "--certificate")
    assert min(kills.values()) >= 6


def test_kills_at_random_moments(site):
    assert len(interruptions.kill_at_random(Trial(site), random.Random(25), 2, nodes=2)) >= 2


def test_commands_run_at_once(site):
    site.do("enrol", "a", "b", "c", "stays")
    site.do("enrol", "d", "e", "--certificate")
    old = logins(site, *"abcde")
    commands = [
        ("retire", "a", "d"),
        ("retire", "b", "e", "a"),
        ("broker.sh", "remove", "c"),
        ("enrol", "f", "g", "--certificate"),
        ("enrol", "h", "g", "--certificate"),
        ("broker.sh", "add", "i"),
        ("enrol", "j"),
    ]
    assert list(map(finish, [start(site, *words) for words in commands])) == [0] * len(commands)
    reload(site)
    assert admitted(old | logins(site, *"fghij", "stays")) == {*"fghij", "stays"}
    assert in_broker_files(site) == [*"fghij", "stays"]


def test_a_command_waits_for_the_lock_but_not_for_ever(site, monkeypatch):
    monkeypatch.setattr(disk, "LOCK_WAIT_S", 0.1)
    with disk.locked(site.folder), pytest.raises(InputError, match="another command has held"):
        site.do("enrol", "roof")
    assert not site.account("roof").exists()


def test_ctrl_c_says_to_repeat_the_command(tmp_path, caplog):
    with pytest.raises(KeyboardInterrupt), disk.locked(tmp_path):
        raise KeyboardInterrupt
    assert "repeat the command" in caplog.text


def test_the_script_can_be_repeated_after_a_kill(site, monkeypatch):
    monkeypatch.setenv("BROKER_DIR", str(site.folder))
    for step in itertools.count():
        codes = []
        for action in ("add", "remove"):
            codes.append(finish(start(site, "broker.sh", action, "a", "b", before_step=step)))
            assert not codes[-1] or script.main(str(DEPLOY), action, "a", "b") == 0
            assert in_broker_files(site) == (["a", "b"] if action == "add" else [])
        if not any(codes):
            break
    assert step >= 6


def test_init_and_renew_can_be_repeated_after_a_kill(site, monkeypatch):
    fresh = Site(site.folder.with_name("fresh"))
    monkeypatch.setenv("BROKER_DIR", str(fresh.folder))
    for step in (1, 4, 14):
        assert finish(start(fresh, "broker.sh", "init", "typo", "a", before_step=step)) == -signal.SIGKILL
    assert "init was interrupted" in fresh.admin("add", "roof", expect=2).stderr
    assert script.main(str(DEPLOY), "init", "campus", "a") == script.main(str(DEPLOY), "add", "roof") == 0
    pair = fresh.folder / "broker/broker.key", fresh.folder / "broker/broker.crt"
    for step in itertools.count():
        code = finish(start(fresh, "broker.sh", "renew", "b", "2001:db8::1", before_step=step))
        assert authority.key_fits(*pair)
        if not code:
            break
    assert authority.hosts_in(pair[1])[0] == "b"
    with fresh.serving():
        assert admitted(logins(fresh, "roof")) == {"roof"}


def test_a_full_disk_changes_nothing_for_the_broker(site, monkeypatch):
    site.do("enrol", "roof", "shed")
    old, before = logins(site, "roof", "shed"), contents(site.folder)

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fchmod", full)
        with pytest.raises(InputError, match="No space left on device; mend that, and repeat"):
            site.do("retire", "roof")
    assert all(path.read_bytes() == data for path, data in before.items() if path.parent.name == "broker")
    site.do("enrol", "gate")
    assert admitted(old) == {"shed"}


def test_the_check_names_each_kind_of_damage_and_the_repair_mends_it(site, capsys):
    site.do("enrol", "sound", "lost-line", "stray", "no-copy")
    certified = ["broker", "lent", "borrower", "stray-certified", "unindexed", "revoked", "half-revoked"]
    site.do("enrol", *certified, "wrong-key", "--certificate")
    sound = logins(site, "sound", "lost-line", "no-copy", "broker", "lent")
    gone = logins(site, "stray", "stray-certified", "unindexed", "revoked", "half-revoked", "wrong-key")
    shutil.copytree(site.account("revoked"), site.folder / "backup")
    site.do("retire", "revoked")
    (site.folder / "backup").rename(site.account("revoked"))

    def edit(name, change):
        path = site.folder / name
        path.write_text("".join(map(change, path.read_text().splitlines(keepends=True))))

    edit("broker/nodes.passwords", lambda line: "" if line.startswith("lost-line:") else line)
    edit("broker/orchestrator.passwords", lambda line: "")
    edit("authority/index.txt", lambda line: "" if "unindexed" in line else line)
    edit(
        "authority/index.txt",
        lambda line: (
            line.replace("V", "R", 1).replace("Z\t\t", "Z\t260101000000Z\t")
            if "half-revoked" in line
            else line
        ),
    )
    for name in ("stray", "stray-certified", "unindexed"):
        shutil.rmtree(site.account(name))
    site.account("empty").mkdir()
    (site.account("no-copy") / "password").unlink()
    for name in ("node.key", "node.crt"):
        shutil.copy(site.account("lent") / name, site.account("borrower"))
    shutil.copy(site.account("lent") / "node.key", site.account("wrong-key"))
    reload(site)

    capsys.readouterr()
    before = contents(site.folder)
    with pytest.raises(BrokerError, match="only the files were checked"):
        site.do("accounts")
    assert contents(site.folder) == before
    assert capsys.readouterr().out.splitlines() == [
        "revoked.crl: it is unreadable, or lacks a revoked certificate",
        "orchestrator: the password file lacks its password",
        "borrower: its certificate has the name lent",
        "borrower: a certificate with its name is valid, but no account holds that",
        "empty: its folder has no password",
        "half-revoked: its certificate is revoked",
        "lost-line: the password file lacks its password",
        "revoked: its certificate is revoked",
        "stray: the password file admits it, but no account has that password",
        "stray-certified: a certificate with its name is valid, but no account holds that",
        "unindexed: a certificate with its name is valid, but no account holds that",
        "wrong-key: its key does not belong to its certificate",
    ]
    assert finish(start(site, "accounts", "--repair", before_step=8)) == -signal.SIGKILL
    site.do("accounts", "--repair")
    site.do("accounts")
    renewed = logins(site, "borrower", "empty", "half-revoked", "revoked", "wrong-key")
    assert admitted(gone) == set()
    assert admitted(sound | renewed) == {*sound, *renewed}
    assert in_broker_files(site) == sorted([*sound, *renewed])


async def test_the_check_finds_a_broker_that_is_behind_and_leaves_online_nodes_connected(site, capsys):
    await asyncio.to_thread(site.do, "enrol", "roof", "shed")
    await asyncio.to_thread(site.do, "enrol", "mast", "--certificate")
    options = {"site": "campus", "sensors": [Sensor(id="s1", x=0.0, y=0.0)], "measure": lambda *_: -60}
    async with (
        Node(site.broker("roof"), name="roof", **options) as roof,
        Node(site.broker("mast"), name="mast", **options) as mast,
    ):
        connection = roof._link._session
        site.admin("add", "late")
        site.admin("remove", "shed")
        capsys.readouterr()
        with pytest.raises(BrokerError, match="disagree: run radiomap accounts --repair"):
            await asyncio.to_thread(site.do, "accounts")
        assert capsys.readouterr().out.splitlines() == [
            "shed: the withdrawal of its credentials is unfinished",
            "late: the running broker refuses it",
            "shed: the running broker admits its withdrawn credentials",
        ]
        site.admin("remove", "mast")
        site.admin("certify", "mast")
        await asyncio.to_thread(site.do, "accounts", "--repair")
        await eventually(lambda: not mast._link.connected, "the end of the old certificate's connection")
        await asyncio.to_thread(site.do, "accounts")
        assert roof._link._session is connection


def test_other_commands_leave_lines_alone_that_were_added_by_hand(site):
    passwords = site.folder / "broker/nodes.passwords"
    for scheme in ("sha512", "sha512-pbkdf2"):
        program = require("mosquitto_passwd", "mosquitto")
        subprocess.run([program, "-H", scheme, "-b", passwords, scheme, "secret"], check=True)
        assert PasswordFile(passwords).admits(scheme, "secret")
        assert not PasswordFile(passwords).admits(scheme, "Secret")
    passwords.chmod(0o640)
    by_hand = passwords.read_text()
    site.do("enrol", "roof")
    site.do("retire", "roof")
    assert (passwords.read_text(), passwords.stat().st_mode & 0o777) == (by_hand, 0o640)
    site.do("retire", "sha512")
    assert in_broker_files(site) == ["sha512-pbkdf2"]


def test_enrolling_again_replaces_an_expired_certificate(site, monkeypatch):
    site.do("enrol", "mast", "--certificate")
    old = logins(site, "mast")
    with monkeypatch.context() as patch:
        patch.setattr(authority.Certificate, "expired", True)
        site.do("enrol", "mast")
    assert (admitted(old), admitted(logins(site, "mast"))) == (set(), {"mast"})
    ends = ["200101000000Z", "491231000000Z", "20600101000000Z"]
    assert [authority.Certificate(end, "", "01", "mast").expired for end in ends] == [True, False, False]
