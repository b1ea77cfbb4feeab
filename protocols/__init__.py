"""What crosses the wire, and all that a sensor needs. Loads no numpy."""

from protocols.broker import Broker
from protocols.errors import BrokerError, SettingError
from protocols.messages import Measurement, Sensor
from protocols.node import Node

__all__ = ["Broker", "BrokerError", "Measurement", "Node", "Sensor", "SettingError"]
