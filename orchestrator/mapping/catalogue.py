"""The built-in strategies and methods, by the names that the command line uses."""

from orchestrator.errors import InputError
from orchestrator.mapping.interfaces import Reconstructor, Strategy
from orchestrator.mapping.knn import NearestNeighbours

STRATEGIES = ("energy-leverage", "leverage", "uniform", "adaptive")
OBJECTIVES = ("coverage", "peaks")
INTERPOLATORS = ("knn", "polynomial", "kriging")
METHODS = ("auto", "kriging", "nuclear", "svt", "assisted", "knn")


def strategy_named(
    name: str,
    *,
    iota: float | None = None,
    objective: str = "coverage",
    rank: int | None = None,
    interpolator: str = "knn",
) -> Strategy:
    """``iota`` is the first round's share of the budget; None takes the strategy's own."""
    raise InputError(f"there is no strategy {name!r}: choose from {', '.join(STRATEGIES)}")


def method_named(name: str) -> Reconstructor:
    """Any method but ``auto``, which is a choice among these."""
    if name == "knn":
        return NearestNeighbours()
    raise InputError(f"there is no method {name!r}: choose from {', '.join(METHODS)}")
