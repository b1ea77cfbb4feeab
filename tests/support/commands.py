"""The radiomap command, as real processes."""

import subprocess
from contextlib import contextmanager

from tests.support.servers import BIN

RADIOMAP = str(BIN / "radiomap")


def radiomap(*arguments, expect=0, **options):
    """Run to the end, and check the exit code and that there was no traceback."""
    command = [RADIOMAP, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, check=False, **options)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextmanager
def background(*arguments, log, **options):
    """Run for the length of the block, with all output appended to the file ``log``."""
    with log.open("ab") as file:
        process = subprocess.Popen([RADIOMAP, *map(str, arguments)], stdout=file, stderr=file, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
