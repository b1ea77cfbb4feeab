"""The options that say which files a run leaves, and their writing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator import formats
from orchestrator.cli import file_options, options, summary

if TYPE_CHECKING:
    from orchestrator.campaign import RunResult


@dataclass(frozen=True)
class OutputFlags:
    out: options.Out = Path("out")
    at: Annotated[
        Path | None, typer.Option(metavar="POINTS", help="Also estimate at the points in this file.")
    ] = None
    export: file_options.Exports = None
    scale: file_options.ScaleText = None
    threshold: file_options.Threshold = None

    def check(self, *, on_earth: bool = True, inputs: Sequence[Path] = ()) -> None:
        """Find what is wrong before any sensor is woken."""
        file_options.parse_scale(self.scale)
        if self._points:
            summary.print_warnings(self._points.warnings, self.at)
        inputs = [*inputs, *([self.at] if self.at else [])]
        formats.check_output(self.out, self._exports, on_earth=on_earth, inputs=inputs)

    def write(self, result: "RunResult") -> list[Path]:
        scale = file_options.parse_scale(self.scale)
        return formats.write_run(
            result, self.out, self._exports, points=self._points, scale=scale, threshold=self.threshold
        )

    def print_summary(self, result: "RunResult", written: Sequence[Path]) -> None:
        report = result.report
        summary.print_warnings(report["warnings"])
        per_round = " + ".join(f"{entry['accepted']:,}" for entry in report["rounds"])
        print(
            f"Run {result.run_id}: {per_round} readings of a budget of {report['budget']:,}, "
            f"from a fleet of {report['fleet']['sensors']:,} sensors (seed {report['seed']})"
        )
        summary.print_map(result.map)
        summary.print_written(written, self.out)

    @property
    def _exports(self) -> list[str]:
        return file_options.parse_exports(self.export)

    @cached_property
    def _points(self) -> "formats.Points | None":
        return formats.read_points(self.at) if self.at else None
