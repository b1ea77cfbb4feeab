"""The loss of one wall, by its material, its thickness and the frequency."""

import re
from typing import NamedTuple

import numpy as np

from orchestrator.mapping.data.arrays import Floats

# The multi-wall model of COST 231 has these two kinds, measured near 2 GHz.
LIGHT_DB, HEAVY_DB = 3.4, 6.9
_REFERENCE_MHZ = 2000.0


class Material(NamedTuple):
    """``loss_db`` is for a wall of ``thickness_m`` at 2 GHz, and ``words`` are what drawings call it.

    The rest is from ITU-R P.2040: the conductivity is ``siemens_m`` times the GHz to the power ``exponent``.
    ``solid`` is the share of the thickness that is not air.
    """

    name: str
    words: str
    loss_db: float
    thickness_m: float
    permittivity: float
    siemens_m: float
    exponent: float
    solid: float = 1.0


MATERIALS = (
    Material(
        "glass", "glass|glas|glaz|window|fenster|verre|vidrio", LIGHT_DB, 0.05, 6.31, 0.0036, 1.3394, 0.25
    ),
    Material(
        "drywall", "dry ?wall|plaster|gyps|gips|partition|stud", LIGHT_DB, 0.1, 2.73, 0.0085, 0.9395, 0.25
    ),
    Material("wood", "wood|plywood|timber|holz|bois|madera", LIGHT_DB, 0.05, 1.99, 0.0047, 1.0718),
    Material("concrete", "conc|(stahl)?b[eé]ton|cement|cmu|stone", HEAVY_DB, 0.2, 5.24, 0.0462, 0.7822),
    Material("brick", "brick|masonry|ziegel|mauerwerk|brique|ladrillo", HEAVY_DB, 0.2, 3.91, 0.0238, 0.16),
    # Nothing passes through metal. What arrives has gone round it, whatever its thickness.
    Material("metal", "metal|steel|stahl|alumin|elevator|lift", 2 * HEAVY_DB, 0.1, 2.0, 0.0, 0.0),
)
# Halfway between the two kinds, and otherwise like brick.
UNKNOWN = Material("", "", (LIGHT_DB + HEAVY_DB) / 2, 0.15, 3.91, 0.0238, 0.16)


def material_named(text: str) -> Material:
    """
    >>> [material_named(text).name for text in ("Reinforced concrete", "A-GLAZ", "exterior")]
    ['concrete', 'glass', '']
    """
    words = re.sub(r"[\W\d_]+", " ", text.casefold())
    return next((each for each in MATERIALS if re.search(rf"\b({each.words})", words)), UNKNOWN)


def slab_db(material: Material, thickness_m: Floats | float, frequency_mhz: float) -> Floats:
    """What a slab reflects at its two faces and absorbs between them, at right angles and without echoes.

    >>> round(float(slab_db(material_named("concrete"), 0.2, 2400)), 1)
    14.5
    """
    index = np.sqrt(material.permittivity)
    siemens_m = material.siemens_m * (frequency_mhz / 1000) ** material.exponent
    faces_db = -20 * np.log10(1 - ((index - 1) / (index + 1)) ** 2)
    return np.asarray(faces_db + 1636 * siemens_m / index * material.solid * thickness_m)


def usual_walls(material: Material, thickness_m: Floats, frequency_mhz: float) -> Floats:
    """How many of the material's usual walls at 2 GHz each wall is worth. A thickness may be NaN.

    The square root is taken because signal also goes round a wall: measured losses vary less than a slab's.
    """
    thickness_m = np.where(np.isnan(thickness_m), material.thickness_m, thickness_m)
    usual_db = slab_db(material, material.thickness_m, _REFERENCE_MHZ)
    return np.asarray(np.sqrt(slab_db(material, thickness_m, frequency_mhz) / usual_db))
