"""Brings the running broker into agreement with the accounts on disk, and finds where it is not.

An account has one connection, so a login on trial would throw its node off. Nodes that are online are
therefore not tried: that they are online shows that they got in.
"""

from collections.abc import AsyncIterator, Collection

from orchestrator.enrolment.accounts import Accounts, can_have_account
from orchestrator.enrolment.admission import comes_to, connect_once
from orchestrator.enrolment.mosquitto import Mosquitto
from orchestrator.enrolment.retained import Retained
from orchestrator.formats.tables.text import listed
from protocols import Broker, BrokerError
from protocols.errors import HungUpError, RefusedError
from protocols.logs import get_logger

log = get_logger(__name__)


async def finish_withdrawals(
    accounts: Accounts, server: Mosquitto, retained: Retained, *, reloaded: bool, also: Collection[str] = ()
) -> None:
    """See all withdrawn credentials refused, end their connections, and unlist the nodes that have no others.

    ``reloaded`` is whether Mosquitto got the signal. ``also`` are further nodes to unlist.
    """
    withdrawn = accounts.withdrawn()
    logins = {node: _old_logins(accounts, server, node) for node in withdrawn}
    for node in withdrawn:
        for login in logins[node]:
            if not await comes_to(login, admitted=False):
                raise BrokerError(
                    f"Mosquitto still admits the revoked account {node}: restart it, and repeat the command"
                )
    if not reloaded and (untried := [node for node in withdrawn if not logins[node]]):
        log.warning(f"restart Mosquitto, which may still admit the old credentials of {listed(untried)}")
    leaving, orchestrator = sorted({*withdrawn, *also}), server.as_orchestrator()
    # A reload leaves a certificate's connection open. A node's client id is its name.
    for node in filter(can_have_account, leaving):
        await connect_once(orchestrator, node)
    await retained.retire([node for node in leaving if not accounts.has(node)])
    for node in withdrawn:
        accounts.forget_withdrawn(node)


async def confirm_admitted(
    accounts: Accounts, server: Mosquitto, retained: Retained, nodes: list[str], *, new: Collection[str]
) -> None:
    """Take the nodes' retirement marks away, and raise unless they can log in. All ``new`` ones are tried."""
    await retained.unmark(nodes)
    online = (await retained.survey(nodes)).online - set(new)
    for node in nodes:
        login = None if node in online else server.as_node(node, accounts.path(node))
        if login and not await comes_to(login, admitted=True):
            raise BrokerError(
                f"the accounts are made, but Mosquitto refuses them: reload it, or give --pid-file "
                f"({node} could not log in)"
            )


async def disagreements(accounts: Accounts, server: Mosquitto) -> AsyncIterator[tuple[str, str]]:
    """Each node that the running broker treats otherwise than its account says, and how."""
    async with Retained(server.as_orchestrator(), server.site) as retained:
        nodes = accounts.nodes()
        survey = await retained.survey(nodes)
    for node in nodes:
        if node in survey.retired:
            yield node, "it has an account, but the broker marks it as retired"
        login = None if node in survey.online else server.as_node(node, accounts.path(node))
        if login and not await _admits(login):
            yield node, "the running broker refuses it"
    for node in accounts.withdrawn():
        if any([await _admits(login) for login in _old_logins(accounts, server, node)]):
            yield node, "the running broker admits its withdrawn credentials"


def _old_logins(accounts: Accounts, server: Mosquitto, node: str) -> list[Broker]:
    return [login for folder in accounts.old_credentials(node) if (login := server.as_node(node, folder))]


async def _admits(login: Broker) -> bool:
    try:
        await connect_once(login)
    except (RefusedError, HungUpError):
        return False
    return True
