"""The ``radiomap`` command."""

import sys

__all__ = ["main"]

# What a shell reports for a command that Ctrl-C ended.
_INTERRUPTED = 130


def main() -> None:
    """Run the command in ``sys.argv``. Ctrl-C ends it without a traceback, also while it still loads."""
    try:
        from orchestrator.cli import app

        app.main()
    except (KeyboardInterrupt, Exception) as error:
        # A library that is interrupted while it is imported may raise an error of its own instead.
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        sys.exit(_INTERRUPTED)
