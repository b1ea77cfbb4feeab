"""What a file that was dropped on the page is likely to be."""

import re
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.ground.plans import TABLE_COLUMNS
from orchestrator.web.viewer.choices import Use

_SNIFFED_BYTES = 1_000_000
_PICTURE = re.compile(rb"\x89PNG|\xff\xd8\xff|RIFF....WEBP|GIF8[79]a", re.DOTALL)
_NO_PLAN = {"a PDF": re.compile(rb"%PDF-"), "a HEIC photo": re.compile(rb"....ftyphei", re.DOTALL)}
_POLYGON = re.compile(rb'<(\w+:)?Polygon\b|"type"\s*:\s*"(Multi)?Polygon"')
_POINT = re.compile(rb'<(\w+:)?(Point|Track)\b|"type"\s*:\s*"Point"')
# EXIF's tag for how the camera was held, and its values for a quarter turn.
_ORIENTATION, _TURNED = 0x0112, (5, 6, 7, 8)


def likely_use(path: Path, name: str) -> Use:
    """Judged by its start. A file that can be of no use is an InputError, which calls it ``name``."""
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    if not start.strip():
        raise InputError(f"{name} is empty")
    for kind, pattern in _NO_PLAN.items():
        if pattern.match(start):
            raise InputError(f"{name} is {kind}: save the plan as a PNG or JPEG picture, and add that")
    if _PICTURE.match(start):
        return "plan"
    if all(column.encode() in start[:200].lower() for column in TABLE_COLUMNS):
        return "plans"
    return "mask" if len(_POLYGON.findall(start)) * 10 > len(_POINT.findall(start)) else "survey"


def whole_size(picture: Path, size: str) -> str:
    """``W,H`` in metres. Where only one side is given, as in ``30,``, the picture's shape gives the other."""
    from PIL import Image

    width, _, height = size.partition(",")
    if bool(width) == bool(height):
        return size if width else ""
    try:
        with Image.open(picture) as image:
            across, down = image.size[:: -1 if image.getexif().get(_ORIENTATION) in _TURNED else 1]
        if width:
            return f"{width},{float(width) * down / across:.5g}"
        return f"{float(height) * across / down:.5g},{height}"
    except (OSError, ValueError, Image.DecompressionBombError):
        # The command will say what is wrong with the picture or the size.
        return size
