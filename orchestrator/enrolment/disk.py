"""The lock on a broker's folder, and changes to it that happen whole or not at all."""

import fcntl
import logging
import os
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from orchestrator.errors import InputError

# Longer than the largest command takes, which makes 10,000 certificates.
LOCK_WAIT_S = 1800.0

log = logging.getLogger(__name__)


@contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """Hold the folder's lock, and give an empty scratch folder. The system frees a killed holder's lock.

    A failure of the disk within the block becomes an InputError.
    """
    scratch = folder / ".scratch"
    try:
        with _opened(folder) as descriptor:
            _lock(descriptor, folder)
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir(0o700, exist_ok=True)
            try:
                yield scratch
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    except KeyboardInterrupt:
        log.warning("interrupted: repeat the command to finish it")
        raise
    except ConnectionError:
        raise
    except OSError as error:
        advice = "use sudo" if isinstance(error, PermissionError) else "mend that, and repeat the command"
        raise InputError(f"cannot use {error.filename or folder}: {error.strerror}; {advice}") from None


def write(path: Path, content: bytes, mode: int = 0o600) -> None:
    """Replace a file at once and durably, under the lock. It keeps the mode and group that it had.

    It belongs to the owner of its folder before it appears, so Mosquitto can read it at every moment.
    """
    draft, group = path.with_name(f".{path.name}.part"), -1
    with suppress(FileNotFoundError):
        old = path.stat()
        mode, group = stat.S_IMODE(old.st_mode), old.st_gid
    # A killed command may have left one.
    draft.unlink(missing_ok=True)
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(content)
            file.flush()
            os.fchmod(file.fileno(), mode)
            if os.geteuid() == 0:
                os.fchown(file.fileno(), path.parent.stat().st_uid, group)
            os.fsync(file.fileno())
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    move(draft, path)


def move(source: Path, target: Path) -> None:
    """Rename a file or folder, so that it also survives a power cut."""
    source.replace(target)
    for folder in {source.parent, target.parent}:
        _flush(folder)


def make_folder(path: Path) -> None:
    """Make a private folder durably, unless it exists."""
    if not path.is_dir():
        path.mkdir(0o700)
        _flush(path.parent)


def read(path: Path) -> bytes:
    """A file's content, which is empty if the file is missing."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def _lock(descriptor: int, folder: Path) -> None:
    deadline, told = time.monotonic() + LOCK_WAIT_S, False
    while True:
        with suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if time.monotonic() > deadline:
            raise InputError(f"another command has held {folder} for {LOCK_WAIT_S:g} s: end it, and repeat")
        if not told:
            log.warning("waiting for another command that uses the accounts")
            told = True
        time.sleep(0.05)


def _flush(folder: Path) -> None:
    with _opened(folder) as descriptor:
        os.fsync(descriptor)


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
