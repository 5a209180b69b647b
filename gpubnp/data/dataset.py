"""Observations in groups."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpubnp.data.arrays import expand_counts, is_one_array_per_group, join_groups, to_values
from gpubnp.data.covariates import Covariates, Term, covariates_of, design_of, own_covariates, terms_of
from gpubnp.data.labels import Labels, own_labels, sorted_codes
from gpubnp.errors import InputError, warn
from gpubnp.limits import MAX_COLUMNS, MAX_GROUPS, MAX_MAGNITUDE, refuse_past

# The arrays that make up a data set, with their dimensions in a store.
_FITTED = {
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
_NAMES = ("source", "value_name", "group_name")  # each a text, stored as an array of one
# These say where the data came from. No draw depends on them, so the fingerprint leaves them out.
_DESCRIPTIVE = {
    "covariate_centres": ("covariate",),
    "covariate_terms": ("covariate", "term_part"),
    **dict.fromkeys(_NAMES, ("name",)),
}
ARRAYS: dict[str, tuple[str, ...]] = {**_FITTED, **_DESCRIPTIVE}


@dataclass(frozen=True)
class Places:
    """How a message names the rows of the input: "line 7" of a file, or "index 5" of an array."""

    word: str = "index"
    numbers: np.ndarray | None = None

    def __getitem__(self, row: int | np.integer) -> str:
        return f"{self.word} {row if self.numbers is None else self.numbers[row]}"

    def of_rows(self, rows: np.ndarray) -> "Places":
        return Places(self.word, rows if self.numbers is None else self.numbers[rows])


class Dataset:
    """Values `y`, one or a row of them for each observation, and each observation's `group`.

    With no `group`, `y` may be a list or a dict with an array for each group. `unit` names the subject that
    an observation repeats. Text values are kept as `categories`, which `y` then indexes. Groups and units
    are numbered in order of first appearance.

    A row that lacks its group, its unit, a covariate or all its values is dropped with a warning;
    `row_index` then gives each observation's position in the input, from 0.

    A text covariate is a factor: it becomes an indicator such as `sex[male]` for each level but the first
    in sorted order, and `covariate_terms` has each column's covariate, level and baseline. `centre` takes
    each column's mean from it, and keeps it in `covariate_centres`. `source`, `value_name` and `group_name`
    name the file and the columns, where they are known.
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
    covariate_centres: np.ndarray | None = None
    covariate_terms: np.ndarray | None = None
    source: str | None = None
    value_name: str | None = None
    group_name: str | None = None
    _places = Places()

    def __init__(
        self,
        y: ArrayLike | Mapping[Any, ArrayLike],
        group: ArrayLike | None = None,
        *,
        unit: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        columns: Sequence[str] | None = None,
        centre: bool = False,
    ) -> None:
        given: Any = y
        labels: Any = group
        if group is None and columns is None and is_one_array_per_group(y):
            given, labels = join_groups(y)
        if columns is None and hasattr(y, "columns"):
            columns = [str(name) for name in y.columns]
        self._fill(to_values(given), labels, unit, covariates, columns, centre)
        self.group_name = _name_of(group)
        if self.y.ndim == 1:
            self.value_name = _name_of(y) if columns is None else str(columns[0])

    @classmethod
    def from_counts(
        cls, counts: ArrayLike, *, groups: ArrayLike | None = None, values: ArrayLike | None = None
    ) -> "Dataset":
        """From how often each group (a row) has each value (a column), for the likelihood `observed`.

        `groups` and `values` name the rows and columns. They default to a data frame's own, or to 0, 1, ...
        """
        return cls(*expand_counts(counts, groups, values))

    def _fill(
        self, values: np.ndarray | Labels, group: Any, unit: Any, covariates: Any, columns: Any, centre: bool
    ) -> None:
        n = len(values.codes if isinstance(values, Labels) else values)
        groups = Labels(np.zeros(n, np.int32), np.array(["all"])) if group is None else group
        groups = own_labels("group", groups, n)
        units = None if unit is None else own_labels("unit", unit, n)
        lacks = groups.codes < 0 if units is None else (groups.codes < 0) | (units.codes < 0)
        names = _column_names(values.codes if isinstance(values, Labels) else values, columns)
        if isinstance(values, Labels):
            lacks |= (values.codes < 0).reshape(n, -1).all(axis=1)
        else:
            self._refuse_extremes(values, names)
            lacks |= np.isnan(values).reshape(n, -1).all(axis=1)
        given = {} if covariates is None else own_covariates(covariates, n)
        for name, column in given.items():
            if not isinstance(column, Labels):
                self._refuse_extremes(column, np.array([name]))
            lacks |= column.codes < 0 if isinstance(column, Labels) else np.isnan(column)

        rows = self._drop(lacks)
        if isinstance(values, Labels) and values.codes.ndim == 2:
            (self.y, self.categories), self.columns = sorted_codes(values.codes[rows], values.names), names
        elif isinstance(values, Labels):
            codes, self.categories = values.of_rows(rows)
            self.y = codes.astype(float)
        else:
            self.y, self.columns = values[rows], names if values.ndim == 2 else None
        self.group_index, self.groups = groups.of_rows(rows)
        refuse_past("groups", len(self.groups), MAX_GROUPS)
        if units is not None:
            self.unit_index, self.units = units.of_rows(rows)
        kept = {k: v.of_rows(rows) if isinstance(v, Labels) else v[rows] for k, v in given.items()}
        self._fill_covariates(kept, centre)

    def _fill_covariates(self, covariates: Covariates, centre: bool) -> None:
        if not isinstance(centre, bool | np.bool_):
            raise InputError(f"centre must be True or False, not {centre!r:.60}")
        if not covariates:
            if centre:
                raise InputError("there are no covariates to centre")
            return
        terms = terms_of(covariates)
        self.covariates = design_of(covariates, terms)
        self.covariate_names = np.array([term.name for term in terms])
        if any(term.level for term in terms):
            self.covariate_terms = np.array(terms)
        if centre:
            constant = np.ptp(self.covariates, axis=0) == 0  # whose mean may be off in its last digit
            self.covariate_centres = np.where(constant, self.covariates[0], self.covariates.mean(axis=0))
            self.covariates -= self.covariate_centres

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


def _name_of(column: Any) -> str | None:
    """That of a series of pandas or polars."""
    name = getattr(column, "name", None)
    return name if isinstance(name, str) and name else None


def from_table(
    values: np.ndarray | Labels,
    columns: Sequence[str],
    group: Labels | None,
    unit: Labels | None,
    covariates: Covariates,
    centre: bool,
    places: Places,
    rows: np.ndarray | None = None,
) -> Dataset:
    """`rows` has each observation's row of the table, if a row holds several."""
    data = Dataset.__new__(Dataset)
    data._places = places if rows is None else places.of_rows(rows)
    data._fill(values, group, unit, covariates, columns, centre)
    if rows is not None:
        data._places, data.row_index = places, rows if data.row_index is None else rows[data.row_index]
    data.value_name = columns[0] if len(columns) == 1 else None
    return data


def with_covariates_of(fitted: Dataset, new: Dataset) -> Dataset:
    """`new`, whose covariates are found by name and get the order, the levels and the centres of `fitted`."""
    if fitted.covariates is None:
        return new
    given: Covariates = {}
    if new.covariates is not None:
        centres = 0.0 if new.covariate_centres is None else new.covariate_centres
        given = covariates_of(new.covariates + centres, _terms(new))
    design = design_of(given, _terms(fitted))
    if fitted.covariate_centres is not None:
        design -= fitted.covariate_centres
    arrays = {name: array for name, array in to_arrays(new).items() if "covariate" not in ARRAYS[name]}
    arrays |= {name: array for name, array in to_arrays(fitted).items() if "covariate" in ARRAYS[name]}
    return from_arrays(arrays | {"covariates": design})


def _terms(data: Dataset) -> list[Term]:
    if data.covariate_terms is None:
        return [Term(name) for name in np.asarray(data.covariate_names).tolist()]
    return [Term(*parts) for parts in data.covariate_terms.tolist()]


def place_of(data: Dataset, observation: int | np.integer) -> str:
    """Where an observation stood in the input, for a message: "line 7" or "index 5"."""
    return data._places[observation if data.row_index is None else data.row_index[observation]]


def label_names(data: Dataset, values: np.ndarray) -> np.ndarray:
    """Entries of `data.y` as labels: text, or else numbers, which are whole if they all can be."""
    if data.categories is not None:
        return data.categories[values.astype(int)]
    whole = (values == np.round(values)).all() and np.abs(values).max(initial=0) <= 2**53
    return values.astype(np.int64) if whole else values


def to_arrays(data: Dataset) -> dict[str, np.ndarray]:
    return {name: np.atleast_1d(array) for name in ARRAYS if (array := getattr(data, name)) is not None}


def from_arrays(arrays: Mapping[str, Any]) -> Dataset:
    """The inverse of `to_arrays`. Nothing is checked or renumbered, and a group may have no rows."""
    data = Dataset.__new__(Dataset)
    vars(data).update(
        {name: str(arrays[name][0]) if name in _NAMES else arrays[name] for name in ARRAYS if name in arrays}
    )
    return data


def fingerprint(data: Dataset) -> str:
    digest = hashlib.sha256()
    for name, array in to_arrays(data).items():
        if name in _DESCRIPTIVE:
            continue
        digest.update(f"{name}{array.shape}".encode())
        digest.update(repr(array.tolist()).encode() if array.dtype.kind in "UTO" else array.tobytes())
    return digest.hexdigest()
