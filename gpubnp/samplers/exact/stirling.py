"""Stirling numbers and their convolutions, as logarithms. All of these sequences are log-concave."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

# Under one tilt, terms within e^-KEPT of the largest are used, and sums within e^-TRUSTED are taken.
KEPT, TRUSTED = 340, 290
DIRECT_FACTORS = 32  # so many can be multiplied out without overflow


def log_convolve(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Every term to full precision, though they span far more than a double does.

    Tilting both sequences by one slope brings any chosen part of the result to the top.
    """
    if min(len(first), len(second)) == 1:
        return first + second
    slopes = np.sort(np.concatenate([np.diff(first), np.diff(second)]), kind="stable")[::-1]
    result, done = np.empty(len(slopes) + 1), 0
    while done < len(result):
        slope = slopes[min(done, len(slopes) - 1)]
        (i, x, x_top), (j, y, y_top) = _summit(first, slope), _summit(second, slope)
        sums = np.convolve(x, y)[done - i - j :]
        stop = done + int((sums > np.exp(-TRUSTED)).sum())
        result[done:stop] = np.log(sums[: stop - done]) + (x_top + y_top + slope * np.arange(done, stop))
        done = stop
    return result


def _summit(log_terms: np.ndarray, slope: float) -> tuple[int, np.ndarray, float]:
    """Of the tilted terms: where those that matter begin, their ratios to the largest, and its logarithm."""
    tilted = log_terms - slope * np.arange(len(log_terms))
    top = tilted.max()
    kept = np.flatnonzero(tilted > top - KEPT)
    return kept[0], np.exp(tilted[kept] - top), top


def _log_factors(low: int, high: int) -> np.ndarray:
    """The coefficients of (x + low) ... (x + high - 1), from the constant up."""
    if high - low > DIRECT_FACTORS:
        middle = (low + high) // 2
        return log_convolve(_log_factors(low, middle), _log_factors(middle, high))
    product = np.ones(1)
    for constant in range(low, high):
        product = np.convolve(product, (constant, 1))
    return np.log(product)


def stirling_tree(counts: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The nodes of `Exact` in kernels/samplers/exact/sampler.cu, from each value's positive counts."""
    stirling, last = {1: np.zeros(1)}, 1  # the coefficients of (x)_n / x
    for n in np.unique(np.concatenate(counts)).tolist():
        stirling[n], last = log_convolve(stirling[last], _log_factors(last, n)), n

    @cache
    def product(cells: tuple[int, ...]) -> np.ndarray:
        half = len(cells) // 2
        return log_convolve(product(cells[:half]), product(cells[half:])) if half else stirling[cells[0]]

    nodes = [np.empty(0)] * len(counts)
    for cells in counts:
        terms = product(tuple(np.sort(cells).tolist()))
        nodes.append(terms + special.gammaln(len(cells) + np.arange(len(terms))))
    for node in range(len(counts) - 1, 0, -1):
        nodes[node] = log_convolve(nodes[2 * node], nodes[2 * node + 1])
    return nodes
