"""What a user of the command line can do about each kind of finding."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orchestrator.mapping.maps.quality import Quality

_ADVICE: dict[str, Callable[[dict[str, Any]], str]] = {
    "hot_spots": lambda _: "measure there again, or give --drop-outliers",
    "outside_map": lambda _: "--area sets what it covers",
    "far_outside_map": lambda _: "see readings.csv",
    "stretched": lambda facts: (
        "for a closer one, give --area=" + ",".join(f"{e:.12g}" for e in facts["area"])
    ),
}


_ON_A_PLAN = _ADVICE | {"outside_site": lambda _: "if x and y are pixels, name their columns x_px and y_px"}


def with_advice(warnings: Iterable[str], quality: "Quality", *, on_plan: bool = False) -> list[str]:
    """The warnings, with advice added to those that state one of the map's findings."""
    known = _ON_A_PLAN if on_plan else _ADVICE
    advice = {
        warning: known[finding.kind](finding.facts)
        for finding, warning in zip(quality.findings, quality.warnings, strict=False)
        if finding.kind in known
    }
    return [f"{warning}: {advice[warning]}" if warning in advice else warning for warning in warnings]
