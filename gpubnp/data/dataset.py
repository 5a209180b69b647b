"""Observations in groups."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpubnp.errors import InputError

# The arrays that make up a data set, with their dimensions in a store.
ARRAYS = {
    "y": ("observation", "column"),
    "group_index": ("observation",),
    "groups": ("group",),
    "columns": ("column",),
    "categories": ("category",),
    "unit_index": ("observation",),
    "units": ("unit",),
    "covariates": ("observation", "covariate"),
    "covariate_names": ("covariate",),
}


class Dataset:
    """Values `y`, one or a row of them for each observation, and each observation's `group`.

    `unit` names the subject that an observation repeats. Text values are kept as `categories`, which `y`
    then indexes. Groups and units are numbered in order of first appearance.
    """

    y: np.ndarray
    group_index: np.ndarray
    groups: np.ndarray
    columns: np.ndarray | None = None
    categories: np.ndarray | None = None
    unit_index: np.ndarray | None = None
    units: np.ndarray | None = None
    covariates: np.ndarray | None = None
    covariate_names: np.ndarray | None = None

    def __init__(
        self,
        y: ArrayLike,
        group: ArrayLike | None = None,
        *,
        unit: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        values = np.asarray(y)
        if values.ndim not in (1, 2) or values.size == 0:
            raise InputError(f"y must have one or more rows of values, but its shape is {values.shape}")
        if values.dtype.kind in "UT" and values.ndim == 1:
            values, self.categories = _number("y", values, len(values))
        self.y = np.array(values, dtype=float)
        if np.isinf(self.y).any():
            raise InputError(f"y is infinite at index {np.argwhere(np.isinf(self.y))[0, 0]}")
        n = len(self.y)
        self.group_index, self.groups = _number("group", np.full(n, "all") if group is None else group, n)
        if self.y.ndim == 2:
            self.columns = np.array(columns or [f"y{i + 1}" for i in range(self.y.shape[1])], dtype=str)
        if unit is not None:
            self.unit_index, self.units = _number("unit", unit, n)
        if covariates:
            self.covariates = np.column_stack([np.asarray(x, dtype=float) for x in covariates.values()])
            self.covariate_names = np.array(list(covariates), dtype=str)

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        return f"<Dataset of {len(self):,} observations in {len(self.groups):,} groups>"


def _number(name: str, labels: ArrayLike, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Each label's number, and the distinct labels in order of first appearance."""
    array = np.asarray(labels)
    if array.shape != (n,):
        raise InputError(
            f"{name} must have a label for each of the {n:,} rows, but its shape is {array.shape}"
        )
    if array.dtype.kind not in "iu":
        array = array.astype(str)
    distinct, first, inverse = np.unique(array, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order).astype(np.int32)[inverse], distinct[order]


def to_arrays(data: Dataset) -> dict[str, np.ndarray]:
    return {name: array for name in ARRAYS if (array := getattr(data, name)) is not None}


def from_arrays(arrays: Mapping[str, Any]) -> Dataset:
    """The inverse of `to_arrays`. Nothing is checked or renumbered, and a group may have no rows."""
    data = Dataset.__new__(Dataset)
    vars(data).update({name: arrays[name] for name in ARRAYS if name in arrays})
    return data


def fingerprint(data: Dataset) -> str:
    digest = hashlib.sha256()
    for name, array in to_arrays(data).items():
        digest.update(f"{name}{array.shape}".encode())
        digest.update(repr(array.tolist()).encode() if array.dtype.kind in "UTO" else array.tobytes())
    return digest.hexdigest()
