"""Errors of the wire. Each message names its cause and holds no secret."""


class SettingError(ValueError):
    """A name, an address or a setting is wrong."""


class BrokerError(ConnectionError):
    """The broker cannot be reached, or refuses us."""


class RefusedError(BrokerError):
    """Trying again will not help until someone changes a setting."""


class HungUpError(BrokerError):
    """The broker closed a new connection without a word."""


class RejectedError(BrokerError):
    """The broker's CONNACK says no, for a reason other than the credentials."""


class LostError(BrokerError):
    """A request got no answer on this connection. The next may bring one."""


class MessageError(ValueError):
    """A payload breaks the protocol. ``cause`` is a fixed phrase, fit for counting by."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause
