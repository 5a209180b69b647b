"""Sorts a data set's rows by group, and cuts them into the pieces that tasks take."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

# These fix the order of sums, so a change to them changes the draws.
TILE_ROWS = 2048
LARGE_GROUP_ROWS = 128  # such a group's counts come from its tiles' sizes, with no pass over its rows
BLOCK_GROUPS = 256


@dataclass(frozen=True)
class Layout:
    order: np.ndarray  # the input row at each sorted position
    group_start: np.ndarray
    tile_start: np.ndarray
    block_start: np.ndarray

    @classmethod
    def of(cls, row_group: np.ndarray) -> "Layout":
        group_start = np.concatenate([[0], np.cumsum(np.bincount(row_group))])
        n_groups = len(group_start) - 1
        block_start = np.append(np.arange(0, n_groups, BLOCK_GROUPS), n_groups)
        return cls(_shuffled_within(row_group), group_start, _tiles(group_start.tolist()), block_start)

    @property
    def n_rows(self) -> int:
        return len(self.order)

    @property
    def n_groups(self) -> int:
        return len(self.group_start) - 1

    @property
    def group_sizes(self) -> np.ndarray:
        return np.diff(self.group_start)

    @property
    def first_tile(self) -> np.ndarray:
        """Of each group."""
        return np.searchsorted(self.tile_start, self.group_start[:-1], side="right") - 1


def _shuffled_within(row_group: np.ndarray) -> np.ndarray:
    """The warm-up predicts rows from earlier ones, which must learn nothing from a table sorted by value."""
    bits = np.arange(len(row_group), dtype=np.uint32)
    for odd in (0x9E3779B1, 0x85EBCA6B):  # each step is one to one, so there are no ties
        bits *= np.uint32(odd)
        bits ^= bits >> 15
    return np.argsort(row_group.astype(np.int64) << 32 | bits)


def _tiles(group_start: list[int]) -> np.ndarray:
    starts: list[int] = []
    is_open = False
    for begin, end in pairwise(group_start):
        if end - begin >= LARGE_GROUP_ROWS:
            starts += range(begin, end, TILE_ROWS)
            is_open = False
        elif not is_open or end - starts[-1] > TILE_ROWS:
            starts.append(begin)
            is_open = True
    return np.array([*starts, group_start[-1]])
