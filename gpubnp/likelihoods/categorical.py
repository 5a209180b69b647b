"""Columns of labels, independent given the cluster (kernels/likelihoods/categorical.cu)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpubnp.data.dataset import Dataset, label_names
from gpubnp.distributions import Gamma
from gpubnp.errors import InputError
from gpubnp.likelihoods.columns import names_of, refuse_empty_columns, single_entries, table_of, with_gaps
from gpubnp.model.component import State
from gpubnp.model.hyperparameters import HyperValue, hyper
from gpubnp.model.likelihood import Encoding, Likelihood

MOST_LEVELS = 100  # of a column
MOST_CELLS = 250_000_000  # rows times the levels of all columns; each is a feature of 8 bytes
SIMULATED_LEVELS = (2, 2, 2, 3, 3, 4)  # of each column
LEAST_CHANCE = 1e-38  # float32 stores a smaller one as zero


@dataclass(frozen=True, kw_only=True, repr=False)
class Categorical(Likelihood):
    """The latent class model: in each column, an atom has Dirichlet(a0) chances of the labels seen there.

    A level is a label of a column. A state has the `level_column` and the `level_value` of each, in order.
    """

    a0: HyperValue = hyper(Gamma(2, 2))

    name, struct, kernel, support = "categorical", "Categorical", "categorical", "labels"
    takes_columns = takes_missing = takes_text = True

    def check_data(self, data: Dataset) -> None:
        super().check_data(data)
        refuse_empty_columns(data)
        sizes = np.bincount(levels_of(data)["level_column"])
        if sizes.max() > MOST_LEVELS:
            found = f"{names_of(data)[sizes.argmax()]} has {sizes.max():,}"
            raise InputError(f"categorical takes up to {MOST_LEVELS} labels in a column, but {found}")
        if len(data) * sizes.sum() > MOST_CELLS:
            raise InputError(
                f"categorical takes up to {MOST_CELLS:,} pairs of a row and a column's label, "
                f"but there are {len(data):,} rows and {sizes.sum():,} labels"
            )

    def encode(self, data: Dataset) -> Encoding:
        levels = levels_of(data)
        column, row_level = levels["level_column"], _row_levels(levels, data)
        features = row_level[column] == np.arange(len(column))[:, None]
        start, free = (
            np.searchsorted(column, np.arange(len(row_level) + 1)),
            np.flatnonzero(np.diff(column) == 0),
        )
        before = np.append(0, features.sum(axis=1).cumsum())
        values = {
            "n_columns": len(row_level),
            "n_levels": len(column),
            "n_coordinates": len(free),
            "column_start": start,
            "row_level": row_level,
            "log_uniform": self.log_predictive(levels, data),
            "coordinate_column": column[free],
            "coordinate_rows": before[start[column[free] + 1]] - before[free],
        }
        names = zip(names_of(data)[column], label_names(data, levels["level_value"]), strict=True)
        coordinates = {"level": [f"{name}={label}" for name, label in names]}
        return Encoding(
            data.group_index,
            features.astype(float),
            len(column),
            values,
            coordinates=coordinates,
            constants=levels,
        )

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        logs = np.log(np.maximum(state["chance"], LEAST_CHANCE), dtype=float)
        logs = np.column_stack([logs, np.full(len(logs), -np.inf), np.zeros(len(logs))])
        total = np.zeros((len(logs), len(data)))
        for levels in _row_levels(state, data):
            total += logs[:, levels]
        return total

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        return self.log_density(_uniform(state), data)[0]

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        if data.categories is not None:
            raise InputError("labels that are text have no order; density() gives the chance of each")
        column, y = single_entries(data, self.name)
        below = (state["level_column"][:, None] == column) & (state["level_value"][:, None] <= y)
        return state["chance"].astype(float) @ below

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        return self.cdf(_uniform(state), data)[0]

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        sizes = np.bincount(state["level_column"])
        return {"chance": np.hstack([rng.dirichlet(np.full(size, state["a0"]), n_atoms) for size in sizes])}

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        return _values(state, atoms, rng).reshape(data.y.shape)

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng) | {
            "level_column": np.repeat(np.arange(len(SIMULATED_LEVELS)), SIMULATED_LEVELS),
            "level_value": np.concatenate([np.arange(float(size)) for size in SIMULATED_LEVELS]),
        }
        drawn |= self.draw_atoms(drawn, labels.max() + 1, 1, rng)
        return Dataset(with_gaps(_values(drawn, labels, rng), rng), group), drawn


def levels_of(data: Dataset) -> dict[str, np.ndarray]:
    """The entries of `data.y` that each column has, in increasing order."""
    values = [np.unique(column[~np.isnan(column)]) for column in table_of(data).T]
    column = np.repeat(np.arange(len(values)), [len(own) for own in values])
    return {"level_column": column, "level_value": np.concatenate(values)}


def _columns(state: State) -> Iterator[slice]:
    """The levels of each."""
    ends = np.bincount(state["level_column"]).cumsum().tolist()
    return map(slice, [0, *ends], ends)


def _row_levels(state: State, data: Dataset) -> np.ndarray:
    """As [column, row]: -1 where the entry is missing, and -2 where it is no level of its column."""
    table = table_of(data).T
    found = np.empty(table.shape, np.int32)
    for p, own in enumerate(_columns(state)):
        values = state["level_value"][own]
        place = np.minimum(np.searchsorted(values, table[p]), len(values) - 1)
        found[p] = np.where(values[place] == table[p], own.start + place, -2)
    return np.where(np.isnan(table), -1, found)


def _uniform(state: State) -> State:
    """One atom, whose chances are the base measure's means."""
    column = state["level_column"]
    chance = 1 / np.bincount(column)[None, column]
    return {"level_column": column, "level_value": state["level_value"], "chance": chance}


def _values(state: State, atoms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    columns = []
    for own in _columns(state):
        cumulative = state["chance"][:, own].cumsum(axis=1)[atoms]
        passed = cumulative[:, :-1] < rng.random((len(atoms), 1)) * cumulative[:, -1:]
        columns.append(state["level_value"][own][passed.sum(axis=1)])
    return np.column_stack(columns)
