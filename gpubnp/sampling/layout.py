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
        return cls(
            np.argsort(row_group, kind="stable"), group_start, _tiles(group_start.tolist()), block_start
        )

    @property
    def n_rows(self) -> int:
        return len(self.order)

    @property
    def n_groups(self) -> int:
        return len(self.group_start) - 1

    @property
    def group_sizes(self) -> np.ndarray:
        return np.diff(self.group_start)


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
