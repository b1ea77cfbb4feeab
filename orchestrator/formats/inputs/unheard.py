"""No signal, however a file spells it. It is a reading below the floor, unlike a value that is missing."""

import re

import numpy as np

from orchestrator.mapping.data.arrays import Floats, Mask, Texts
from orchestrator.mapping.data.rows import coded

_WORDS = re.compile(
    r"(no|lost|kein|keine|sin|pas de|sans) ?(signal|service|coverage|network|net|reception|rx|carrier|cell|"
    r"netz|empfang|señal|servicio|cobertura|réseau)|(not|un) ?(heard|detected|found|received|seen|visible)|"
    r"out ?of ?(range|service|coverage)|below( the)?( noise)? ?(floor|threshold|sensitivity|noise)|"
    r"signal lost|lost|dead( zone| spot)?|oos|n/d|nd|too weak"
)
# Fingerprint files write this for a transmitter that was not heard. As dBm it would be ten megawatts.
IMPOSSIBLE_DBM = 100.0
_MIN_BLANKS = 4
_NEIGHBOURS = 4
_SAMPLE_ROWS = 20_000


def says_unheard(text: str) -> bool:
    """
    >>> [says_unheard(text) for text in ("No Signal", "OUT_OF_RANGE", "N/A")]
    [True, True, False]
    """
    return _WORDS.fullmatch(re.sub(r"[\s_-]+", " ", text[:60].lower()).strip(" .!()<>[]")) is not None


def in_words(cells: Texts) -> Mask:
    texts = cells.tolist()
    found = set(filter(says_unheard, set(texts)))
    return np.fromiter(map(found.__contains__, texts), bool, len(texts))


def has_impossible_code(values: Floats) -> bool:
    others = values[np.isfinite(values) & (values != IMPOSSIBLE_DBM)]
    return bool(
        (values == IMPOSSIBLE_DBM).any() and len(others) and others.max() < 30 and np.median(others) < -20
    )


def in_scans(positions: Floats, transmitters: Texts, cells: Texts) -> Mask:
    """The empty cells and dashes of a named transmitter, where most positions list several."""
    named = transmitters != ""
    entries = np.unique(np.column_stack([positions[named], coded(transmitters[named])[1]]), axis=0)
    _, counts = np.unique(entries[:, :2], axis=0, return_counts=True)
    return np.asarray(named & (np.strings.strip(cells, "-–—") == "") & (2 * (counts > 1).sum() > len(counts)))


def look_like_dead_zone(xy_m: Floats, values: Floats, blank: Mask) -> bool:
    """Whether the blanks lie together, beside the weakest readings. A logger's dropouts fall anywhere."""
    from scipy.spatial import KDTree

    step = len(values) // _SAMPLE_ROWS + 1
    xy_m, values, blank = xy_m[::step], values[::step], blank[::step]
    if min(blank.sum(), (~blank).sum()) < _MIN_BLANKS:
        return False
    together = blank[KDTree(xy_m).query(xy_m[blank], _NEIGHBOURS + 1)[1][:, 1:]].mean()
    known = values[~blank]
    beside = known[KDTree(xy_m[~blank]).query(xy_m[blank])[1]]
    weaker = np.searchsorted(np.sort(known), beside) + np.searchsorted(np.sort(known), beside, side="right")
    return bool(
        together > blank.mean() + 0.2 * (1 - blank.mean()) and np.mean(weaker) / 2 < 0.33 * len(known)
    )
