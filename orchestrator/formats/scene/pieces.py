"""Walls as they are gathered from a file."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from orchestrator.mapping.data.arrays import Floats
from orchestrator.mapping.scene import Walls
from orchestrator.mapping.scene.parts import MAX_WALLS, check_count

_DOOR = re.compile(r"(?<![a-z])(door(s|ways?)?|openings?|t(ü|ue?)r(en)?|portes?|puertas?)(?![a-z])", re.I)


def names_a_door(text: str) -> bool:
    """
    >>> names_a_door("A-DOOR"), names_a_door("indoor wall")
    (True, False)
    """
    return _DOOR.search(text) is not None


class Build(NamedTuple):
    """What is known of a wall besides its course."""

    floor: str = ""
    material: str = ""
    thickness_m: float = np.nan
    loss_db: float = np.nan
    door: bool = False


@dataclass
class Pieces:
    """``doubts`` counts what was left out or mended, by cause."""

    lines: list[Floats] = field(default_factory=list)
    builds: list[Build] = field(default_factory=list)
    doubts: Counter[str] = field(default_factory=Counter)
    count: int = 0

    def add(self, corners: Floats | None, build: Build) -> None:
        """A line through these corners. None is a line that could not be read."""
        if corners is None or len(corners) < 2:
            self.doubts["broken lines left out"] += 1
            return
        self.count += len(corners) - 1
        check_count(self.count, MAX_WALLS, "wall segments")
        self.lines.append(corners)
        self.builds.append(build)

    def walls(self, crs: str | None) -> Walls:
        ends = np.stack([np.vstack([line[part] for line in self.lines]) for part in np.s_[:-1, 1:]], axis=1)
        counts = [len(line) - 1 for line in self.lines]
        floors, materials, thick, loss, doors = (
            np.repeat(each, counts) for each in zip(*self.builds, strict=True)
        )
        return Walls.of(
            ends, floors=floors, materials=materials, thickness_m=thick, loss_db=loss, doors=doors, crs=crs
        )
