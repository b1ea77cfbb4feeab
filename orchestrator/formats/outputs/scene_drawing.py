"""One floor of a scene, over a map that is drawn in the plane's coordinates."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from orchestrator.formats.outputs.drawing import HALO, INK
from orchestrator.formats.tables.text import printable
from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.propagation.materials import LIGHT_DB, material_named
from orchestrator.mapping.scene import PlacedScene, Raster, Transmitter
from orchestrator.mapping.scene.rasters import lattice

MAX_NAMED = 30
_CONTOUR = "#f5efe0"
_SAMPLES = 400
# Lower things in a surface model are not drawn as buildings.
_STANDING_M = 3.0


def draw_scene(axes: Axes, scene: PlacedScene, floor: str | None = None) -> list[Artist]:
    """Draw the terrain's contours, buildings, walls and transmitters, and give the marks for a legend.

    Args:
        axes: Their limits are those of the map already, and stay.
        scene: In the same plane as the axes.
        floor: The walls and transmitters of other floors are left out. None draws all.
    """
    (west, east), (south, north) = limits = axes.get_xlim(), axes.get_ylim()
    xy = lattice((west, south, east, north), _SAMPLES)
    marks: list[Artist] = []

    def is_here(name: str) -> bool:
        return not floor or not name or scene.storeys.get(name) == scene.storeys.get(floor)

    if scene.terrain is not None:
        marks += _contours(axes, scene.terrain, xy)
    if scene.buildings:
        rings = np.split(scene.buildings.corners, scene.buildings.rings[1:-1])
        axes.add_collection(LineCollection(rings, colors=INK, lw=0.5, zorder=2), autolim=False)
        marks.append(Line2D([], [], color=INK, lw=0.5, label="Buildings"))
    elif scene.clutter is not None and (standing_m := scene.clutter.at(xy)).max() > _STANDING_M:
        axes.contour(*_grid(xy, standing_m), [_STANDING_M], colors=INK, linewidths=0.5, zorder=2)
        marks.append(Line2D([], [], color=INK, lw=0.5, label="Buildings and trees"))
    if scene.walls:
        walls = scene.walls.take(np.array([is_here(name) for name in scene.walls.floors.tolist()]))
        light = [name for name in set(walls.materials.tolist()) if material_named(name).loss_db <= LIGHT_DB]
        is_light = np.isin(walls.materials, light)
        for rows, width, label in ((~is_light, 1.8, "Walls"), (is_light, 0.7, "Light walls")):
            if rows.any():
                lines = LineCollection(list(walls.ends[rows]), colors=INK, lw=width, zorder=2)
                axes.add_collection(lines, autolim=False)
                marks.append(Line2D([], [], color=INK, lw=width, label=label))
    shown = [
        each
        for each in scene.transmitters
        if is_here(each.floor) and west <= each.position[0] <= east and south <= each.position[1] <= north
    ]
    marks += _transmitters(axes, shown)
    axes.set(xlim=limits[0], ylim=limits[1])
    return marks


def _grid(xy: Floats, values: Floats) -> list[Floats]:
    return [each.reshape(_SAMPLES, _SAMPLES) for each in (*xy.T, values)]


def _contours(axes: Axes, terrain: Raster, xy: Floats) -> list[Artist]:
    heights_m = terrain.at(xy)
    if np.ptp(heights_m) < _STANDING_M:
        return []
    levels = np.asarray(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(heights_m.min(), heights_m.max()))
    axes.contour(*_grid(xy, heights_m), levels, colors=_CONTOUR, linewidths=0.5, linestyles="-", alpha=0.7)
    return [Line2D([], [], color="#b5ab93", lw=0.8, label=f"Terrain, every {levels[1] - levels[0]:g} m")]


def _transmitters(axes: Axes, radios: list[Transmitter]) -> list[Artist]:
    marks: list[Artist] = []
    for planned, shape, label in ((False, "^", "Transmitter"), (True, "P", "Planned transmitter")):
        if positions := [each.position for each in radios if each.planned == planned]:
            x, y = np.transpose(positions)
            (line,) = axes.plot(x, y, shape, ms=8, mfc="white", mec=INK, zorder=5, label=label)
            marks.append(line)
    places: dict[tuple[float, float], list[Transmitter]] = {}
    for each in radios:
        places.setdefault(each.position, []).append(each)
    for position, here in places.items() if len(places) <= MAX_NAMED else ():
        for azimuth in {each.azimuth_deg for each in here if each.azimuth_deg is not None}:
            edges = np.radians([azimuth - 15, azimuth + 15])
            beam = [(0, 0), *zip(np.sin(edges), np.cos(edges), strict=True), (0, 0)]
            axes.plot(*position, marker=beam, ms=34, mfc="white", mec=INK, mew=0.8, zorder=4)
        name = here[0].name if len(here) == 1 else here[0].site or f"{here[0].name} +{len(here) - 1}"
        axes.annotate(
            printable(name[:24]),
            position,
            (6, 5),
            textcoords="offset points",
            fontsize=8,
            color=INK,
            path_effects=HALO,
            parse_math=False,
            zorder=6,
        )
    return marks
