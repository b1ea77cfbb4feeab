"""The layout of a picture: a panel for each floor, a colour bar, a heading and a legend."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orchestrator.formats.outputs import drawing
from orchestrator.formats.outputs.drawing import INK, literal
from orchestrator.formats.tables.text import printable
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.positions import evenly
from orchestrator.mapping.maps.radio_map import RadioMap

MAX_PANELS = 24
ALARM = "#b42318"
_GAP_IN = 0.85


@dataclass(frozen=True)
class Sheet:
    """``panels`` pairs axes with a floor's index and map. ``floors`` counts those not drawn too."""

    figure: Figure
    panels: list[tuple[Axes, int, RadioMap]]
    floors: int

    def bar(self) -> Axes:
        """Axes for a colour bar, to the right of all panels."""
        width, height = self.figure.get_size_inches()
        share = float(np.clip(height, 2, 6.5) / height)
        return self.figure.add_axes((1 + 0.2 / width, (1 - share) / 2, 0.2 / width, share))

    def heading(self, title: str, facts: str, degraded: str | None = None) -> None:
        """Lines above the panels, under a red banner if the run is degraded."""
        if self.floors > len(self.panels):
            facts += f", {len(self.panels)} of {self.floors} floors drawn"
        style: dict[str, Any] = {"textcoords": "offset points", "va": "bottom", "fontsize": 11}
        lines = "\n".join([literal(title), *(literal(line, 160) for line in facts.split("\n"))])
        first, lift = self.panels[0][0], 6 if self.floors == 1 else 26
        text = first.annotate(lines, (0, 1), (0, lift), "axes fraction", color=INK, **style)
        if degraded:
            banner = "\n".join(
                map(literal, textwrap.wrap(f"DEGRADED: {printable(degraded)}", 70, max_lines=4))
            )
            box = {"facecolor": ALARM, "edgecolor": "none", "pad": 5}
            first.annotate(banner, (0, 1), (5, 12), text, color="white", weight="bold", bbox=box, **style)

    def legend(self, marks: Sequence[Artist], columns: int = 4) -> None:
        """Under all panels, with each label once."""
        once = list({mark.get_label(): mark for mark in marks}.values())
        drawing.add_legend(self.panels[-1][0], once, columns, self.figure.transFigure)


@contextmanager
def sheet(file: BinaryIO, floor_maps: Sequence[RadioMap], length_unit: str = "m") -> Iterator[Sheet]:
    """Axes are placed in inches: automatic layout fails on thin maps."""
    shown = evenly(len(floor_maps), MAX_PANELS).tolist()
    windows = _windows([floor_maps[index] for index in shown])
    if windows[0].outline is not None:
        windows = [replace(each, grid=_with_margin(each.grid)) for each in windows]
    ratio = drawing.drawn_ratio(windows[0])
    width, columns = min(6.5 / ratio, 7.5 if ratio > 0.4 else 10), 1
    if len(shown) > 1:
        columns = int(np.clip(math.ceil(math.sqrt(len(shown) * ratio)), 1, min(len(shown), 6)))
        width = min(width, 12 / max(columns, 2.4), 5 / ratio)
    height, rows = width * ratio, math.ceil(len(shown) / columns)
    size = columns * (width + _GAP_IN) - _GAP_IN, rows * (height + _GAP_IN) - _GAP_IN
    with drawing.png_figure(file, size, dpi=130 if len(shown) == 1 else 100, layout=None) as figure:
        panels = []
        for number, index in enumerate(shown):
            row, column = divmod(number, columns)
            corner = np.array([column * (width + _GAP_IN), (rows - 1 - row) * (height + _GAP_IN)])
            left, bottom = corner / size
            axes = figure.add_axes((left, bottom, width / size[0], height / size[1]))
            drawing.frame_axes(axes, windows[number], length_unit)
            axes.set_autoscale_on(False)
            if len(shown) > 1:
                name = floor_maps[index].floor or "not given"
                axes.set_title(literal(f"Floor: {name}"), loc="left", fontsize=10, color=INK, weight="bold")
                axes.set_xlabel(axes.get_xlabel() * (number + columns >= len(shown)))
                axes.set_ylabel(axes.get_ylabel() * (column == 0))
            panels.append((axes, index, floor_maps[index]))
        yield Sheet(figure, panels, len(floor_maps))


def _with_margin(grid: Grid) -> Grid:
    """So that the axes do not hide the site's edge."""
    (x, y), (step_x, step_y), (rows, columns) = grid.origin_m, grid.step_m, grid.shape
    cells = math.ceil(0.02 * max(rows, columns))
    origin_m = x - cells * step_x, y - cells * step_y
    return Grid(origin_m, grid.step_m, (rows + 2 * cells, columns + 2 * cells))


def _windows(floor_maps: list[RadioMap]) -> list[RadioMap]:
    """Each floor's part of the grid, all of one size: floors need not lie above each other."""
    grid = floor_maps[0].grid
    if len(floor_maps) == 1:
        return floor_maps
    near = [np.argwhere(each.inside if each.outline else ~each.far | each.far.all()) for each in floor_maps]
    low, high = (
        np.array([cells.min(axis=0) for cells in near]),
        np.array([cells.max(axis=0) + 1 for cells in near]),
    )
    shape = (high - low).max(axis=0)
    if shape.prod() > 0.6 * grid.size:
        return floor_maps
    corners = np.clip((low + high - shape) // 2, 0, grid.shape - shape)[:, ::-1] * grid.step_m + grid.origin_m
    return [
        replace(each, grid=Grid((x, y), grid.step_m, (int(shape[0]), int(shape[1]))))
        for each, (x, y) in zip(floor_maps, corners.tolist(), strict=True)
    ]
