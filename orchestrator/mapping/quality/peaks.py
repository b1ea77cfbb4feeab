"""The peaks of a map that stand out enough to be sources."""

import numpy as np
from scipy import ndimage

from orchestrator.mapping.data.arrays import Floats, Indices, Mask

MAX_SOURCES = 5
PROMINENCE_ERRORS = 2.0
PROMINENCE_SHARE = 0.15

_MAX_CANDIDATES = 40


def find_peaks(values: Floats, far: Mask, error: float) -> list[int]:
    """Flat cell indices, strongest first.

    A peak rises clear of the median, and a dip that the error cannot explain parts it from any higher one.

    >>> find_peaks(np.array([[0.0, 0, 0, 0, 7, 0, 0, 0, 0, 9, 8.5, 8.8, 0]]), np.zeros((1, 13), bool), 1.0)
    [9, 4]
    """
    if far.all():
        return []
    middle, top = float(np.median(values[~far])), float(values[~far].max())
    dip = max(PROMINENCE_ERRORS * error, PROMINENCE_SHARE * (top - middle))
    heights = np.where(far, -np.inf, values)
    highest_around = ndimage.maximum_filter(heights, size=max(3, max(values.shape) // 20 | 1), mode="nearest")
    summits = _middles(
        (heights == highest_around) & (heights > middle + max(1.5 * dip, 0.4 * (top - middle)))
    )
    summits = summits[np.argsort(-values.ravel()[summits], kind="stable")][:_MAX_CANDIDATES]
    peaks: list[int] = []
    for rank, cell in enumerate(summits.tolist()):
        hills = ndimage.label(values > values.flat[cell] - dip, np.ones((3, 3)))[0].ravel()
        if hills[cell] not in hills[summits[:rank]]:
            peaks.append(cell)
        if len(peaks) == MAX_SOURCES:
            break
    return peaks


def _middles(tops: Mask) -> Indices:
    """One cell for each flat top: the one nearest to its middle."""
    labels, cells = ndimage.label(tops, np.ones((3, 3)))[0][tops] - 1, np.argwhere(tops)
    means = np.column_stack([np.bincount(labels, axis) / np.bincount(labels) for axis in cells.T])
    ranked = np.lexsort((np.linalg.norm(cells - means[labels], axis=1), labels))
    return np.flatnonzero(tops)[ranked[np.unique(labels[ranked], return_index=True)[1]]]
