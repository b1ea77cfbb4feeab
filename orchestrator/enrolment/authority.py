"""The site's certificate authority.

openssl rewrites its files in several steps, so it runs in a scratch folder, and its results are moved in.
"""

import base64
import re
import ssl
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from orchestrator.enrolment import disk
from orchestrator.errors import InputError

BROKER_NAME = "broker"

_CONFIGURATION = Path(__file__).absolute().with_name("openssl.cnf")
_NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "new.key")
# The key usage 1.3.6.1.5.5.7.3.2, as DER writes it.
_CLIENT_AUTHENTICATION = bytes.fromhex("06082b06010505070302")
_INDEX_LINE = re.compile(r"(?m)^[VRE]\t(\d{12,14}Z)\t([^\t]*)\t([0-9A-F]+)\t[^\t]*\t/CN=(.*)$")


@dataclass(frozen=True)
class Certificate:
    """A line of openssl's index. The times are in its notation, and ``revoked`` may be empty."""

    expires: str
    revoked: str
    serial: str
    name: str

    @property
    def expired(self) -> bool:
        """Whether its last day has passed."""
        century = "20" if len(self.expires) == len("YYMMDDHHMMSSZ") else ""
        return century + self.expires < time.strftime("%Y%m%d%H%M%SZ", time.gmtime())

    def __str__(self) -> str:
        status = "R" if self.revoked else "V"
        return f"{status}\t{self.expires}\t{self.revoked}\t{self.serial}\tunknown\t/CN={self.name}\n"


class Authority:
    """Issues and revokes the certificates of the broker's ``folder``. Revocations take effect on ``save``."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        self._home, self._list, self._scratch = folder / "authority", folder / "broker/revoked.crl", scratch
        self._signing = ("-cert", self._home / "ca.crt", "-keyfile", self._home / "ca.key")

    def create(self, site: str) -> None:
        """Make the authority's own key and certificate, which lasts 20 years."""
        for folder in (self._home, self._home / "issued"):
            disk.make_folder(folder)
        with self._workplace() as work:
            root = ("-x509", "-extensions", "root", "-days", "7300", "-subj", f"/O=radiomap/CN={site}")
            _configured("req", *_NEW_KEY, *root, "-out", "new.crt", cwd=work)
            for suffix in ("key", "crt"):
                disk.write(self._home / f"ca.{suffix}", (work / f"new.{suffix}").read_bytes())

    @property
    def root(self) -> bytes:
        """The certificate by which clients know the broker, as PEM."""
        return (self._home / "ca.crt").read_bytes()

    def issue(self, name: str, *, hosts: str = "", key: Path | None = None) -> tuple[bytes, bytes]:
        """A key and a certificate, as PEM: a node's, or with a subjectAltName in ``hosts`` the broker's."""
        ledger = self._ledger
        with self._workplace() as work:
            request = ("-new", "-key", key) if key else _NEW_KEY
            names = ("-addext", f"subjectAltName={hosts}") if hosts else ()
            _configured("req", *request, *names, "-subj", f"/CN={name}", "-out", "new.csr", cwd=work)
            signing = (*self._signing, "-batch", "-notext", "-extensions", "broker" if hosts else "node")
            _configured("ca", *signing, "-in", "new.csr", "-out", "new.crt", cwd=work)
            (certificate,), pem = _read_index(work / "index.txt"), (work / "new.crt").read_bytes()
            # On record before anyone holds it, so that it can always be revoked.
            disk.write(self._issued(certificate.serial), pem)
            ledger[certificate.serial] = self._by_content[pem] = certificate
            return (key or work / "new.key").read_bytes(), pem

    def read(self, path: Path) -> Certificate | None:
        """The certificate in a PEM file, or None if there is none. Ask ``record_of`` whether it is valid."""
        if not (pem := disk.read(path)):
            return None
        if pem not in self._by_content:
            self._by_content[pem] = _parse(path)
        return self._by_content[pem]

    def record_of(self, certificate: Certificate) -> Certificate | None:
        """What the authority knows of it, or None if it is another authority's."""
        return self._ledger.get(certificate.serial)

    def valid(self) -> dict[str, set[str]]:
        """The serial numbers that can log in, by node."""
        serials: dict[str, set[str]] = {}
        for each in self._ledger.values():
            if not each.revoked and not (each.name == BROKER_NAME and self._is_servers(each.serial)):
                serials.setdefault(each.name, set()).add(each.serial)
        return serials

    def revoke(self, serial: str) -> None:
        """Revoke a certificate for good."""
        self._ledger[serial] = replace(self._ledger[serial], revoked=_index_time(time.time()))

    @property
    def list_is_current(self) -> bool:
        """Whether the broker's revocation list is readable, and names every revoked certificate."""
        return self._listed == {serial for serial, each in self._ledger.items() if each.revoked}

    def save(self) -> None:
        """Replace the index and the broker's revocation list, where they have changed."""
        index = "".join(map(str, self._ledger.values())).encode()
        if index != disk.read(self._home / "index.txt"):
            disk.write(self._home / "index.txt", index)
        if not self.list_is_current:
            with self._workplace(index) as work:
                _configured("ca", *self._signing, "-gencrl", "-out", "new.crl", cwd=work)
                disk.write(self._list, (work / "new.crl").read_bytes())
            del self._listed

    @cached_property
    def _ledger(self) -> dict[str, Certificate]:
        """All certificates by serial number. What the index has lost, the copies and the list still know."""
        ledger = {each.serial: each for each in _read_index(self._home / "index.txt")}
        for path in sorted(self._home.glob("issued/*.pem")):
            if path.stem not in ledger and (certificate := _parse(path)):
                ledger[certificate.serial] = certificate
        now = _index_time(time.time())
        for serial in sorted(self._listed or ()):
            known = ledger.get(serial, Certificate(now, "", serial, "unknown"))
            ledger[serial] = replace(known, revoked=known.revoked or now)
        return ledger

    @cached_property
    def _by_content(self) -> dict[bytes, Certificate | None]:
        """Knowing a certificate by its copy spares an openssl process, of some 40 ms, for each node."""
        return {disk.read(self._issued(serial)): each for serial, each in self._ledger.items()}

    @cached_property
    def _listed(self) -> set[str] | None:
        text = _openssl("crl", "-noout", "-text", "-in", self._list, may_fail=True)
        return set(re.findall(r"Serial Number: ([0-9A-F]+)", text)) if text else None

    def _issued(self, serial: str) -> Path:
        return self._home / "issued" / f"{serial}.pem"

    def _is_servers(self, serial: str) -> bool:
        """A node may have the same name as the broker."""
        body = re.sub(rb"-----.*-----", b"", disk.read(self._issued(serial)))
        return _CLIENT_AUTHENTICATION not in base64.b64decode(body + b"==")

    @contextmanager
    def _workplace(self, index: bytes = b"") -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self._scratch) as name:
            Path(name, "issued").mkdir()
            Path(name, "index.txt").write_bytes(index)
            yield Path(name)


def hosts_in(path: Path) -> list[str]:
    """The names and addresses in a certificate, with loopback last."""
    text = _openssl("x509", "-noout", "-ext", "subjectAltName", "-in", path, may_fail=True)
    hosts = re.findall(r"(?:DNS|IP Address):([^,\s]+)", text)
    if not hosts:
        raise InputError(f"{path} is not a broker's certificate: run broker.sh renew")
    return sorted(hosts, key=lambda host: host in ("localhost", "127.0.0.1"))


def key_fits(key: Path, certificate: Path) -> bool:
    """Whether the two files can be used together."""
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(certificate, key, password="")
    except (ssl.SSLError, FileNotFoundError):
        return False
    return True


def _parse(path: Path) -> Certificate | None:
    fields = ("-serial", "-enddate", "-subject", "-nameopt", "RFC2253")
    text = _openssl("x509", "-noout", *fields, "-in", path, may_fail=True)
    found = re.match(r"serial=(\w+)\nnotAfter=(.*)\nsubject= *CN=(.*)", text)
    return found and Certificate(_index_time(ssl.cert_time_to_seconds(found[2])), "", found[1], found[3])


def _read_index(path: Path) -> list[Certificate]:
    return [Certificate(*fields) for fields in _INDEX_LINE.findall(disk.read(path).decode(errors="replace"))]


def _index_time(seconds: float) -> str:
    moment = time.gmtime(seconds)
    # RFC 5280 writes years with two digits until 2049.
    return time.strftime("%y%m%d%H%M%SZ" if moment.tm_year < 2050 else "%Y%m%d%H%M%SZ", moment)


def _configured(action: str, *arguments: str | Path, cwd: Path) -> None:
    _openssl(action, "-config", _CONFIGURATION, *arguments, cwd=cwd)


def _openssl(*arguments: str | Path, cwd: Path | None = None, may_fail: bool = False) -> str:
    """What it printed. With ``may_fail``, input that it rejects gives nothing."""
    try:
        done = subprocess.run(
            ["openssl", *arguments], cwd=cwd, stdin=subprocess.DEVNULL, capture_output=True, errors="replace"
        )
    except OSError as error:
        raise InputError(f"cannot run openssl: {error.strerror}; is it installed?") from None
    # An openssl that was killed has not judged the file, and must not get a sound certificate revoked.
    if done.returncode < 0 or (done.returncode and not may_fail):
        raise InputError(f"openssl {arguments[0]} failed: {done.stderr.strip() or 'it was interrupted'}")
    return "" if done.returncode else done.stdout
