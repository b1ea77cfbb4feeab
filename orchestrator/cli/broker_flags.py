"""The broker's options, as one group."""

from dataclasses import asdict, dataclass
from pathlib import Path

from orchestrator.cli import broker_options
from protocols import Broker
from protocols.broker import BrokerSettings


@dataclass(frozen=True)
class BrokerFlags:
    broker: broker_options.BrokerUrl = None
    site: broker_options.SiteName = None
    username: broker_options.Username = None
    password_file: broker_options.PasswordFile = None
    ca_file: broker_options.CaFile = None
    cert_file: broker_options.CertFile = None
    key_file: broker_options.KeyFile = None

    def choose(self, settings: BrokerSettings | None = None, file: Path | None = None) -> Broker:
        flags = {key: value for key, value in asdict(self).items() if key != "site"}
        return broker_options.choose_broker(settings, file, **flags)
