"""What is said about a site's coverage at one threshold."""

from dataclasses import asdict, dataclass, field
from typing import Any

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.maps.layers import Counts


@dataclass(frozen=True)
class Hole:
    """Connected ground where a reading would more likely than not fall short of the threshold.

    ``position`` is its middle, or its innermost point, as ``(x, y)`` or ``(lon, lat)``. ``depth`` is how
    far its weakest cell lies under the threshold, in dB or the linear unit. ``probability`` is how sure it
    is: that of a reading falling short, on average over it. ``extrapolated`` is its
    share far from readings.
    """

    position: tuple[float, float]
    area_m2: float
    depth: float
    probability: float
    extrapolated: float
    floor: str | None = None
    zone: str | None = None


@dataclass(frozen=True)
class Share:
    """The figures of one zone, floor or visit, as in ``Coverage``."""

    name: str
    share: float
    interval: tuple[float, float]
    area_m2: float
    extrapolated: float


@dataclass(frozen=True)
class Coverage:
    """``share`` of the site, from 0 to 1, is expected to give a reading at or above ``threshold``.

    The true share lies within ``interval`` with a probability of 90 %. ``area_m2`` is the site's, over all
    floors, and ``extrapolated`` the share of it that is far from readings. ``holes`` come largest first.
    A map that is the mean of several ``visits`` has the figures of each.

    The arrays go by floor, row and column. ``probability`` is that of a reading reaching the threshold, and
    NaN outside the site. ``hole_cells`` has each cell's place in ``holes``, counting from 1, or else 0.
    """

    threshold: float
    unit: str
    share: float
    interval: tuple[float, float]
    area_m2: float
    extrapolated: float
    holes: list[Hole]
    zones: list[Share]
    floors: list[Share]
    probability: Floats = field(repr=False, compare=False)
    hole_cells: Counts = field(repr=False, compare=False)
    visits: list[Share] = field(default_factory=list, kw_only=True)

    def as_json(self) -> dict[str, Any]:
        """All but the arrays, as in ``report.json``."""
        figures = ("threshold", "unit", "share", "interval", "area_m2", "extrapolated")
        lists = {name: list(map(asdict, getattr(self, name))) for name in ("holes", "zones", "floors")}
        lists |= {"visits": list(map(asdict, self.visits))} if self.visits else {}
        return {name: getattr(self, name) for name in figures} | lists
