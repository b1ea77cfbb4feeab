"""The commands of ``deploy/broker.sh``, which change the files and leave the running broker alone."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from orchestrator.enrolment import disk, installation
from orchestrator.enrolment.accounts import NAME, ORCHESTRATOR, Accounts, open_accounts
from orchestrator.errors import InputError

USAGE = f"""\
Usage: broker.sh init SITE HOST...   a new broker, which nodes reach under these names or addresses
       broker.sh add NODE...         accounts with a password, for port 8883
       broker.sh certify NODE...     accounts with a client certificate, for port 8884
       broker.sh remove NODE...      delete the password, revoke the certificate
       broker.sh renew HOST...       a new certificate for the broker

BROKER_DIR    where everything is kept ({installation.DEFAULT_FOLDER})
BROKER_OWNER  the user that Mosquitto runs as (mosquitto); used when root runs init

Repeat a command that was interrupted. `radiomap enrol` and `radiomap retire` make the same changes,
and also apply them to the running broker."""

_FEWEST_ARGUMENTS = {"init": 2, "add": 1, "certify": 1, "remove": 1, "renew": 1}


def main(templates: str, action: str = "", *arguments: str) -> int:
    """Run one command, and give its exit code. ``templates`` is the script's folder."""
    if action not in _FEWEST_ARGUMENTS or len(arguments) < _FEWEST_ARGUMENTS[action]:
        print(USAGE, file=sys.stderr)
        return 2
    # Secrets get their modes explicitly. Mosquitto's user must be able to enter the folders above them.
    os.umask(0o022)
    try:
        _run(Path(templates), action, arguments)
    except InputError as error:
        print(f"broker.sh: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    if action != "certify":
        print(f"{'Reload' if action == 'add' else 'Restart'} Mosquitto to apply this.", file=sys.stderr)
    return 0


def _run(templates: Path, action: str, arguments: Sequence[str]) -> None:
    folder = Path(os.environ.get("BROKER_DIR") or installation.DEFAULT_FOLDER)
    if not folder.is_absolute() or not str(folder).isprintable():
        raise InputError("BROKER_DIR is an absolute path without control characters")
    if action == "init":
        site, *hosts = arguments
        _check_names([site])
        owner = os.environ.get("BROKER_OWNER") or "mosquitto"
        installation.initialise(folder, site, hosts, templates=templates, owner=owner)
        print(folder / "accounts" / ORCHESTRATOR)
        return
    with open_accounts(folder) as accounts:
        if action == "renew":
            installation.renew(accounts, arguments)
        elif action == "remove":
            _remove(accounts, arguments)
        else:
            _add(accounts, arguments, "certificate" if action == "certify" else "password")


def _add(accounts: Accounts, nodes: Sequence[str], kind: str) -> None:
    _check_names(nodes)
    if len(set(nodes)) < len(nodes):
        raise InputError("a name is given twice")
    # An existing account is refused, unless an interrupted command of the same kind made it.
    journal = accounts.folder / f".unfinished-{kind}-accounts"
    unfinished = set(disk.read(journal).decode(errors="replace").split())
    for node in nodes:
        if accounts.has(node) and node not in unfinished:
            raise InputError(f"{node} has an account already: remove it first")
    disk.write(journal, "\n".join(unfinished.union(nodes)).encode())
    for node in nodes:
        if not accounts.has(node):
            accounts.add(node, kind)
    accounts.write_broker_files(nodes)
    print(*map(accounts.path, nodes), sep="\n", flush=True)
    if others := unfinished.difference(nodes):
        disk.write(journal, "\n".join(others).encode())
    else:
        journal.unlink()


def _remove(accounts: Accounts, nodes: Sequence[str]) -> None:
    _check_names(nodes)
    if unknown := sorted(set(nodes) - accounts.known()):
        raise InputError(f"{unknown[0]} has no account")
    for node in nodes:
        accounts.remove(node)
    accounts.write_broker_files(nodes)


def _check_names(names: Sequence[str]) -> None:
    for name in names:
        if name == ORCHESTRATOR:
            raise InputError(f"the name {ORCHESTRATOR} is reserved")
        if not NAME.fullmatch(name):
            raise InputError(f"{name[:80]!r} is not a name: use up to 64 letters, digits and . _ -")
