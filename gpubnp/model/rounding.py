"""Rounded values tie, and a mixture whose variances may shrink puts a spike on each tie: its posterior is
improper. So each tied value is given one fixed place within its rounding interval (docs/data.md)."""

from typing import NamedTuple

import numpy as np

from gpubnp.model.ties import Ties, heaps_of, intervals_of, ties_of

OWN_ROWS = 20  # with this many in an interval, a group's own counts tell how they lie in it
ALONE = 30  # a value with this many times its neighbours' rows is a point mass, and gets one narrow normal
SHORT_SCALE = 7  # distinct values, at most
SHORT_SCALE_REPEATS = 5  # rows for each of them, at least


def spread_ties(y: np.ndarray, group: np.ndarray, positive: bool = False) -> np.ndarray:
    """Depends on the data alone, and follows their units. Missing values and those with no tie stay."""
    if y.ndim == 2:
        return np.column_stack([_spread(one, group, column, positive) for column, one in enumerate(y.T)])
    return _spread(y, group, 0, positive)


def short_scale(y: np.ndarray) -> np.ndarray | None:
    """The distinct values, if they are so few that a density has little meaning."""
    values, counts, _ = ties_of(y[~np.isnan(y)])
    is_short = 1 < len(values) <= SHORT_SCALE and counts.sum() >= SHORT_SCALE_REPEATS * len(values)
    return values if is_short else None


def _spread(column: np.ndarray, group: np.ndarray, stream: int, positive: bool) -> np.ndarray:
    seen = np.flatnonzero(~np.isnan(column))
    ties = values, counts, index = ties_of(column[seen])
    if len(values) in (1, len(seen)):
        return column
    rng = np.random.default_rng(stream)
    tied = rng.permutation(np.flatnonzero(counts[index] > 1))  # so that no other column predicts the places
    keys = group[seen].astype(np.int64) * len(values) + index
    tied = tied[np.argsort(keys[tied], kind="stable")]
    cells, first, sizes = np.unique(keys[tied], return_index=True, return_counts=True)
    cell = np.repeat(np.arange(len(cells)), sizes)
    # A group's ties take evenly spaced quantiles, which add less noise than independent draws.
    quantile = (np.arange(len(tied)) - first[cell] + rng.random(len(tied))) / sizes[cell]

    at, reach = cells % len(values), intervals_of(values)
    if positive:
        reach[0] = np.minimum(reach[0], values / 2)
    tally = _Tally(ties, reach, np.sort(keys), cells, sizes >= OWN_ROWS)
    heap_steps, heaped = heaps_of(ties, reach.sum(axis=0))
    share, spread = heaped[at][cell], column.copy()
    for rows, (below, above), part in (
        (quantile >= share, reach[:, at], (quantile - share) / (1 - share)),
        (quantile < share, [heap_steps[at] / 2] * 2, quantile / np.maximum(share, 1e-9)),
    ):
        if rows.any():
            below = np.minimum(below, values[at] / 2) if positive else below
            low, width, own = values[at] - below, below + above, cell[rows]
            around = tally.around(low, width)
            places = _place(part[rows], *_edge_densities(around)[:, own])
            if (alone := (around[2] > ALONE * (around[1] + around[3]))[own]).any():
                from scipy import special  # slow to import, and seldom needed

                places[alone] = np.clip(0.5 + special.ndtri(part[rows][alone]) / 10, 0, 1)
            spread[seen[tied[rows]]] = low[own] + width[own] * places
    return spread


class _Tally(NamedTuple):
    """A cell is a value in a group, and a key numbers one. A cell counts its `own` group's rows, or all."""

    ties: Ties
    reach: np.ndarray
    sorted_keys: np.ndarray
    cells: np.ndarray
    own: np.ndarray

    def around(self, low: np.ndarray, width: np.ndarray) -> np.ndarray:
        """The rows in each cell's interval and in two more on each side, as [5, cell]."""
        values, counts, _ = self.ties
        ends = np.maximum.accumulate(
            np.column_stack([values - self.reach[0], values + self.reach[1]]).ravel()
        )
        passed = np.interp(low + np.arange(-2, 4)[:, None] * width, ends, np.arange(1, len(ends) + 1) // 2)
        whole = np.minimum(passed.astype(np.int64), len(values) - 1) + np.arange(2)[:, None, None]
        below = np.append(0, counts.cumsum())[whole]
        group_start = (self.cells - self.cells % len(values))[self.own]
        below[..., self.own] = np.searchsorted(self.sorted_keys, group_start + whole[..., self.own])
        return np.diff(below[0] + (passed - whole[0]) * (below[1] - below[0]), axis=0)


def _edge_densities(counts: np.ndarray) -> np.ndarray:
    """The density at the two ends of the middle interval, over its mean there.

    The logarithms of the counts are interpolated, with no more curvature than both sides of an end show.
    """
    logs = np.log(counts + 0.5)
    bends = 2 * logs[1:-1] - logs[:-2] - logs[2:]
    ends = (logs[1:3] + logs[2:4]) / 2 + np.clip(np.minimum(bends[:-1], bends[1:]), 0, 3) / 6
    densities = np.exp(ends - logs[2])
    return densities / np.maximum(densities.sum(axis=0) / 3, 1)


def _place(quantile: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """From 0 to 1, under the parabola with these ends: a mixture of Beta(1, 3), (2, 2) and (3, 1)."""
    first, last = left / 3, right / 3
    middle = np.clip((quantile - first) / np.maximum(1 - first - last, 1e-12), 0, 1)
    return np.select(
        [quantile < first, quantile > 1 - last],
        [1 - np.cbrt(1 - quantile / first), np.cbrt(1 - (1 - quantile) / last)],
        0.5 + np.sin(np.arcsin(2 * middle - 1) / 3),
    )
