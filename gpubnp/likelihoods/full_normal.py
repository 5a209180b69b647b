"""Several columns, with a covariance matrix for each cluster (kernels/likelihoods/full_normal.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from gpubnp.data.dataset import Dataset
from gpubnp.distributions import Distribution, Gamma
from gpubnp.errors import InputError
from gpubnp.likelihoods.columns import (
    SIMULATED_COLUMNS,
    each_pattern,
    names_of,
    refuse_empty_columns,
    scaling_of,
    single_entries,
    table_of,
    with_gaps,
)
from gpubnp.likelihoods.gaussian import normal_cdf
from gpubnp.model.component import State
from gpubnp.model.hyperparameters import REAL, Hyper, HyperValue, hyper
from gpubnp.model.likelihood import Encoding, Likelihood
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling, Unit
from gpubnp.model.vectors import VectorValue, law_tables, listed_size, vector_hyper

MOST_COLUMNS = 24  # as in full_normal.cuh
LEAST_CHI_SQUARE = 1e-20  # as in full_normal.cu
EXTRA_DF = 1  # over the number of columns, which makes each correlation uniform


@dataclass(frozen=True, kw_only=True, repr=False)
class FullNormal(Likelihood):
    """y ~ N(mean, covariance), covariance ~ InvWishart(df, diag(scale)), mean ~ N(m0, covariance / k0)."""

    m0: VectorValue = vector_hyper(0.0, "column", "location", REAL)
    k0: HyperValue = hyper(Gamma(1, 10))
    df: HyperValue = hyper(1.0 + EXTRA_DF)
    scale: VectorValue = vector_hyper(Gamma(1, 1), "column", "variance")

    name, struct, kernel = "full_normal", "FullNormal", "full_normal"
    array_units: ClassVar[Mapping[str, Unit]] = {"mean": "location", "covariance": "covariance"}
    takes_columns = takes_missing = True
    narrows_by = "scale"

    def check_data(self, data: Dataset) -> None:
        super().check_data(data)
        refuse_empty_columns(data)
        self._hypers(scaling_of(data))

    def _hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        hypers, d = self.hypers(scaling), len(scaling.scale)
        if d > MOST_COLUMNS:
            raise InputError(f"full_normal takes up to {MOST_COLUMNS} value columns, not {d:,}")
        df = Hyper(float(d + EXTRA_DF)) if self.df is None else hypers["df"]
        if (df.value.start_range[1] if isinstance(df.value, Distribution) else df.value) <= d - 1:
            what = "the hyperprior of df must lie mostly" if df.random else "df must be"
            raise InputError(f"{what} above {d - 1}, which is the number of columns less one")
        return hypers | {"df": replace(df, low=max(df.low, d - 1))}

    def hypers_for(self, encoding: Encoding) -> dict[str, Hyper]:
        return self._hypers(encoding.scaling)

    def encode(self, data: Dataset) -> Encoding:
        scaling, names, gaps = scaling_of(data), names_of(data), np.isnan(table_of(data)).T
        y = np.nan_to_num(scaling.standardise(self.values_to_fit(data).reshape(len(data), -1), "location")).T
        first, second = np.tril_indices(len(y))
        values = {
            "n_columns": len(y),
            "n_coordinates": len(y) + len(first),
            "has_gaps": int(gaps.any()),
            "y": y,
            "gaps": (1 << np.arange(len(y))) @ gaps,
            **law_tables(self, scaling),
        }
        features = np.concatenate([y, y[first] * y[second], *([~gaps] if gaps.any() else [])])
        coordinates = {"column": names, "other_column": names}
        return Encoding(data.group_index, features, len(y), values, scaling, coordinates=coordinates)

    def update_steps(self) -> list[Step]:
        return [Step("full_normal_complete"), *super().update_steps()]

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        table, mean, covariance = table_of(data), state["mean"], _definite(state["covariance"])
        result = np.empty((len(mean), len(data)))
        for rows, seen in each_pattern(table):
            root = np.linalg.cholesky(covariance[:, seen][:, :, seen])
            white = np.linalg.inv(root) @ (table[rows][:, seen].T - mean[:, seen, None])
            log_peak = -np.log(np.sqrt(2 * np.pi) * root.diagonal(0, 1, 2)).sum(axis=1, keepdims=True)
            result[:, rows] = log_peak - 0.5 * np.einsum("kpi,kpi->ki", white, white)
        return result

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        (freedom, spread), seen = _predictive(state), ~np.isnan(table_of(data))
        squares = np.nansum((table_of(data) - state["m0"]) ** 2 / spread, axis=1)
        power = (freedom + seen.sum(axis=1)) / 2
        log_peak = special.gammaln(power) - special.gammaln(freedom / 2) - seen @ np.log(np.pi * spread) / 2
        return log_peak - power * np.log1p(squares)

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        column, y = single_entries(data, self.name)
        return normal_cdf(y, state["mean"][:, column], state["covariance"][:, column, column])

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        (freedom, spread), (column, y) = _predictive(state), single_entries(data, self.name)
        return special.stdtr(freedom, (y - state["m0"][column]) / np.sqrt(spread[column] / freedom))

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        d = len(state["scale"])
        bartlett = np.tril(rng.normal(size=(n_atoms, d, d)), -1)
        chi_square = rng.chisquare(state["df"] - np.arange(d), (n_atoms, d))
        bartlett[:, range(d), range(d)] = np.sqrt(np.maximum(chi_square, LEAST_CHI_SQUARE))
        root = np.sqrt(state["scale"])[:, None] * np.linalg.inv(bartlett.transpose(0, 2, 1))
        deviation = np.einsum("kpq,kq->kp", root, rng.normal(size=(n_atoms, d)))
        return {
            "mean": state["m0"] + deviation / np.sqrt(state["k0"]),
            "covariance": root @ root.transpose(0, 2, 1),
        }

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        return _values(state, atoms, rng).reshape(data.y.shape)

    def missing_moments(
        self, state: State, atoms: np.ndarray, data: Dataset
    ) -> tuple[np.ndarray, np.ndarray]:
        table, covariances = table_of(data), _definite(state["covariance"])
        mean, variance = np.array(state["mean"][atoms], float), np.empty(table.shape)
        for rows, seen in each_pattern(table):
            used, own = np.unique(atoms[rows], return_inverse=True)
            order, n_seen = np.argsort(~seen, kind="stable"), int(seen.sum())
            root = np.linalg.cholesky(covariances[np.ix_(used, order, order)])
            slopes = root[:, n_seen:, :n_seen] @ np.linalg.inv(root[:, :n_seen, :n_seen])
            shift, gaps = (table[rows] - mean[rows])[:, seen], np.ix_(rows, ~seen)
            mean[gaps] += np.einsum("ipq,iq->ip", slopes[own], shift)
            variance[gaps] = np.square(root[:, n_seen:, n_seen:]).sum(axis=2)[own]
        return mean[np.isnan(table)], variance[np.isnan(table)]

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        size = listed_size(self) or SIMULATED_COLUMNS
        hypers = self._hypers(Scaling(np.zeros(size), np.ones(size)))
        drawn = {name: one.draw(rng, ()) for name, one in hypers.items()}
        drawn |= self.draw_atoms(drawn, labels.max() + 1, 1, rng)
        return Dataset(with_gaps(_values(drawn, labels, rng), rng), group), drawn


def _definite(covariance: np.ndarray) -> np.ndarray:
    """Rounding may leave a very thin cluster's matrix singular."""
    return covariance * (1 + 1e-13 * np.eye(covariance.shape[-1]))


def _values(state: State, atoms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    root, y = np.linalg.cholesky(_definite(state["covariance"])), np.array(state["mean"][atoms], float)
    for p in range(y.shape[1]):
        y += root[atoms, :, p] * rng.normal(size=(len(atoms), 1))
    return y


def _predictive(state: State) -> tuple[np.ndarray, np.ndarray]:
    """A row under a fresh atom is t. Gives its degrees of freedom, and those times each squared scale."""
    return state["df"] - len(state["scale"]) + 1, state["scale"] * (1 + 1 / state["k0"])
