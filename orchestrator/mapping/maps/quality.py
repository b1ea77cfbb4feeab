"""What is known about a map besides its cells. Plain data only: it is stored and published as JSON."""

from dataclasses import dataclass, field
from typing import Any

from orchestrator.mapping.maps.prior_effect import PriorEffect
from orchestrator.mapping.maps.scene_effect import SceneEffect


@dataclass(frozen=True)
class Source:
    """A peak of the map, in its unit. ``position`` is ``(x, y)`` or ``(lon, lat)``, like the input.

    One that is not ``confirmed`` rests on a single reading, which may as well be a faulty sensor's.
    """

    position: tuple[float, float]
    value: float
    confirmed: bool = True


@dataclass(frozen=True)
class Finding:
    """Something that a user should know about a map: a fixed ``kind``, and its figures by name."""

    kind: str
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Quality:
    """Errors are in the map's unit. ``rmse`` is the one to expect between a cell and a new reading in it.

    It leaves out the extrapolated cells, which have ``rmse_extrapolated``. ``candidates`` holds the held-out
    RMSE of each method tried.
    ``suspects`` are the rows of the survey that are outliers. ``left_out`` counts unusable rows by cause.
    ``warnings`` starts with a sentence for each of the ``findings``, and ends with the method's own.
    ``degraded`` is the cause, where a run got much less than it asked for. ``prior`` is what a prior did,
    and ``scene`` what a scene did.
    """

    method: str
    reason: str = ""
    readings: int = 0
    rmse: float | None = None
    candidates: dict[str, float] = field(default_factory=dict)
    sources: list[Source] = field(default_factory=list)
    suspects: list[int] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    degraded: str | None = None
    rmse_extrapolated: float | None = None
    prior: PriorEffect | None = None
    scene: SceneEffect | None = None
