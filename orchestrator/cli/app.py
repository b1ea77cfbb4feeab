"""Gathers the commands, and turns expected errors into one message and an exit code.

Command modules import heavy libraries inside their functions: ``radiomap sensor`` must not load numpy.
"""

import sys
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Annotated

import typer

from orchestrator.cli.process import configure_logs
from orchestrator.errors import InputError, NoMapError, StoreError
from protocols import BrokerError, SettingError

COMMANDS = (
    "demo",
    "simulate",
    "run",
    "reconstruct",
    "swarm",
    "sensor",
    "bridge",
    "serve",
    "history",
    "export",
    "backup",
    "paper",
    "compare",
)

app = typer.Typer(
    help="Map signal strength over an area while waking as few sensors as possible.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"radiomap {version('radiomap')}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    configure_logs()
    # Only the command asked for is imported, which spares a small sensor the others' libraries.
    for name in [name for name in COMMANDS if name in sys.argv[1:2]] or COMMANDS:
        if find_spec(f"orchestrator.cli.{name}"):
            app.command(name)(getattr(import_module(f"orchestrator.cli.{name}"), name))
    try:
        app(prog_name="radiomap")
    except (InputError, SettingError, NoMapError, StoreError, BrokerError) as error:
        print(f"radiomap: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | SettingError) else 1)
