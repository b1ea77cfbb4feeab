"""Enrolling, retiring and repairing, from the first check to the running broker. Each can be repeated."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import AsyncExitStack

from orchestrator.enrolment import disk
from orchestrator.enrolment.accounts import ORCHESTRATOR, Accounts, can_have_account, kind_of
from orchestrator.enrolment.admission import comes_to
from orchestrator.enrolment.agreement import confirm_admitted, finish_withdrawals
from orchestrator.enrolment.authority import hosts_in
from orchestrator.enrolment.mosquitto import Mosquitto
from orchestrator.enrolment.retained import Retained
from orchestrator.enrolment.sensor_env import assignment, connection_options
from orchestrator.errors import InputError
from orchestrator.formats.tables.text import listed, quoted
from protocols import Broker, BrokerError
from protocols.logs import get_logger
from protocols.topics import check_name

MAX_NODES = 10_000

log = get_logger(__name__)


def enrol(
    accounts: Accounts,
    server: Mosquitto,
    options: Mapping[str, Sequence[str]],
    *,
    kind: str,
    host: str | None,
) -> tuple[dict[str, str], list[str]]:
    """Give each node an account of that ``kind``, and a ``sensor.env`` with its ``options``.

    Returns each file's text, and the nodes with new credentials. A sound account keeps those that it has.
    """
    _check_count(list(options))
    if wrong := [node for node in options if not can_have_account(node)]:
        raise InputError(
            f"{listed(map(quoted, wrong))} cannot name an account: use up to 64 letters, digits and . _ -, "
            f"start with a letter or digit, and avoid {ORCHESTRATOR}"
        )
    hosts = hosts_in(accounts.folder / "broker/broker.crt")
    if host is not None and host.lower() not in map(str.lower, hosts):
        raise InputError(f"the broker's certificate is only for {listed(hosts)}: see broker.sh renew")
    measurements = {node: assignment("MEASUREMENT", words) for node, words in options.items()}
    existing = [node for node in options if accounts.has(node)]
    kept = set(existing) - set(_replace_damaged(accounts, existing, kind))
    if kept:
        log.warning(f"already enrolled, and keeping the same credentials: {listed(sorted(kept))}")
    texts = {}
    for node, measurement in measurements.items():
        if not accounts.has(node):
            accounts.add(node, kind)
        words = connection_options(server, node, kind_of(accounts.path(node)), host or hosts[0])
        texts[node] = f"{assignment('CONNECTION', words)}\n{measurement}\n"
        disk.write(accounts.path(node) / "sensor.env", texts[node].encode())
    accounts.write_broker_files(options)
    return texts, [node for node in options if node not in kept]


async def apply_enrolment(
    accounts: Accounts, server: Mosquitto, nodes: list[str], *, new: Collection[str]
) -> None:
    """Raise if the running broker refuses the accounts. A stopped one reads them when it starts."""
    async with AsyncExitStack() as stack:
        try:
            retained = await stack.enter_async_context(Retained(server.as_orchestrator(), server.site))
        except BrokerError as error:
            server.reload()
            log.warning(f"the accounts are made, but not tried: {error}")
            return
        reloaded = server.reload()
        await confirm_admitted(accounts, server, retained, nodes, new=new)
        await finish_withdrawals(accounts, server, retained, reloaded=reloaded)


async def retire(accounts: Accounts, server: Mosquitto, nodes: Sequence[str]) -> None:
    """Revoke the nodes' credentials, end their connections, and take them out of the fleet."""
    _check_names(nodes)
    enrolled = sorted(accounts.known().intersection(nodes))

    def revoke() -> bool:
        for node in enrolled:
            accounts.remove(node)
        accounts.write_broker_files(enrolled)
        return server.reload()

    async with AsyncExitStack() as stack:
        try:
            retained = await stack.enter_async_context(Retained(server.as_orchestrator(), server.site))
        except BrokerError as error:
            # A stolen node must not get in again because the broker happened to be down.
            revoke()
            revoked = f"revoked {listed(enrolled)}, but " if enrolled else ""
            raise BrokerError(f"{revoked}{error}; retire again once it runs") from None
        without = sorted(set(nodes) - set(enrolled))
        if unknown := sorted(set(without) - (await retained.survey(without)).known):
            raise InputError(f"nothing was retired: {server.site} has no node {listed(map(quoted, unknown))}")
        await finish_withdrawals(accounts, server, retained, reloaded=revoke(), also=nodes)
    if without:
        log.warning(f"there was no account to revoke for {listed(without)}")


async def retire_elsewhere(broker: Broker, site: str, nodes: Sequence[str]) -> None:
    """Take the nodes out of the fleet on a broker whose accounts are kept by other means."""
    _check_names(nodes)
    async with Retained(broker, site) as retained:
        if unknown := sorted(set(nodes) - (await retained.survey(nodes)).known):
            log.warning(f"the broker retains nothing of {listed(map(quoted, unknown))}: check the spelling")
        await retained.retire(nodes)
    log.warning("no credentials were revoked: a node that can still connect will join again")


async def repair(accounts: Accounts, server: Mosquitto) -> None:
    """Make Mosquitto's files, and the running broker, admit the accounts on disk and nobody else."""
    orchestrator, nodes = server.as_orchestrator(), accounts.nodes()
    new = _replace_damaged(accounts, nodes, "password")
    for stray in accounts.known().difference(nodes):
        accounts.remove(stray)
    accounts.write_broker_files([ORCHESTRATOR, *accounts.known()])
    # The orchestrator's own password may be among what was repaired. If this fails, the next step says why.
    server.reload()
    await comes_to(orchestrator, admitted=True)
    async with AsyncExitStack() as stack:
        try:
            retained = await stack.enter_async_context(Retained(orchestrator, server.site))
        except BrokerError as error:
            raise BrokerError(f"the files are repaired, but {error}; restart it, and repair again") from None
        await finish_withdrawals(accounts, server, retained, reloaded=server.reload())
        await confirm_admitted(accounts, server, retained, nodes, new=new)


def _replace_damaged(accounts: Accounts, nodes: Sequence[str], kind: str) -> list[str]:
    damaged = {node: damage for node in nodes if (damage := accounts.damage(node))}
    for node, damage in damaged.items():
        log.warning(f"{node} gets new credentials, because {damage}: copy its folder to it again")
        accounts.replace_credentials(node, kind)
    return list(damaged)


def _check_names(nodes: Sequence[str]) -> None:
    _check_count(nodes)
    for node in nodes:
        check_name(node, "node")


def _check_count(nodes: Sequence[str]) -> None:
    if not 0 < len(nodes) <= MAX_NODES:
        raise InputError(f"name 1 to {MAX_NODES:,} nodes")
