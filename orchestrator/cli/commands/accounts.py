"""``radiomap accounts``: whether the accounts on disk and the broker agree."""

import asyncio
from typing import Annotated

import typer

from orchestrator.cli.options.accounts import BROKER_DIR, PID_FILE, BrokerDir, PidFile
from orchestrator.enrolment import agreement, nodes
from orchestrator.enrolment.accounts import Accounts, open_accounts
from orchestrator.enrolment.mosquitto import Mosquitto
from orchestrator.formats.tables.text import printable
from protocols import BrokerError


def accounts(
    *,
    repair: Annotated[
        bool, typer.Option("--repair", help="Make the broker admit the accounts on disk, and nobody else.")
    ] = False,
    broker_dir: BrokerDir = BROKER_DIR,
    pid_file: PidFile = PID_FILE,
) -> None:
    """Check that the accounts on disk, Mosquitto's files and the running broker agree.

    It prints each disagreement, and exits with 1 if any remains. Without --repair it changes nothing.
    """
    with open_accounts(broker_dir) as on_disk:
        server = Mosquitto(on_disk.folder, pid_file)
        found = list(on_disk.disagreements())
        for each in found:
            _show(*each)
        if repair:
            asyncio.run(nodes.repair(on_disk, server))
        elif not asyncio.run(_broker_agrees(on_disk, server)) or found:
            raise BrokerError("the accounts and the broker disagree: run radiomap accounts --repair")
        print(f"The accounts and the broker {'now ' if found else ''}agree. Nodes: {len(on_disk.nodes()):,}")


async def _broker_agrees(on_disk: Accounts, server: Mosquitto) -> bool:
    agrees = True
    try:
        async for each in agreement.disagreements(on_disk, server):
            _show(*each)
            agrees = False
    except BrokerError as error:
        raise BrokerError(f"only the files were checked: {error}") from None
    return agrees


def _show(name: str, disagreement: str) -> None:
    print(printable(f"{name[:80]}: {disagreement}"), flush=True)
