"""A data set cut into blocks of rows, so that no array grows with rows times states or atoms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpubnp.data.dataset import ARRAYS, Dataset, from_arrays, to_arrays


class Rows(NamedTuple):
    """A row is what gets a label: an observation, or a unit within a group."""

    numbers: np.ndarray  # among all rows, which are in order of first appearance
    group: np.ndarray
    data: Dataset


def row_groups(data: Dataset) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's group, and each observation's row if they differ."""
    if data.unit_index is None:
        return data.group_index, None
    pairs = data.unit_index.astype(np.int64) * len(data.groups) + data.group_index
    _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
    return data.group_index[np.sort(first)], np.argsort(np.argsort(first))[inverse]


def row_blocks(data: Dataset, most_rows: int, most_groups: int | None = None) -> Iterator[Rows]:
    """Within and across blocks, the rows are sorted by group."""
    group, row_of_observation = row_groups(data)
    order = np.argsort(group, kind="stable")
    observations, bounds = order, np.arange(len(order) + 1)
    if row_of_observation is not None:
        place = np.argsort(order)[row_of_observation]
        observations, bounds = np.argsort(place, kind="stable"), np.append(0, np.bincount(place).cumsum())
    group, first = group[order], 0
    while first < len(order):
        end = int(np.searchsorted(group, int(group[first]) + (most_groups or len(data.groups))))
        end = min(end, first + most_rows)
        yield Rows(
            order[first:end], group[first:end], subset(data, observations[bounds[first] : bounds[end]])
        )
        first = end


def subset(data: Dataset, observations: np.ndarray) -> Dataset:
    arrays = to_arrays(data).items()
    return from_arrays({k: v[observations] if ARRAYS[k][0] == "observation" else v for k, v in arrays})
