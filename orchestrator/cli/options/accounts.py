"""The options that say where the site's own Mosquitto is."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.enrolment.installation import DEFAULT_FOLDER

BROKER_DIR = Path(DEFAULT_FOLDER)
PID_FILE = Path("/run/mosquitto/mosquitto.pid")

BrokerDir = Annotated[
    Path, typer.Option(metavar="DIR", envvar="BROKER_DIR", help="The folder that broker.sh init made.")
]
PidFile = Annotated[Path, typer.Option(metavar="FILE", help="Mosquitto's process id, to make it reload.")]
