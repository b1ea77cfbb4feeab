"""The site's running Mosquitto: how each account reaches it, and how it is made to read its files again."""

import os
import re
import signal
from pathlib import Path

from orchestrator.enrolment import disk
from orchestrator.enrolment.accounts import ORCHESTRATOR, kind_of
from orchestrator.errors import InputError
from protocols import Broker, SettingError
from protocols.broker import read_secret

# Each listener is known by a setting that only it has.
_LISTENERS = {
    "password": r"password_file .*/nodes\.passwords",
    "certificate": r"require_certificate true",
    ORCHESTRATOR: r"password_file .*/orchestrator\.passwords",
}


class Mosquitto:
    """The broker whose files are in ``folder``, and whose process id is in ``pid_file``."""

    def __init__(self, folder: Path, pid_file: Path) -> None:
        self._folder, self._pid_file = folder, pid_file
        self._configuration = (folder / "mosquitto.conf").read_text(errors="replace")
        rules = folder / "broker/orchestrator.acl"
        if not (rule := re.search(r"radiomap/v1/([^/]+)/", disk.read(rules).decode(errors="replace"))):
            raise InputError(f"{rules} names no site")
        self.site = rule[1]

    def listener(self, kind: str) -> tuple[str, int]:
        """The address on this machine and the port for ``password``, ``certificate`` or ``orchestrator``."""
        for section in re.split(r"(?m)^listener +", self._configuration)[1:]:
            place = re.match(r"(\d+) *(\S*)", section)
            if place and re.search(rf"(?m)^{_LISTENERS[kind]}", section):
                return "127.0.0.1" if place[2] in ("", "0.0.0.0", "::") else place[2], int(place[1])
        raise InputError(f"{self._folder / 'mosquitto.conf'} has no listener for {kind} accounts")

    def as_orchestrator(self) -> Broker:
        """The broker as the orchestrator reaches it from here."""
        return self._login(ORCHESTRATOR, self._folder / "accounts" / ORCHESTRATOR, ORCHESTRATOR)

    def as_node(self, node: str, account: Path) -> Broker | None:
        """The broker as reached with the credentials in the folder ``account``, if those can be tried."""
        try:
            return self._login(node, account, kind_of(account))
        except SettingError:
            return None

    def reload(self) -> bool:
        """Whether the signal was sent. Only a connection shows whether it worked.

        Mosquitto loses a signal that comes during a reload. Connect first: it answers only once that is over.
        """
        try:
            pid = int(self._pid_file.read_text())
            # A file left by a crash may name another program by now.
            if Path(f"/proc/{pid}/comm").read_text().strip() == "mosquitto":
                os.kill(pid, signal.SIGHUP)
                return True
        except (OSError, ValueError):
            pass
        return False

    def _login(self, name: str, account: Path, kind: str) -> Broker:
        url, authority = url_of(*self.listener(kind)), self._folder / "broker/ca.crt"
        if kind == "certificate":
            return Broker(
                url, ca_file=authority, cert_file=account / "node.crt", key_file=account / "node.key"
            )
        return Broker(url, ca_file=authority, username=name, password=read_secret(account / "password"))


def url_of(host: str, port: int) -> str:
    """
    >>> url_of("2001:db8::1", 8883)
    'mqtts://[2001:db8::1]:8883'
    """
    return f"mqtts://[{host}]:{port}" if ":" in host else f"mqtts://{host}:{port}"
