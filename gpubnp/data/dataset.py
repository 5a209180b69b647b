"""Observations in groups."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpubnp.data.arrays import expand_counts, is_one_array_per_group, join_groups, to_numbers, to_values
from gpubnp.data.labels import Labels, own_labels
from gpubnp.errors import InputError, warn
from gpubnp.limits import MAX_COLUMNS, MAX_GROUPS, MAX_MAGNITUDE, refuse_past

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
    "row_index": ("observation",),
}


@dataclass(frozen=True)
class Places:
    """How a message names the rows of the input: "line 7" of a file, or "index 5" of an array."""

    word: str = "index"
    numbers: np.ndarray | None = None

    def __getitem__(self, row: int | np.integer) -> str:
        return f"{self.word} {row if self.numbers is None else self.numbers[row]}"


class Dataset:
    """Values `y`, one or a row of them for each observation, and each observation's `group`.

    With no `group`, `y` may be a list or a dict with an array for each group. `unit` names the subject that
    an observation repeats. Text values are kept as `categories`, which `y` then indexes. Groups and units
    are numbered in order of first appearance.

    A row that lacks its group, its unit, a covariate or all its values is dropped with a warning;
    `row_index` then gives each observation's position in the input, from 0.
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
    row_index: np.ndarray | None = None
    _places = Places()

    def __init__(
        self,
        y: ArrayLike | Mapping[Any, ArrayLike],
        group: ArrayLike | None = None,
        *,
        unit: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        given: Any = y
        labels: Any = group
        if group is None and columns is None and is_one_array_per_group(y):
            given, labels = join_groups(y)
        if columns is None and hasattr(y, "columns"):
            columns = [str(name) for name in y.columns]
        self._fill(to_values(given), labels, unit, covariates, columns)

    @classmethod
    def from_counts(
        cls, counts: ArrayLike, *, groups: ArrayLike | None = None, values: ArrayLike | None = None
    ) -> "Dataset":
        """From how often each group (a row) has each value (a column), for the likelihood `observed`.

        `groups` and `values` name the rows and columns. They default to a data frame's own, or to 0, 1, ...
        """
        return cls(*expand_counts(counts, groups, values))

    def _fill(
        self, values: np.ndarray | Labels, group: Any, unit: Any, covariates: Any, columns: Any
    ) -> None:
        n = len(values.codes if isinstance(values, Labels) else values)
        groups = Labels(np.zeros(n, np.int32), np.array(["all"])) if group is None else group
        groups = own_labels("group", groups, n)
        units = None if unit is None else own_labels("unit", unit, n)
        lacks = groups.codes < 0 if units is None else (groups.codes < 0) | (units.codes < 0)
        if isinstance(values, Labels):
            lacks |= values.codes < 0
        else:
            names = _column_names(values, columns)
            self._refuse_extremes(values, names)
            lacks |= np.isnan(values).reshape(n, -1).all(axis=1)
        if covariates is not None and (design := _design(covariates, n)) is not None:
            self.covariates, self.covariate_names = design
            self._refuse_extremes(*design)
            lacks |= np.isnan(self.covariates).any(axis=1)

        rows = self._drop(lacks)
        if isinstance(values, Labels):
            codes, self.categories = values.of_rows(rows)
            self.y = codes.astype(float)
        else:
            self.y, self.columns = values[rows], names if values.ndim == 2 else None
        self.group_index, self.groups = groups.of_rows(rows)
        refuse_past("groups", len(self.groups), MAX_GROUPS)
        if units is not None:
            self.unit_index, self.units = units.of_rows(rows)
        if self.covariates is not None:
            self.covariates = self.covariates[rows]

    def _refuse_extremes(self, values: np.ndarray, names: np.ndarray) -> None:
        table = values.reshape(len(values), -1)
        if (huge := np.abs(table) > MAX_MAGNITUDE).any():
            row, column = np.argwhere(huge)[0]
            value = table[row, column]
            cause = (
                "infinite" if np.isinf(value) else f"{value:g}, past the limit of {MAX_MAGNITUDE:g} in size"
            )
            raise InputError(f"at {self._places[row]}, {names[column]} is {cause}")
        largest = np.fmax.reduce(np.abs(table), axis=0)
        if (tiny := (largest > 0) & (largest < 1 / MAX_MAGNITUDE)).any():
            limit = f"the limit of {1 / MAX_MAGNITUDE:g} in size"
            raise InputError(f"all of {names[tiny.argmax()]} is below {limit}; give it in smaller units")

    def _drop(self, lacks: np.ndarray) -> np.ndarray | slice:
        if not lacks.any():
            return slice(None)
        if lacks.all():
            raise InputError(f"no rows are left, since each of the {len(lacks):,} has a missing value")
        first, count = self._places[lacks.argmax()], int(lacks.sum())
        rows = f"{count:,} rows with a missing value (the first at {first})"
        warn(f"dropped {rows if count > 1 else f'1 row with a missing value ({first})'}")
        self.row_index = np.flatnonzero(~lacks)
        return self.row_index

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        groups = "1 group" if len(self.groups) == 1 else f"{len(self.groups):,} groups"
        return f"<Dataset of {len(self):,} observation{'s' * (len(self) != 1)} in {groups}>"


def _column_names(values: np.ndarray, columns: Sequence[str] | None) -> np.ndarray:
    width = values[0].size
    refuse_past("value columns", width, MAX_COLUMNS)
    if columns is None:
        columns = ["y"] if values.ndim == 1 else [f"y{i + 1}" for i in range(width)]
    names = np.array(columns, dtype=str)
    if names.shape != (width,):
        raise InputError(f"columns must have a name for each of the {width:,} columns of y")
    return names


def _design(covariates: Any, n_rows: int) -> tuple[np.ndarray, np.ndarray] | None:
    if not isinstance(covariates, Mapping) and not hasattr(covariates, "columns"):
        raise InputError("covariates must be a data frame, or a dict of arrays by name")
    names = list(getattr(covariates, "columns", covariates))
    refuse_past("covariates", len(names), MAX_COLUMNS)
    columns = [to_numbers(f"the covariate {name}", covariates[name]) for name in names]
    for name, column in zip(names, columns, strict=True):
        if column.shape != (n_rows,):
            raise InputError(
                f"the covariate {name} must have {n_rows:,} values, not the shape {column.shape}"
            )
    return (np.column_stack(columns), np.array(names, dtype=str)) if names else None


def from_table(
    values: np.ndarray | Labels,
    columns: Sequence[str],
    group: Labels | None,
    unit: Labels | None,
    covariates: Mapping[str, np.ndarray],
    places: Places,
) -> Dataset:
    data = Dataset.__new__(Dataset)
    data._places = places
    data._fill(values, group, unit, covariates, columns)
    return data


def place_of(data: Dataset, observation: int | np.integer) -> str:
    """Where an observation stood in the input, for a message: "line 7" or "index 5"."""
    return data._places[observation if data.row_index is None else data.row_index[observation]]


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
