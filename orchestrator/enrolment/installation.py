"""Sets up a broker's folder, and renews the broker's own certificate."""

import ipaddress
import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from orchestrator.enrolment import disk
from orchestrator.enrolment.accounts import ORCHESTRATOR, UNFINISHED_INIT, Accounts
from orchestrator.enrolment.authority import BROKER_NAME, key_fits
from orchestrator.errors import InputError

DEFAULT_FOLDER = "/etc/mosquitto/radiomap"

_PARTS = ("authority", "accounts", "broker")


def initialise(folder: Path, site: str, hosts: Sequence[str], *, templates: Path, owner: str) -> None:
    """Make the authority, Mosquitto's files and the orchestrator's account.

    ``templates`` is the folder ``deploy``. Under root, Mosquitto's files go to the user ``owner``.
    """
    _alternative_names(hosts)
    try:
        folder.mkdir(0o755, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from None
    with disk.locked(folder) as scratch:
        parts = [folder / part for part in _PARTS if (folder / part).exists()]
        if parts and not (folder / UNFINISHED_INIT).exists():
            raise InputError(f"{folder} is set up already")
        disk.write(folder / UNFINISHED_INIT, b"")
        for part in parts:
            shutil.rmtree(part)
        for name in _PARTS:
            disk.make_folder(folder / name)
        if os.geteuid() == 0:
            try:
                shutil.chown(folder / "broker", int(owner) if owner.isdecimal() else owner)
            except LookupError:
                raise InputError(
                    f"there is no user {owner}: install Mosquitto, or set BROKER_OWNER"
                ) from None
        accounts = Accounts(folder, scratch)
        accounts.authority.create(site)
        disk.write(folder / "broker/ca.crt", accounts.authority.root)
        renew(accounts, hosts)
        for name in ("nodes.acl", "orchestrator.acl"):
            rules = (templates / name).read_text().replace("/SITE/", f"/{site}/")
            disk.write(folder / "broker" / name, rules.encode())
        configuration = (templates / "mosquitto.conf").read_text().replace(DEFAULT_FOLDER, str(folder))
        disk.write(folder / "mosquitto.conf", os.fsencode(configuration), 0o644)
        accounts.add(ORCHESTRATOR, "password")
        accounts.write_broker_files([ORCHESTRATOR])
        disk.move(folder / UNFINISHED_INIT, scratch / UNFINISHED_INIT)


def renew(accounts: Accounts, hosts: Sequence[str]) -> None:
    """Give the broker a new certificate. A sound key is kept, because two files cannot change at once."""
    key, certificate = (accounts.folder / f"broker/broker.{suffix}" for suffix in ("key", "crt"))
    kept = key if key_fits(key, certificate) else None
    pair = accounts.authority.issue(BROKER_NAME, hosts=_alternative_names(hosts), key=kept)
    for path, pem in zip((key, certificate), pair, strict=True):
        disk.write(path, pem)
    accounts.authority.save()


def _alternative_names(hosts: Sequence[str]) -> str:
    names = ["DNS:localhost", "IP:127.0.0.1"]
    for host in hosts:
        try:
            names.append(f"IP:{ipaddress.ip_address(host.replace('%', ' '))}")
        except ValueError:
            if not re.fullmatch(r"[A-Za-z0-9.-]{1,253}", host) or re.fullmatch(r"[0-9.]+", host):
                raise InputError(f"{host!r} is not a host name or an address without a port") from None
            names.append(f"DNS:{host}")
    return ",".join(names)
