"""Why a connection failed, in words that say what to change."""

import ssl

from paho.mqtt.reasoncodes import ReasonCode

from protocols.broker import Address, Broker
from protocols.errors import BrokerError, HungUpError, RefusedError, RejectedError

BAD_CREDENTIALS, NOT_AUTHORISED = 134, 135

_HANG_UPS = (
    BrokenPipeError,
    ConnectionResetError,
    ssl.SSLEOFError,
    ssl.SSLSyscallError,
    ssl.SSLZeroReturnError,
)


def explain_refusal(code: ReasonCode, broker: Broker, address: Address) -> BrokerError:
    """The error for a CONNACK that says no."""
    if code.value not in (BAD_CREDENTIALS, NOT_AUTHORISED):
        return RejectedError(f"cannot reach the broker at {address}: {str(code).lower()}")
    if not (broker.username or address.username):
        cause = "no user name was given"
    elif (address.password or broker.password) is None:
        cause = "no password was given"
    else:
        cause = "bad user name or password, or not authorised"
    return RefusedError(f"the broker at {address} refused the connection: {cause}")


def explain_failure(cause: OSError, address: Address) -> BrokerError:
    """The error for a socket or a handshake that failed before any CONNACK."""
    where, doubt = f"the broker at {address}", f"does that port speak {address.scheme}://?"
    if isinstance(cause, ssl.SSLCertVerificationError):
        return RefusedError(f"the TLS certificate of {where} is not trusted: {cause.verify_message}")
    if isinstance(cause, _HANG_UPS):
        return HungUpError(f"cannot reach {where}: it hung up before answering; {doubt}")
    if not isinstance(cause, ssl.SSLError):
        return BrokerError(f"cannot reach {where}: {cause.strerror or str(cause) or 'timed out'}")
    reason = str(cause.reason).replace("_", " ").lower()
    alert = reason.partition("alert ")[2]
    if alert == "certificate required":
        return RefusedError(f"{where} needs a client certificate")
    if "certificate" in alert or alert in ("unknown ca", "decrypt error"):
        return RefusedError(f"{where} refused our certificate: {alert}")
    if alert == "handshake failure":
        return RefusedError(f"TLS with {where} failed: {alert}; does it need a client certificate?")
    return RefusedError(f"TLS with {where} failed: {reason}" + ("" if alert else f"; {doubt}"))
