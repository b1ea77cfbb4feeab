"""The picture of a simulated campaign, from the true field to the map."""

from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from scipy.spatial import KDTree

from orchestrator.campaign.result import RunResult, table_of
from orchestrator.formats.outputs import drawing, overlays, pictures
from orchestrator.formats.outputs.atomic import replacing
from orchestrator.formats.outputs.content import Scale
from orchestrator.formats.outputs.drawing import COLOURS, INK, literal
from orchestrator.mapping.data.arrays import Floats


def draw_demo(result: RunResult, truth: Floats, path: Path, *, scale: Scale | None = None) -> None:
    """``truth`` has the shape of the map's grid, and shares its colour scale with the map."""
    radio_map = result.map
    norm = drawing.colour_norm(truth, radio_map.unit, scale)
    label = literal(f"Signal ({radio_map.unit.label})")
    woken, fleet = len(result.readings), len(result.fleet_positions)
    with replacing(Path(path)) as file, drawing.png_figure(file, (15, 5.4), dpi=120) as figure:
        true, chance, sensors, rebuilt = figure.subplots(1, 4, sharey=True)
        for axes, cells in ((true, truth), (rebuilt, radio_map.values)):
            image = drawing.show_cells(axes, radio_map, cells, norm, COLOURS)
            drawing.add_colour_bar(axes, image, label, location="bottom", pad=0.03)
        _draw_probability(chance, result)
        dots = _draw_rounds(sensors, result, truth, norm)
        overlays.draw_ground(rebuilt, radio_map, rebuilt.images[0])
        if sources := pictures.mark_sources(rebuilt, radio_map, values=False):
            rebuilt.legend(handles=sources, fontsize=9, framealpha=0.85, edgecolor="none", handletextpad=0.1)
        titles = {
            true: "The true field",
            chance: "Where a reading is worth most",
            sensors: f"{woken:,} of {fleet:,} sensors woken",
            rebuilt: f"The map ({literal(radio_map.quality.method)})",
        }
        for axes, title in titles.items():
            drawing.frame_axes(axes, radio_map)
            axes.set_title(title, loc="left", fontsize=13, fontweight="bold", color=INK, pad=8)
            if axes is not true:
                axes.set_ylabel("")
        drawing.add_legend(sensors, dots)


def _draw_probability(axes: Axes, result: RunResult) -> None:
    radio_map, fleet = result.map, len(result.fleet_positions)
    chance = (
        np.full(fleet, len(result.readings) / fleet) if result.probability is None else result.probability
    )
    # A sensor that was already read has no chance left, and would show as a hole.
    shown = chance > 0 if (chance > 0).any() else np.ones(fleet, bool)
    _, nearest = KDTree(radio_map.frame.to_metres(result.fleet_positions[shown])).query(
        radio_map.grid.centres()
    )
    cells = chance[shown][nearest].reshape(radio_map.grid.shape)
    image = drawing.show_cells(axes, radio_map, cells, PowerNorm(0.5, 0, float(cells.max()) or 1), "magma")
    # Even steps would crowd the top of a square-root scale.
    ticks = [float(f"{share * cells.max():.1g}") for share in (0, 0.06, 0.25, 0.66)]
    drawing.add_colour_bar(
        axes, image, "Sampling probability", location="bottom", pad=0.03, ticks=ticks, format="%g"
    )


def _draw_rounds(axes: Axes, result: RunResult, truth: Floats, norm: Normalize) -> list[Artist]:
    drawing.show_cells(axes, result.map, truth, norm, "Greys").set_alpha(0.18)
    readings = table_of(result.readings, result.map.unit, result.map.frame)
    xy_m, first = result.map.frame.to_metres(readings.positions), readings.rounds <= 1
    last = int(readings.rounds.max(initial=1))
    size = float(np.clip(9000 / max(len(readings), 1), 2, 14))
    later = "Round 2" if last == 2 else f"Rounds 2 to {last}"
    return [
        axes.scatter(
            xy_m[rows, 0], xy_m[rows, 1], size, colour, linewidths=0, label=f"{name}: {rows.sum():,}"
        )
        for rows, colour, name in ((first, "#2b6cb0", "Round 1"), (~first, "#e8590c", later))
        if rows.any()
    ]
