"""What lies between two points of a scene, as the terms of a linear model of path loss."""

from orchestrator.mapping.propagation.links import Antenna, PathTerm
from orchestrator.mapping.propagation.paths import Paths, Profile

__all__ = ["Antenna", "PathTerm", "Paths", "Profile"]
