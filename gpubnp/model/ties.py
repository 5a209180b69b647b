"""Which values tie, and the steps to which they were rounded. Only the values themselves can tell."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

FEWEST_VALUES = 5  # that show a grid
NEAR_GAPS = 6
SINGLE_NOISE, DOUBLE_NOISE = 300, 1e9  # a step over the error of arithmetic in each precision, at least


class Ties(NamedTuple):
    values: np.ndarray  # distinct, and sorted
    counts: np.ndarray
    of_row: np.ndarray  # each row's position in `values`


def ties_of(y: np.ndarray) -> Ties:
    """Values that only the error of arithmetic sets apart, as 0.3 and 70.3 - 70, are one."""
    order = y.argsort()
    ordered, of_row = y[order], np.empty_like(order)
    gaps = ordered[1:] - ordered[:-1]
    begins = np.concatenate(([True], gaps > _noise(gaps[gaps > 0], len(y))))
    of_row[order] = begins.cumsum() - 1
    return Ties(ordered[begins], np.bincount(of_row), of_row)


def _noise(gaps: np.ndarray, n_rows: int) -> float:
    """The largest gap that is noise, or zero. Narrow peaks far apart, and wild values, must not pass."""
    ordered = np.sort(gaps)
    for i in np.flatnonzero(ordered[1:] > SINGLE_NOISE * ordered[:-1])[::-1]:
        noise, steps = ordered[i], ordered[i + 1 :]
        noisy_values = np.unique((gaps > noise).cumsum()[gaps <= noise])
        is_grid = len(steps) >= FEWEST_VALUES - 1 and np.median(steps) < 1.4 * steps[0]
        repeats = len(gaps) < 0.75 * n_rows  # such errors take few values
        is_single = noise < 1e-3 and is_grid and repeats and len(noisy_values) > 1
        is_double = steps[0] > DOUBLE_NOISE * noise and (len(noisy_values) > 1 or (is_grid and noise < 1e-12))
        if is_single or is_double:
            return float(noise)
    return 0.0


def _near_gaps(values: np.ndarray) -> np.ndarray:
    """Sorted, as [value, gap]."""
    gaps = np.diff(values)
    windows = sliding_window_view(gaps, min(NEAR_GAPS, len(gaps)))
    return np.sort(windows[np.clip(np.arange(len(values)) - NEAR_GAPS // 2, 0, len(windows) - 1)], axis=1)


def _usual(near: np.ndarray) -> np.ndarray:
    """The lower median, which neither a value off the grid nor the gap between two clusters moves."""
    return near[:, (near.shape[1] - 1) // 2]


def intervals_of(values: np.ndarray) -> np.ndarray:
    """How far each value's rounding interval reaches below and above it, as [2, value].

    That is halfway to its neighbours, unless one lies across a hole or off the grid. Steps are local, since
    they vary under significant digits and on a log scale.
    """
    gaps = np.diff(values)
    if len(values) < FEWEST_VALUES:  # equal steps are a scale, and any others lie between clusters
        is_scale = len(gaps) > 1 and gaps.max() < 1.1 * gaps.min()
        return np.full((2, len(values)), gaps.min() * (0.5 if is_scale else 0.05))
    usual, beside = _usual(_near_gaps(values)), np.pad(gaps, 1)
    is_step = (gaps > 0.61 * np.minimum(usual[:-1], usual[1:])) & (
        gaps < 3.3 * np.maximum(usual[:-1], usual[1:])
    )
    is_step &= gaps < 1.8 * np.maximum(beside[:-2], beside[2:])
    steps = np.pad(np.where(is_step, gaps, 0), 1)
    sides = np.stack([steps[:-1], steps[1:]])
    return np.where(sides > 0, sides, np.maximum(usual, sides[::-1])) / 2


def heaps_of(ties: Ties, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where some rows were rounded more coarsely than the rest: that step, and their share of each value."""
    values, counts, _ = ties
    padded = np.pad(counts, 1, "reflect")
    coarse, beside, height = steps.copy(), (padded[:-2] + padded[2:]) / 2, 1.5
    while len(peaks := np.flatnonzero(counts > height * beside)) >= FEWEST_VALUES:
        near = _near_gaps(values[peaks])
        step = _usual(near)
        regular = (np.abs(near / step[:, None] - 1) < 0.11).sum(axis=1) >= FEWEST_VALUES - 1
        found = regular & (step > 1.7 * coarse[peaks])
        if found.any() and _fills_the_gaps(ties, peaks, found):
            coarse[peaks[found]] = step[found]
        height *= 2
    return coarse, np.where(coarse > steps, 1 - beside / counts, 0)


def _fills_the_gaps(ties: Ties, peaks: np.ndarray, heaps: np.ndarray) -> bool:
    """Whether the other rows lie all along between the heaps. Those of narrow clusters lie beside them."""
    gap = np.searchsorted(peaks, np.arange(len(ties.values)), "right") - 1
    between = (gap >= 0) & np.append(heaps[:-1] & heaps[1:], False)[gap]
    between[peaks] = False
    low, high = (ties.values[peaks[gap[between] + end]] for end in (0, 1))
    midway = np.abs((ties.values[between] - low) / (high - low) - 0.5) < 0.26
    return bool(3 * ties.counts[between] @ midway > ties.counts[between].sum())
