"""What is known of a site besides its readings: transmitters, walls, buildings and the ground's heights."""

from orchestrator.mapping.scene.parts import Buildings, Transmitter, Transmitters, Walls
from orchestrator.mapping.scene.placed import PlacedScene
from orchestrator.mapping.scene.rasters import HeightSource, Raster
from orchestrator.mapping.scene.scene import Scene

__all__ = [
    "Buildings",
    "HeightSource",
    "PlacedScene",
    "Raster",
    "Scene",
    "Transmitter",
    "Transmitters",
    "Walls",
]
