"""The interval of a covered share.

Neighbouring cells err together, so their errors do not average out as independent ones would. Each cell's
error is taken to be white noise, smoothed over the gap between the readings around it. The variance of a
sum of cells is then the energy of their smoothed weights, which a few Fourier transforms give.
"""

import math

import numpy as np
from scipy import fft
from scipy.special import betaincinv

from orchestrator.mapping.data.arrays import Floats, Mask
from orchestrator.mapping.data.grid import Grid

# The standard deviation of the smoothing kernel, over the gap between readings.
KERNEL = 0.4
# Every probability rests on one fitted model, which may be off for all cells at once. This is that part's
# share of each cell's standard deviation.
COMMON = 0.02
_MAX_SIDE = 128


def share_interval(probability: Floats, gap_m: Floats, cells: Mask, grid: Grid) -> tuple[float, float]:
    """90 %, for the mean over ``cells``. The arrays go by floor, row and column."""
    share = float(probability[cells].mean())
    doubt = np.sqrt(np.where(cells, probability * (1 - probability), 0.0)) / cells.sum()
    variance = _variance(doubt, KERNEL * gap_m, cells, grid) + (COMMON * doubt.sum()) ** 2
    if variance < 1e-12:
        return share, share
    # The beta law of that mean and variance keeps between 0 and 1.
    weight = max(share * (1 - share) / variance - 1, 0.05)
    low, high = betaincinv(share * weight, (1 - share) * weight, [0.05, 0.95]).tolist()
    return min(low, share), max(high, share)


def _variance(doubt: Floats, kernel_m: Floats, cells: Mask, grid: Grid) -> float:
    """Floors are taken to err together where they lie above each other."""
    _, rows, columns = np.nonzero(cells)
    block = math.ceil((max(np.ptp(rows), np.ptp(columns)) + 1) / _MAX_SIDE)
    rows, columns = (rows - rows.min()) // block, (columns - columns.min()) // block
    shape = tuple(fft.next_fast_len(2 * int(index.max()) + 2, real=True) for index in (rows, columns))
    step_x, step_y = (block * step for step in grid.step_m)
    squared = fft.fftfreq(shape[0], step_y)[:, None] ** 2 + fft.rfftfreq(shape[1], step_x) ** 2
    # Half of a real spectrum stands for the whole.
    twice = np.where(np.arange(squared.shape[1]) * 2 % shape[1], 2.0, 1.0)
    finest_m = min(step_x, step_y) / 4
    octaves = np.clip(np.log2(np.maximum(kernel_m[cells], finest_m) / finest_m), 0, 12)
    place, doubt = rows * shape[1] + columns, doubt[cells]
    spectrum = np.zeros(squared.shape, complex)
    for octave in range(int(octaves.min()), math.ceil(octaves.max()) + 1):
        weights = np.bincount(place, doubt * np.maximum(1 - np.abs(octaves - octave), 0), math.prod(shape))
        kernel = np.exp(-np.minimum(2 * (np.pi * finest_m * 2**octave) ** 2 * squared, 60))
        spectrum += fft.rfft2(weights.reshape(shape)) * kernel / np.sqrt((twice * kernel**2).sum())
    return float((twice * np.abs(spectrum) ** 2).sum())
