"""Where a broker is, and how to prove who we are."""

import os
import ssl
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import unquote, urlsplit

from pydantic import BaseModel, ConfigDict, Field

from protocols.errors import SettingError
from protocols.logs import get_logger

MAX_ADDRESSES = 32
MAX_SECRET_BYTES = 4096
KEEPALIVE_S = 30
# MQTT counts the keep-alive in 16 bits. Mosquitto's own clients allow none under 5 s.
MIN_KEEPALIVE_S, MAX_KEEPALIVE_S = 5, 65_535
# A run's status alone takes up to four messages a second.
MIN_PUBLISH_RATE, MAX_PUBLISH_RATE = 10, 1_000_000
PASSWORD_VARIABLE = "RADIOMAP_PASSWORD"

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}

log = get_logger(__name__)


@dataclass(frozen=True)
class Address:
    """One broker's URL, taken apart. As text it shows no path and no credentials."""

    scheme: str
    host: str
    port: int
    path: str = field(repr=False)
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)

    @property
    def secure(self) -> bool:
        """Whether it uses TLS."""
        return self.scheme in ("mqtts", "wss")

    @property
    def websocket(self) -> bool:
        """Whether MQTT travels in WebSocket frames."""
        return self.scheme in ("ws", "wss")

    @property
    def loopback(self) -> bool:
        """Whether it is on this machine."""
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def _parse(url: str) -> Address:
    # The text is never quoted back: it may hold a password.
    wrong = SettingError(
        "a broker address looks like mqtt://HOST:PORT, or starts with mqtts://, ws:// or wss://"
    )
    try:
        parts = urlsplit(url.strip())
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise wrong from None
    if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or port == 0:
        raise wrong
    if "@" in parts.path + parts.query + parts.fragment:
        raise SettingError(f"the broker's password does not belong in its address: set {PASSWORD_VARIABLE}")
    path = (parts.path or "/mqtt") + (f"?{parts.query}" if parts.query else "")
    username, password = (unquote(text) if text else None for text in (parts.username, parts.password))
    return Address(
        parts.scheme, parts.hostname, port or _DEFAULT_PORTS[parts.scheme], path, username, password
    )


@dataclass(frozen=True)
class Broker:
    """One broker, or the members of a cluster as a list or separated by commas.

    An address is ``mqtt://HOST:PORT``; the default port is 1883, or 8883, 80 and 443 for ``mqtts``, ``ws``
    and ``wss``. With ``mqtts://`` and ``wss://`` the broker's certificate and host name are always
    verified, against ``ca_file`` or else the system's authorities. ``cert_file`` and ``key_file`` are a
    client certificate. All three are PEM files.

    ``keepalive_s`` is the MQTT keep-alive in seconds. ``publish_rate`` is the most messages a second that
    one connection sends, for a broker that discards the rest.

    >>> str(Broker("mqtts://roof:secret@broker.example"))
    'mqtts://broker.example:8883'
    """

    url: str | Sequence[str] = field(repr=False)
    _: KW_ONLY
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | str | None = None
    cert_file: Path | str | None = None
    key_file: Path | str | None = None
    keepalive_s: int = KEEPALIVE_S
    publish_rate: float | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.addresses) <= MAX_ADDRESSES:
            raise SettingError(f"give 1 to {MAX_ADDRESSES} broker addresses")
        if (self.ca_file or self.cert_file) and not all(address.secure for address in self.addresses):
            raise SettingError("certificates are given, but the address is not mqtts:// or wss://")
        if self.key_file and not self.cert_file:
            raise SettingError("a key file needs its certificate file")
        for what, text in (("user name", self.username or ""), ("password", self.password or "")):
            if len(text) > MAX_SECRET_BYTES or text != text.encode(errors="replace").decode():
                raise SettingError(f"the {what} is not UTF-8 text of up to {MAX_SECRET_BYTES} characters")
        if not (isinstance(self.keepalive_s, int) and MIN_KEEPALIVE_S <= self.keepalive_s <= MAX_KEEPALIVE_S):
            raise SettingError(f"the keep-alive is {MIN_KEEPALIVE_S} to {MAX_KEEPALIVE_S:,} whole seconds")
        if self.publish_rate is not None and not MIN_PUBLISH_RATE <= self.publish_rate <= MAX_PUBLISH_RATE:
            raise SettingError(
                f"the publish rate is {MIN_PUBLISH_RATE} to {MAX_PUBLISH_RATE:,} messages a second"
            )
        # A bad file is then a plain error at the start, and not one in a background task.
        if self.ca_file or self.cert_file:
            _ = self.tls

    @cached_property
    def addresses(self) -> tuple[Address, ...]:
        """The members of the cluster, in the order in which they are tried."""
        return tuple(map(_parse, self.url.split(",") if isinstance(self.url, str) else self.url))

    @cached_property
    def tls(self) -> ssl.SSLContext:
        """The context for secure addresses. It is made once, so the files are read once."""
        for file in filter(None, (self.ca_file, self.cert_file, self.key_file)):
            try:
                Path(file).open("rb").close()
            except OSError as error:
                raise SettingError(f"cannot read {file}: {error.strerror}") from None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError:
            raise SettingError(f"the CA file {self.ca_file} holds no PEM certificate") from None
        if self.cert_file:
            _load_certificate(context, self.cert_file, self.key_file or self.cert_file)
        return context

    def __str__(self) -> str:
        return ", ".join(map(str, self.addresses))


def _load_certificate(context: ssl.SSLContext, certificate: Path | str, key: Path | str) -> None:
    def refuse_to_prompt() -> str:
        raise SettingError(f"the key in {key} is encrypted: decrypt it, and let file permissions protect it")

    try:
        context.load_cert_chain(certificate, key, password=refuse_to_prompt)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise SettingError(f"the key {key} does not belong to the certificate {certificate}") from None
        files = " and ".join(dict.fromkeys(map(str, (certificate, key))))
        raise SettingError(f"{files}: not a PEM certificate and key that OpenSSL accepts") from None


def as_broker(broker: Broker | str) -> Broker:
    """A ``Broker``, from one or from its URL."""
    return broker if isinstance(broker, Broker) else Broker(broker)


def read_secret(path: Path) -> str:
    """The first line of a file that holds a password or a token."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SECRET_BYTES + 1)
        if len(data) > MAX_SECRET_BYTES:
            raise SettingError(f"{path} is too long for a secret: the limit is {MAX_SECRET_BYTES} bytes")
        lines = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").splitlines()
    except OSError as error:
        raise SettingError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise SettingError(f"{path} is not UTF-8 text") from None
    if not lines or not lines[0]:
        raise SettingError(f"the first line of {path} is empty")
    return lines[0]


class BrokerSettings(BaseModel):
    """The keys that describe a broker in a TOML file. A password is never one of them."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    broker: str | list[str] | None = Field(
        default=None, description="mqtt://HOST:PORT, or mqtts://, ws://, wss://. A list is a cluster."
    )
    username: str | None = Field(default=None, description="The account on the broker.")
    password_file: Path | None = Field(default=None, description="Its first line is the password.")
    password_env: str = Field(
        default=PASSWORD_VARIABLE, description="The variable that holds the password, if no file does."
    )
    ca_file: Path | None = Field(default=None, description="PEM authorities, in place of the system's.")
    cert_file: Path | None = Field(default=None, description="A PEM client certificate.")
    key_file: Path | None = Field(default=None, description="Its unencrypted key, unless in the same file.")
    keepalive: int = Field(default=KEEPALIVE_S, strict=True, description="The MQTT keep-alive, in seconds.")
    publish_rate: float | None = Field(
        default=None, strict=True, description="The most messages a second that one connection sends."
    )

    def to_broker(self, folder: Path = Path()) -> Broker:
        """Relative paths start at ``folder``, which is where the TOML file lies."""
        if self.broker is None:
            raise SettingError(
                "no broker is given: use --broker mqtt://HOST:PORT, or the key broker in the file"
            )
        ca_file, cert_file, key_file, password_file = (
            path and folder / path.expanduser()
            for path in (self.ca_file, self.cert_file, self.key_file, self.password_file)
        )
        password = read_secret(password_file) if password_file else os.environ.get(self.password_env) or None
        if password is None and self.password_env != type(self).model_fields["password_env"].default:
            # The name is not quoted: people put the password itself there.
            raise SettingError("the environment variable that password_env names is not set")
        broker = Broker(
            self.broker,
            username=self.username,
            password=password,
            ca_file=ca_file,
            cert_file=cert_file,
            key_file=key_file,
            keepalive_s=self.keepalive,
            publish_rate=self.publish_rate,
        )
        for address in broker.addresses:
            if (address.password or password) and not (address.secure or address.loopback):
                log.warning("the password crosses the network unencrypted", broker=str(address))
        return broker
