"""The errors a user is expected to meet. Each message names its cause."""

__all__ = ["InputError", "NoMapError", "StoreError"]


class InputError(ValueError):
    """An option, a file or a setting is wrong. The command line exits with 2."""


class NoMapError(RuntimeError):
    """The input was fine, but no map could be made from it. The command line exits with 1."""


class StoreError(RuntimeError):
    """The store cannot be used just now. What it held is unharmed. The command line exits with 1."""
