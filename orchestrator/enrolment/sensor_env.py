"""The ``sensor.env`` that ``radiomap-sensor.service`` reads."""

import re
from collections.abc import Sequence

from orchestrator.enrolment.mosquitto import Mosquitto, url_of
from orchestrator.errors import InputError


def assignment(variable: str, words: Sequence[str]) -> str:
    r"""A line whose value systemd splits into these words. A shell can read it too.

    >>> print(assignment("MEASUREMENT", ["--command", "echo $LEVEL", "--x", "-3"]))
    MEASUREMENT="--command 'echo \$LEVEL' --x -3"
    """
    if not all(word.isprintable() for word in words):
        raise InputError("an option in sensor.env cannot hold a line break or a control character")
    return variable + '="' + re.sub(r'[\\"$`]', r"\\\g<0>", " ".join(map(_quoted, words))) + '"'


def connection_options(server: Mosquitto, node: str, kind: str, host: str) -> list[str]:
    """Paths start at the folder into which the node's account is copied."""
    words = ["--broker", url_of(host, server.listener(kind)[1]), "--site", server.site]
    if kind == "certificate":
        words += ["--node", node, "--cert-file", f"{node}/node.crt", "--key-file", f"{node}/node.key"]
    else:
        words += ["--username", node, "--password-file", f"{node}/password"]
    return [*words, "--ca-file", f"{node}/ca.crt"]


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w.:/+-]+", word):
        return word
    # Unlike a shell, systemd reads a backslash as an escape within single quotes too.
    return '"' + re.sub(r'[\\"]', r"\\\g<0>", word) + '"' if re.search(r"['\\]", word) else f"'{word}'"
