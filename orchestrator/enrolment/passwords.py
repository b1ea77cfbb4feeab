"""Mosquitto's password file: a line for each name, with a salted hash."""

import base64
import hashlib
import secrets
from pathlib import Path

from orchestrator.enrolment import disk

# Those of mosquitto_passwd 2.0. More iterations would add nothing to a random password of 192 bits.
SALT_BYTES = 12
ITERATIONS = 101


def new_password() -> str:
    """A random password of 192 bits."""
    return secrets.token_hex(24)


class PasswordFile:
    """Changes stay in memory until ``save``. Comments, and the lines of other names, are kept as they are."""

    def __init__(self, path: Path) -> None:
        self._path, self._changed = path, False
        self._comments: list[str] = []
        self._lines: dict[str, list[str]] = {}
        for line in disk.read(path).decode(errors="surrogateescape").splitlines():
            if line.startswith("#"):
                self._comments.append(line)
            elif line.strip():
                self._lines.setdefault(line.partition(":")[0], []).append(line)

    def __contains__(self, name: str) -> bool:
        return name in self._lines

    def names(self) -> set[str]:
        """The names that have a line."""
        return set(self._lines)

    def admits(self, name: str, password: str) -> bool:
        """Whether the name has exactly one line, and that is a hash of this password."""
        lines = self._lines.get(name, [])
        return len(lines) == 1 and _is_hash_of(lines[0].partition(":")[2].strip(), password)

    def set(self, name: str, password: str) -> None:
        """Make this the name's only password."""
        if not self.admits(name, password):
            self._lines[name] = [f"{name}:{_pbkdf2(password, secrets.token_bytes(SALT_BYTES), ITERATIONS)}"]
            self._changed = True

    def remove(self, name: str) -> None:
        """Leave the name without a password."""
        self._changed |= self._lines.pop(name, None) is not None

    def save(self) -> None:
        """Replace the file, if it has changed or is missing."""
        if self._changed or not self._path.exists():
            lines = [*self._comments, *(line for lines in self._lines.values() for line in lines)]
            disk.write(self._path, "".join(f"{line}\n" for line in lines).encode(errors="surrogateescape"))
            self._changed = False


def _is_hash_of(hashed: str, password: str) -> bool:
    try:
        _, scheme, *fields = hashed.split("$")
        salt = base64.b64decode(fields[-2])
        if scheme == "6":
            return fields[-1] == _base64(hashlib.sha512(password.encode() + salt).digest())
        return scheme == "7" and hashed == _pbkdf2(password, salt, int(fields[0]))
    except (ValueError, IndexError, OverflowError):
        return False


def _pbkdf2(password: str, salt: bytes, iterations: int) -> str:
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, iterations)
    return f"$7${iterations}${_base64(salt)}${_base64(digest)}"


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
