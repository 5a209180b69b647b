"""What the likelihoods of several value columns share."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.model.units import Scaling

SIMULATED_COLUMNS = 3  # unless a list among the settings says otherwise
SIMULATED_GAPS = 0.15


def table_of(data: Dataset) -> np.ndarray:
    """As [row, column]."""
    return data.y.reshape(len(data), -1)


def names_of(data: Dataset) -> np.ndarray:
    return np.array(["y"]) if data.columns is None else data.columns


def refuse_empty_columns(data: Dataset) -> None:
    for column in names_of(data)[np.isnan(table_of(data)).all(axis=0)][:1]:
        raise InputError(f"the column {column} has no values")


def scaling_of(data: Dataset) -> Scaling:
    each = [Scaling.of(column[~np.isnan(column)]) for column in table_of(data).T]
    return Scaling(*np.transpose([astuple(one) for one in each]))


def patterns_of(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of `seen`, and the number of each row among them."""
    if (seen == seen[0]).all():  # as on a grid
        return seen[:1], np.zeros(len(seen), int)
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    _, first, numbers = np.unique(
        packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
    )
    return seen[first], numbers


def each_pattern(table: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The numbers of some rows, and which columns they all have."""
    patterns, numbers = patterns_of(~np.isnan(table))
    rows = np.split(np.argsort(numbers, kind="stable"), np.bincount(numbers).cumsum()[:-1])
    return zip(rows, patterns, strict=True)


def single_entries(data: Dataset, likelihood: str) -> tuple[np.ndarray, np.ndarray]:
    """The column and the value of each row's one entry."""
    table = table_of(data)
    if ((seen := ~np.isnan(table)).sum(axis=1) > 1).any():
        raise InputError(f"{likelihood} has a distribution function for one column at a time")
    column = seen.argmax(axis=1)
    return column, table[np.arange(len(table)), column]


def with_gaps(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Simulated rows, less some entries at random."""
    gaps = rng.random(y.shape) < SIMULATED_GAPS
    gaps[0] = gaps[gaps.all(axis=1)] = False  # no column or row may be empty
    return np.where(gaps, np.nan, y)
