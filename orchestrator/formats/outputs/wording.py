"""A site's coverage in words, for the summary and for headings."""

import math
from collections.abc import Iterator

from orchestrator.formats.tables.text import printable
from orchestrator.mapping import Coverage, Hole, RadioMap, Share
from orchestrator.mapping.data.frame import Frame

MAX_HOLES = 5
MAX_PARTS = 20


def answer(coverage: Coverage, radio_map: RadioMap, length_unit: str = "m") -> Iterator[str]:
    """The share and its interval, each floor's and zone's, and the largest holes, a line at a time."""
    yield headline(coverage)
    ground = (
        f"the {'site' if radio_map.outline else 'mapped rectangle'}, {area(coverage.area_m2, length_unit)}"
    )
    if radio_map.transmitter and not radio_map.floor and len(radio_map.transmitter.floors) > 1:
        ground += ", each place on its strongest floor"
    far = f"; {coverage.extrapolated:.0%} of it is far from any reading".replace("%", " %")
    yield f"  of {ground}{far if coverage.extrapolated >= 0.005 else ''}"
    for kind, parts in (("floor", coverage.floors), ("zone", coverage.zones), ("visit", coverage.visits)):
        yield from (f"  {kind} {printable(part.name)}: {_share(part)}" for part in parts[:MAX_PARTS])
        if len(parts) > MAX_PARTS:
            yield f"  and {len(parts) - MAX_PARTS:,} more {kind}s in report.json"
    holes, unit = coverage.holes, "dB" if radio_map.unit.is_decibel else radio_map.unit.label
    yield f"Holes: {len(holes) or 'none'}" + (f", the largest {MAX_HOLES}" if len(holes) > MAX_HOLES else "")
    for number, hole in enumerate(holes[:MAX_HOLES], 1):
        yield f"  {number}. at {place(hole.position, radio_map.frame)}: {hole_facts(hole, unit, length_unit)}"


def headline(coverage: Coverage) -> str:
    return f"Covered at {level(coverage)}: {_share(coverage)}"


def level(coverage: Coverage) -> str:
    return f"{coverage.threshold:.6g} {coverage.unit}"


def hole_facts(hole: Hole, unit: str, length_unit: str = "m") -> str:
    facts = [
        area(hole.area_m2, length_unit),
        f"{hole.depth:.3g} {unit} deep" if hole.depth else "rarely or never heard",
        f"{min(round(100 * hole.probability), 99)} % sure",
        "mostly extrapolated" if hole.extrapolated > 0.5 else "",
        f"floor {hole.floor}" if hole.floor else "",
        f"in {hole.zone}" if hole.zone else "",
    ]
    return printable(", ".join(filter(None, facts)))


def place(position: tuple[float, float], frame: Frame) -> str:
    east, north = position
    return f"{north:.6f}, {east:.6f}" if frame.geographic else f"x {east:.1f}, y {north:.1f}"


def area(square_metres: float, length_unit: str = "m") -> str:
    # The sign for a square is not in every console's code page.
    if square_metres >= 1e5 and length_unit == "m":
        return f"{float(f'{square_metres / 1e6:.3g}'):,g} km2"
    return f"{float(f'{square_metres:.3g}'):,.9g} {'m2' if length_unit == 'm' else 'square pixels'}"


def _share(part: Coverage | Share) -> str:
    """The interval is rounded outwards."""
    low, high = math.floor(1000 * part.interval[0]) / 10, math.ceil(1000 * part.interval[1]) / 10
    return f"{100 * part.share:.1f} % (90 % interval: {low:.1f} to {high:.1f} %)"
