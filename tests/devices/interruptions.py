"""Kills the commands that change accounts, and finds out by logging in what the broker then admits."""

import asyncio
import itertools
import multiprocessing
import os
import signal
import sys
import time
from contextlib import suppress

from orchestrator.cli.app import main
from orchestrator.enrolment import script
from orchestrator.enrolment.admission import connect_once
from protocols import BrokerError
from protocols.errors import RefusedError
from protocols.link import Link
from protocols.probes import Probe
from tests.devices.secured import DEPLOY
from tests.support.servers import wait_until

# Audit events that change what another process can see.
STEPS = {"os.rename", "os.kill", "publish"}
EVERY_STEP = STEPS | {"os.mkdir", "os.remove", "os.chown", "subprocess.Popen", "socket.connect"}

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(
    [__name__, *(f"orchestrator.cli.commands.{name}" for name in ("enrol", "retire", "accounts"))]
)


def start(site, *arguments, before_step=None, steps=STEPS):
    """``radiomap ...`` or ``broker.sh ...`` in a process group of its own. It may kill itself at a step."""
    where = [] if arguments[0] == "broker.sh" else site.where
    words = list(map(str, [*arguments, *where]))
    process = _forks.Process(target=_run, args=(words, str(site.folder), before_step, steps))
    process.start()
    return process


def finish(process):
    process.join(240)
    assert process.exitcode is not None
    return process.exitcode


def _run(words, folder, before_step, steps):
    os.setsid()
    os.environ["BROKER_DIR"] = folder
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    count, publish = itertools.count(), Link.publish

    def watch(event, _):
        if event in steps and next(count) == before_step:
            signal.raise_signal(signal.SIGKILL)

    def audited(*arguments, **options):
        sys.audit("publish")
        return publish(*arguments, **options)

    Link.publish = audited
    sys.addaudithook(watch)
    if words[0] == "broker.sh":
        sys.exit(script.main(str(DEPLOY), *words[1:]))
    sys.argv = ["radiomap", *words]
    main()


def kill_after(process, seconds, number, *, whole_group):
    """Ctrl-C reaches openssl too. A kill of the command alone leaves that running."""
    time.sleep(seconds)
    with suppress(ProcessLookupError):
        if process.is_alive():
            (os.killpg if whole_group else os.kill)(process.pid, number)
    return finish(process)


def reload(site):
    """As log rotation does. A login first waits out any earlier reload, during which the signal is lost."""
    admitted({"orchestrator": site.broker("orchestrator")})
    before = site.server.log.read_text().count("Reloading config")
    site.server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: site.server.log.read_text().count("Reloading config") > before, "the reload")


def admitted(logins):
    """The names whose credentials get in, and may write as that very node."""

    async def gets_in(name, broker):
        try:
            await connect_once(broker)
        except RefusedError:
            return False
        if not broker.cert_file:
            return True
        try:
            await Probe(broker, broker.addresses[0], name).check_access(
                {f"radiomap/v1/campus/nodes/{name}/readings": b"{}"}
            )
        except BrokerError as error:
            raise AssertionError(f"{name} logs in under another name") from error
        return True

    async def each():
        return {name for name, broker in logins.items() if await gets_in(name, broker)}

    return asyncio.run(each())


def in_broker_files(site):
    """The names of all password lines and unrevoked node certificates, read without the code under test."""
    names = [line.split(":")[0] for line in (site.folder / "broker/nodes.passwords").read_text().splitlines()]
    rows = [line.split("\t") for line in (site.folder / "authority/index.txt").read_text().splitlines()]
    assert {row[3] for row in rows} == {path.stem for path in site.folder.glob("authority/issued/*.pem")}
    # The first is the broker's own.
    return sorted(names + [row[5][4:] for row in rows[1:] if row[0] == "V"])


class Trial:
    """Enrols and retires nodes beside two that must stay in, and two that must stay out."""

    def __init__(self, site):
        self.site = site
        site.do("enrol", "stays", "left")
        site.do("enrol", "stays-certified", "left-certified", "--certificate")
        self.inside = {name: site.broker(name) for name in ("stays", "stays-certified")}
        self.outside = {name: site.broker(name) for name in ("left", "left-certified")}
        site.do("retire", *self.outside)

    def interrupt_and_repeat(self, interrupt, action, nodes, *options):
        """Give the exit code of the command that ``interrupt`` ran."""
        site, leaving = self.site, action == "retire"
        old = {name: self.inside.pop(name) for name in nodes} if leaving else {}
        code = interrupt(action, *nodes, *options)
        made = {name: site.broker(name) for name in nodes if not leaving and site.account(name).exists()}
        if code:
            reload(site)
            assert admitted(self.inside | self.outside) == self.inside.keys()
            site.do(action, *nodes, *options)
        new = {} if leaving else {name: site.broker(name) for name in nodes}
        assert admitted(old) == set()
        assert admitted(new) == new.keys()
        # An account that could be copied to its node before the kill is still the right one.
        assert not code or admitted(made) == made.keys()
        assert all((site.account(name) / "sensor.env").read_text().count("\n") == 2 for name in new)
        self.inside |= new
        assert in_broker_files(site) == sorted(self.inside)
        return code

    def check(self):
        assert admitted(self.inside | self.outside) == self.inside.keys()
        self.site.do("accounts")


def kill_at_each_step(trial, nodes, *options, steps=STEPS):
    """Enrol and retire the nodes, killed one step later each time. Give the kills of each command."""
    kills = {"enrol": 0, "retire": 0}
    for step in itertools.count():

        def interrupt(*arguments, step=step):
            return finish(start(trial.site, *arguments, before_step=step, steps=steps))

        codes = {
            "enrol": trial.interrupt_and_repeat(interrupt, "enrol", nodes, *options),
            "retire": trial.interrupt_and_repeat(interrupt, "retire", nodes),
        }
        assert set(codes.values()) <= {0, -signal.SIGKILL}
        if not any(codes.values()):
            break
        kills = {action: count + bool(codes[action]) for action, count in kills.items()}
    trial.check()
    return kills


def kill_at_random(trial, random, count, *, nodes):
    """Go on until ``count`` commands were cut short. Give each one's name and signal."""
    kills, longest_s = [], {}
    for cycle in itertools.count():
        options = [[], ["--certificate"]][cycle % 2]
        names = [f"node-{number}" for number in random.sample(range(3 * nodes), nodes)]
        for action, extra in (("enrol", options), ("retire", [])):
            number = random.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGINT, signal.SIGTERM])

            def interrupt(*arguments, key=(action, cycle % 2), number=number):
                process, started = start(trial.site, *arguments), time.monotonic()
                if key in longest_s:
                    delay_s = random.uniform(0, longest_s[key])
                    return kill_after(process, delay_s, number, whole_group=random.random() < 0.5)
                assert finish(process) == 0
                longest_s[key] = time.monotonic() - started
                return 0

            if trial.interrupt_and_repeat(interrupt, action, names, *extra):
                kills.append((action, number.name))
            trial.check()
        if len(kills) >= count:
            break
    return kills
