"""``radiomap retire``: a node leaves the fleet for good."""

import asyncio
from dataclasses import replace
from typing import Annotated

import typer

from orchestrator.cli.options.accounts import BROKER_DIR, PID_FILE, BrokerDir, PidFile
from orchestrator.cli.options.broker import BrokerFlags, require_site
from orchestrator.cli.options.groups import with_groups
from orchestrator.enrolment import nodes as enrolment
from orchestrator.enrolment.accounts import open_accounts
from orchestrator.enrolment.mosquitto import Mosquitto
from orchestrator.errors import InputError


@with_groups
def retire(
    nodes: Annotated[list[str], typer.Argument(metavar="NODE...", help="The nodes' names.")],
    *,
    broker_dir: BrokerDir = BROKER_DIR,
    pid_file: PidFile = PID_FILE,
    link: BrokerFlags,
) -> None:
    """Revoke nodes, disconnect them and clear their retained messages. Their history is kept.

    With --broker it works on any broker, but revokes nothing.
    """
    nodes = list(dict.fromkeys(nodes))
    if link.broker:
        asyncio.run(enrolment.retire_elsewhere(link.choose(), require_site(link.site), nodes))
    elif replace(link, username=None) != BrokerFlags():
        raise InputError("--site, the credentials and the other options of a connection go with --broker")
    else:
        with open_accounts(broker_dir) as accounts:
            asyncio.run(enrolment.retire(accounts, Mosquitto(accounts.folder, pid_file), nodes))
    print(f"Retired {', '.join(nodes)}")
