"""A site's broker as deploy/broker.sh makes it."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from orchestrator.cli.app import application
from protocols import Broker
from tests.support.servers import Server, free_port, listening, require, wait_until

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
PASSWORDS, CERTIFICATES, ORCHESTRATOR = 8883, 8884, 8885


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.ca_file = folder / "broker/ca.crt"
        self.ports = {port: free_port() for port in (PASSWORDS, CERTIFICATES, ORCHESTRATOR)}

    def admin(self, *arguments, expect=0):
        done = subprocess.run(
            [DEPLOY / "broker.sh", *arguments],
            env=os.environ | {"BROKER_DIR": str(self.folder)},
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == expect, done.stderr
        return done

    def do(self, *arguments):
        command(*arguments, *self.where)

    def account(self, name):
        return self.folder / "accounts" / name

    def password(self, name):
        return (self.account(name) / "password").read_text().strip()

    def certificate(self, name):
        return {"cert_file": self.account(name) / "node.crt", "key_file": self.account(name) / "node.key"}

    def url(self, port):
        return f"mqtts://127.0.0.1:{self.ports[port]}"

    def broker(self, name):
        if (self.account(name) / "node.crt").exists():
            return Broker(self.url(CERTIFICATES), ca_file=self.ca_file, **self.certificate(name))
        url = self.url(ORCHESTRATOR if name == "orchestrator" else PASSWORDS)
        return Broker(url, username=name, password=self.password(name), ca_file=self.ca_file)

    @contextmanager
    def serving(self, main=""):
        """The installed configuration, moved to free loopback ports and included as Debian includes it."""
        installed = (self.folder / "mosquitto.conf").read_text()
        moved = re.sub(
            r"(?m)^listener (\d+).*", lambda port: f"listener {self.ports[int(port[1])]} 127.0.0.1", installed
        )
        included = self.folder / "conf.d"
        included.mkdir(exist_ok=True)
        (included / "radiomap.conf").write_text(moved)
        with self.mosquitto(f"{main}include_dir {included}\n", self.ports.values()) as server:
            yield server

    @contextmanager
    def mosquitto(self, configuration, ports):
        file = self.folder / f"main-{max(ports)}.conf"
        file.write_text(configuration)
        with Server([require("mosquitto"), "-c", str(file)], max(ports), file.with_suffix(".log")) as server:
            wait_until(lambda: all(map(listening, ports)), "every listener")
            yield server


@contextmanager
def running_site():
    """A site whose Mosquitto runs. ``where`` are the options that lead ``radiomap enrol`` to it."""
    with new_site() as site, site.serving() as site.server:
        shutil.copy(site.folder / "conf.d/radiomap.conf", site.folder / "mosquitto.conf")
        site.pid_file = site.folder / "pid"
        site.pid_file.write_text(str(site.server.process.pid))
        site.where = ["--broker-dir", site.folder, "--pid-file", site.pid_file]
        yield site


def command(name, *arguments):
    """Run a command in this process, so that its error is raised."""
    application([name])([name, *map(str, arguments)], standalone_mode=False)


@contextmanager
def new_site(name="campus"):
    require("openssl")
    require("mosquitto")
    # Started by root, Mosquitto becomes its own user, who cannot enter pytest's folders.
    with tempfile.TemporaryDirectory() as parent:
        Path(parent).chmod(0o755)
        site = Site(Path(parent, "site"))
        site.admin("init", name, "broker.example")
        yield site
