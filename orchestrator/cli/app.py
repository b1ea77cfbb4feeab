"""Gathers the commands, and turns expected errors into one message and an exit code.

Command modules import heavy libraries inside their functions: ``radiomap sensor`` must not load numpy.
"""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from orchestrator.cli.process import configure_logs
from orchestrator.errors import InputError, NoMapError
from protocols import BrokerError, SettingError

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
    try:
        app(prog_name="radiomap")
    except (InputError, SettingError, NoMapError, BrokerError) as error:
        print(f"radiomap: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | SettingError) else 1)
