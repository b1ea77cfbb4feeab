"""A campaign's scene, from its files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.mapping.scene import Scene

# Each key of a campaign, and the part of the scene that it gives.
SCENE_KEYS = {"transmitters_file": "transmitters"} | {
    key: key for key in ("walls", "buildings", "terrain", "surface")
}


def scene_files(keys: Mapping[str, Any]) -> list[Path]:
    """All that these keys name."""
    return [
        path
        for given in keys.values()
        for path in (
            given.values() if isinstance(given, dict) else given if isinstance(given, list) else [given]
        )
    ]


def read_campaign_scene(keys: Mapping[str, Any]) -> Scene:
    """As the files have it now."""
    # From a higher layer, as for a prior: a transmitters file may be any table, and only formats reads those.
    from orchestrator.formats.scene import read_scene

    parts = {SCENE_KEYS[key]: given for key, given in keys.items()}
    if isinstance(parts.get("walls"), dict):
        parts["walls"] = [f"{floor}={path}" for floor, path in parts["walls"].items()]
    return read_scene(**parts)
