"""Bins that stand for rows of one value each, in the forces of the split and merge moves."""

import numpy as np

FINE_BINS = 64  # for each one that is wanted


def bin_edges(values: np.ndarray, n_bins: int) -> np.ndarray:
    """At most `n_bins` - 1 edges, which leave the bins about equal sums of squares.

    Their density is then the cube root of the values'. A gap that is wider than a bin gets an edge.
    """
    ordered = np.sort(values)
    points = np.unique(ordered[np.linspace(0, len(ordered) - 1, FINE_BINS * n_bins).astype(int)])
    if len(points) <= n_bins:
        return (points[1:] + points[:-1]) / 2
    # Each value is spread over the gaps on either side of it.
    rows = np.diff(np.searchsorted(ordered, (points[1:] + points[:-1]) / 2), prepend=0, append=len(ordered))
    lengths = np.cbrt((rows[1:] + rows[:-1]) * np.diff(points) ** 2)
    for _ in range(8):
        lengths = np.minimum(lengths, lengths.sum() / n_bins)
    ends = np.cumsum(lengths)
    gaps = np.unique(np.searchsorted(ends, ends[-1] * np.arange(1, n_bins) / n_bins))
    return (points[gaps] + points[gaps + 1]) / 2


def binned(values: np.ndarray, group: np.ndarray, n_bins: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's mean, and its rows as [bin, group] for `width` groups. The last bins may be empty."""
    which = np.searchsorted(bin_edges(values, n_bins), values)
    counts = np.bincount(which * width + group, minlength=n_bins * width).reshape(n_bins, width)
    return np.bincount(which, values, n_bins) / np.maximum(counts.sum(axis=1), 1), counts
