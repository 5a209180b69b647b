"""Distances between two partitions, and between two densities."""

import numpy as np


def as_codes(labels: np.ndarray) -> np.ndarray:
    """Whole numbers from 0, below the number of items and in the labels' order. Some may be unused."""
    labels = np.asarray(labels)
    if labels.dtype.kind == "i" and labels.min() >= 0 and labels.max() < len(labels):
        return labels.astype(np.intp)
    return np.unique(labels, return_inverse=True)[1]


def _sizes(codes: np.ndarray) -> np.ndarray:
    sizes = np.bincount(codes)
    return sizes[sizes > 0]


def compare_partitions(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """The adjusted and plain Rand indices, and the variation of information in bits and over log n."""
    a, b = as_codes(first), as_codes(second)
    tables = _sizes(a), _sizes(b), _sizes(as_codes(a * (b.max() + 1) + b))
    n = len(a)
    in_first, in_second, in_both = (float(sizes @ (sizes - 1.0)) / 2 for sizes in tables)
    pairs = max(n * (n - 1) / 2, 1)
    chance, most = in_first * in_second / pairs, (in_first + in_second) / 2
    f_first, f_second, f_both = (float(sizes @ np.log2(sizes)) for sizes in tables)
    vi = max(0.0, (f_first + f_second - 2 * f_both) / n)
    return {
        "ari": 1.0 if in_both == most else (in_both - chance) / (most - chance),
        "rand": 1 - 2 * (most - in_both) / pairs,
        "vi": vi,
        "nvi": vi / float(np.log2(max(n, 2))),
    }


def compare_densities(
    true: np.ndarray, log_estimate: np.ndarray, widths: np.ndarray
) -> dict[str, np.ndarray]:
    """The L1 distance and the J-divergence for each group, from [group, point] values and quadrature weights.

    J is the mean of the two Kullback-Leibler divergences, over the grid where the true density is positive.
    """
    estimate = np.exp(log_estimate)
    gap = true - estimate
    outside = np.abs(gap @ widths)  # both integrate to one, so their masses off the grid differ by this
    log_ratio = np.log(true, out=log_estimate.copy(), where=true > 0) - log_estimate
    return {"l1": np.abs(gap) @ widths + outside, "j_divergence": 0.5 * (gap * log_ratio) @ widths}
