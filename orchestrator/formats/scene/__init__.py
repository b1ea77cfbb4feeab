"""The files of a scene: transmitters, walls, buildings, terrain and surface."""

from orchestrator.formats.scene.reading import read_scene

__all__ = ["read_scene"]
