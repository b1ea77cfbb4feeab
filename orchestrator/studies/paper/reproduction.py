"""Runs the paper's experiments, and reports them."""

from dataclasses import astuple, dataclass, fields
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.studies.intervals import Interval, gain_of, mean_of
from orchestrator.studies.paper import theorems
from orchestrator.studies.paper.claims import Claim, exact_claims, measured_claims
from orchestrator.studies.paper.design import Design, Variant
from orchestrator.studies.paper.trials import Trial, run_seed
from orchestrator.studies.parallel import Progress, run_tasks
from orchestrator.studies.tables import as_text, write_csv

_VARIANT_TITLES = {
    "completion": "Other readings of completion, 10 % read",
    "assisted": "Other readings of assisted, 10 % interpolated",
}


@dataclass(frozen=True)
class Reproduction:
    """``nmse`` holds one value for each seed. ``unconverged`` counts the solves that were cut short."""

    design: Design
    seeds: range
    nmse: dict[Trial, Floats]
    unconverged: int

    @cached_property
    def claims(self) -> list[Claim]:
        return exact_claims() + measured_claims(self.design, self.nmse)

    def text(self) -> str:
        rows = [(claim.subject, claim.verdict, claim.claimed, claim.measured) for claim in self.claims]
        parts = [as_text(["Claim", "Verdict", "Paper", "Measured"], rows, left=2)]
        for scheme, title in _VARIANT_TITLES.items():
            if variants := [variant for variant in self.design.variants if variant.scheme == scheme]:
                header = [title, "NMSE", *(f"on {name}" for name in variants[0].baselines)]
                cells = [
                    [each.name, f"{self.nmse[each.trial].mean():.3g}"]
                    + [gain.as_percentage() for gain in self._gains(each).values()]
                    for each in variants
                ]
                parts.append(as_text(header, cells, left=1))
        spread = f"± is the 95 % interval from {len(self.seeds)} paired seeds"
        parts.append(
            "A gain is how far the energy-modified scheme's mean NMSE is below the other's; "
            f"{spread if len(self.seeds) > 1 else 'one seed gives no interval'}."
        )
        return "\n\n".join(parts)

    def write(self, out: Path) -> list[Path]:
        from orchestrator.studies.paper.figures import draw_plot, draw_pseudo_images

        points = [
            ((plot.name, label, percent), self.nmse[trial])
            for plot in self.design.plots
            for label, curve in plot.curves.items()
            for percent, trial in curve.items()
        ]
        tables: dict[str, tuple[str, list[tuple[object, ...]]]] = {
            "nmse": (
                "plot,curve,percent,nmse,low,high",
                [(*point, *_ends(mean_of(errors))) for point, errors in points],
            ),
            "seeds": (
                "plot,curve,percent,seed,nmse",
                [
                    (*point, *pair)
                    for point, errors in points
                    for pair in zip(self.seeds, errors, strict=True)
                ],
            ),
            "claims": (
                "claim,paper,measured,low,high,verdict",
                [(each.subject, each.claimed, *_ends(each.figure), each.verdict) for each in self.claims],
            ),
            "variants": (
                "scheme,variant,nmse,baseline,gain,low,high",
                [
                    (each.scheme, each.name, self.nmse[each.trial].mean(), baseline, *_ends(gain))
                    for each in self.design.variants
                    for baseline, gain in self._gains(each).items()
                ],
            ),
            "theorems": (
                ",".join(column.name for column in fields(theorems.Ratios)),
                [astuple(row) for row in theorems.sweep()],
            ),
        }
        return [
            *(write_csv(out / f"{name}.csv", head.split(","), rows) for name, (head, rows) in tables.items()),
            draw_pseudo_images(out / "pseudo-images.png"),
            *(
                draw_plot(out / f"nmse-{p.name}.png", p, self.nmse, len(self.seeds))
                for p in self.design.plots
            ),
        ]

    def _gains(self, variant: Variant) -> dict[str, Interval]:
        errors = self.nmse[variant.trial]
        return {name: gain_of(errors, self.nmse[trial]) for name, trial in variant.baselines.items()}


def reproduce(design: Design, seeds: range, *, jobs: int, progress: Progress | None = None) -> Reproduction:
    trials = design.trials()
    nmse, converged = np.array(run_tasks(partial(run_seed, trials), seeds, jobs=jobs, progress=progress)).T
    return Reproduction(design, seeds, dict(zip(trials, nmse, strict=True)), int((converged == 0).sum()))


def _ends(interval: Interval) -> tuple[float, float, float]:
    return interval.value, interval.low, interval.high
