"""The paper's figures."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from orchestrator.formats.outputs.drawing import COLOURS, INK
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.sampling.draws import draw_independent
from orchestrator.studies.charts import add_curve, chart, label_axes
from orchestrator.studies.intervals import mean_of
from orchestrator.studies.paper.design import Plot
from orchestrator.studies.paper.theorems import VANISHED, pseudo_images
from orchestrator.studies.paper.trials import WEIGHTS, Trial


def draw_plot(path: Path, plot: Plot, nmse: Mapping[Trial, Floats], seeds: int) -> Path:
    with chart(path, (6.4, 4.6)) as figure:
        axes = figure.subplots()
        for style, (label, curve) in enumerate(plot.curves.items()):
            errors = [mean_of(nmse[trial]) for trial in curve.values()]
            add_curve(axes, label, list(curve), errors, style=style, dashed=label not in WEIGHTS)
            axes.set_xticks(list(curve))
        spread = f"mean of {seeds} seeds, 95 % bands" if seeds > 1 else "one seed"
        label_axes(axes, plot.axis, "NMSE", f"{plot.title} ({spread})")
        figure.legend(loc="outside lower center", ncols=2 if len(plot.curves) > 3 else 3, frameon=False)
    return path


def draw_pseudo_images(path: Path) -> Path:
    example, rng = pseudo_images(), np.random.default_rng(0)
    west, south, east, north = np.array(example.grid.bounds) / 1000
    centres_km, extent = example.grid.centres() / 1000, (west, east, south, north)
    with chart(path, (8.4, 7.2)) as figure:
        top, bottom = figure.subplots(2, 2, sharex=True, sharey=True)
        shown = (example.power, "Two sources", "Power"), (example.leverage, "Leverage", "Chance of a draw")
        for axes, (cells, title, label) in zip(top, shown, strict=True):
            image = axes.imshow(cells, COLOURS, origin="lower", extent=extent, interpolation="nearest")
            figure.colorbar(image, ax=axes, label=label)
            label_axes(axes, "", "" if axes is top[1] else "y (km)", title)
            axes.grid(visible=False)
        for x, y in example.positions_m(example.leverage) / 1000:
            top[1].annotate("pseudo image", (x, y + 0.22), color="white", ha="center", fontsize=9)
        drawn = (example.leverage, "Leverage"), (example.energy, "Energy-modified")
        for axes, (probabilities, title) in zip(bottom, drawn, strict=True):
            woken = draw_independent(probabilities.ravel(), probabilities.size, rng)
            axes.scatter(*centres_km[woken].T, s=5, color="#d55e00", linewidths=0)
            axes.contour(example.power, [VANISHED], colors=INK, linewidths=0.8, origin="lower", extent=extent)
            axes.set_aspect("equal")
            share = f"{title} draws: {100 * example.wasted(probabilities):.0f} % outside the rings"
            label_axes(axes, "x (km)", "" if axes is bottom[1] else "y (km)", share)
        figure.supxlabel(f"The rings mark {100 * VANISHED:g} % of the peak power.", fontsize=9, color=INK)
    return path
