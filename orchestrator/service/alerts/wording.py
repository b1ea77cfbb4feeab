"""Alerts as people read them."""

import math
import re
from collections.abc import Sequence
from urllib.parse import urlencode

from orchestrator.store.incidents import MAX_SENSORS_TOLD, Alert

MAX_NAMED = 5
MAX_DIGEST_LINES = 20

_LAST_ONES = ". The last ones:"
_TITLES = {
    "change": ("the signal has changed", "the signal is back"),
    "coverage": ("coverage is low", "coverage has recovered"),
    "failed": ("a run failed", "runs have recovered"),
    "degraded": ("the map is degraded", "the map has recovered"),
    "overdue": ("a campaign is overdue", "the campaign has recovered"),
    "sensor": ("sensors need attention", "sensors have recovered"),
    "broker": ("the broker is lost", "the broker is back"),
    "store": ("the store is lost", "the store is back"),
    "test": ("a test", "a test"),
    "digest": ("several alerts", "several recoveries"),
}


def title(alert: Alert) -> str:
    """It holds no text from a device."""
    return _one_line(f"radiomap {alert.site}: {_TITLES[alert.event][alert.status == 'recovered']}")


def link(alert: Alert, dashboard: str | None) -> str | None:
    """The view that shows it."""
    view: dict[str, str | None] = (
        {"layer": "fleet"} if alert.event == "sensor" else {"campaign": alert.campaign}
    )
    if alert.event in ("change", "coverage", "degraded"):
        view["run"] = alert.run
    address = urlencode({key: value for key, value in view.items() if value})
    return dashboard and f"{dashboard.rstrip('/')}/" + (f"#{address}" if address else "")


def body(alert: Alert, dashboard: str | None, *, markup: bool, room: float = math.inf) -> str:
    """What, where, since when, and a link. ``markup`` is whether the receiver might read some into it.

    It takes at most ``room`` bytes. A digest then loses its oldest lines, and any other summary its end.
    """

    def inert(text: str) -> str:
        # A space without width ends a tag, a mention or a link before it starts, and does not show.
        return re.sub(r"[<@\]]|:(?=//)", "\\g<0>\u200b", text) if markup else text

    where = _one_line(f"Site {alert.site}" + (f", campaign {alert.campaign}" if alert.campaign else ""))
    began = "It began" if alert.status == "recovered" else "Since"
    ending = [inert(f"{where}. {began} {alert.since:%Y-%m-%d %H:%M:%S} UTC."), link(alert, dashboard) or ""]
    # In a text message, what happened matters more than the link.
    while ending and _size("\n".join(ending)) > room / 2:
        ending.pop()
    room -= sum(_size(line) + 1 for line in ending if line)
    summary = inert(alert.summary if alert.event == "digest" else _one_line(alert.summary))
    heading, *lines = f"{summary[:1].upper()}{summary[1:]}".split("\n")
    while len(lines) > 1 and _size("\n".join([heading, *lines])) > room:
        heading, lines = heading.removesuffix(_LAST_ONES).removesuffix(":") + _LAST_ONES, lines[1:]
    summary = "\n".join([heading, *lines])
    if _size(summary) > room:
        summary = summary.encode()[: max(0, int(room) - _size("…"))].decode(errors="ignore") + "…"
    return "\n".join(filter(None, (summary, *ending)))


def digest(alerts: Sequence[Alert]) -> Alert:
    """One alert that stands for a backlog."""
    lines = [
        _one_line(
            f"{each.time:%m-%d %H:%M} {each.status}, {each.campaign or each.event}: {each.summary[:200]}"
        )
        for each in alerts[-MAX_DIGEST_LINES:]
    ]
    heading = f"{len(alerts)} alerts were waiting" + (_LAST_ONES if len(lines) < len(alerts) else ":")
    return Alert(
        id=f"{alerts[0].id}-{len(alerts)}",
        site=alerts[0].site,
        event="digest",
        summary="\n".join([heading, *lines]),
        since=min(each.since for each in alerts),
        nodes=list(dict.fromkeys(node for each in alerts for node in each.nodes))[:MAX_SENSORS_TOLD],
    )


def some_of(names: Sequence[str]) -> str:
    """The first few, and the number of the rest."""
    rest = len(names) - MAX_NAMED
    return ", ".join(names[:MAX_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")


def place(position: Sequence[float], *, geographic: bool, floor: str | None = None) -> str:
    east, north = position
    where = f"lat {north:.5f}, lon {east:.5f}" if geographic else f"x {east:.0f}, y {north:.0f}"
    return where + (f", floor {floor[:40]}" if floor else "")


def _size(text: str) -> int:
    return len(text.encode())


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
