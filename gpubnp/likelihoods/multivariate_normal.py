"""Several columns, any of which a row may lack (kernels/likelihoods/multivariate_normal.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.distributions import Gamma
from gpubnp.errors import InputError
from gpubnp.likelihoods.columns import (
    SIMULATED_COLUMNS,
    names_of,
    patterns_of,
    refuse_empty_columns,
    scaling_of,
    table_of,
    with_gaps,
)
from gpubnp.likelihoods.gaussian import normal_cdf
from gpubnp.model.component import State
from gpubnp.model.correlation import (
    CorrelationValue,
    correlation_hyper,
    draw_deviations,
    matrix_of,
    pair_names,
    with_size,
)
from gpubnp.model.hyperparameters import REAL, Hyper
from gpubnp.model.likelihood import Encoding, Likelihood
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling, Unit
from gpubnp.model.vectors import VectorValue, law_tables, listed_size, vector_hyper

FEW_GROUPS = 64  # up to which a loop over them is quicker than a sum over the rows


@dataclass(frozen=True, kw_only=True, repr=False)
class MultivariateNormal(Likelihood):
    """y_p ~ N(mean_p, variance_p) in each column p. An atom's means are normal, with correlations rho."""

    variance: VectorValue = vector_hyper(Gamma(3, 3), "column", "variance")
    m0: VectorValue = vector_hyper(0.0, "column", "location", REAL)
    s0: VectorValue = vector_hyper(1.5, "column", "scale")
    rho: CorrelationValue = correlation_hyper()

    name, struct, kernel = "multivariate_normal", "MultivariateNormal", "multivariate_normal"
    array_units: ClassVar[Mapping[str, Unit]] = {"mean": "location"}
    takes_columns = takes_missing = True
    narrows_by = "variance"

    def check_data(self, data: Dataset) -> None:
        super().check_data(data)
        refuse_empty_columns(data)
        self._hypers(scaling_of(data))

    def _hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        return with_size(self.hypers(scaling), len(scaling.scale), "columns")

    def hypers_for(self, encoding: Encoding) -> dict[str, Hyper]:
        return self._hypers(encoding.scaling)

    def encode(self, data: Dataset) -> Encoding:
        scaling, names, seen = scaling_of(data), names_of(data), ~np.isnan(table_of(data)).T
        y = np.nan_to_num(scaling.standardise(self.values_to_fit(data).reshape(len(data), -1), "location")).T
        patterns, row_pattern = patterns_of(seen.T)
        by_group, pairs = _gaps_follow_groups(row_pattern, data), pair_names(names)
        counted = ~seen.all(axis=1) & (not by_group)
        values = {
            "n_columns": len(names),
            "n_pairs": len(pairs),
            "n_patterns": len(patterns),
            "gaps_follow_groups": int(by_group),
            "y": y,
            "seen": seen,
            "row_pattern": row_pattern,
            "pattern_seen": patterns,
            "count_feature": counted * (len(names) - 1 + counted.cumsum()),
            "column_count": seen.sum(axis=1),
            "column_squares": (y * y).sum(axis=1),
            **law_tables(self, scaling),
        }
        features, coordinates = np.concatenate([y, seen[counted]]), {"column": names, "pair": pairs}
        return Encoding(data.group_index, features, len(names), values, scaling, coordinates=coordinates)

    def predictive_steps(self) -> list[Step]:
        return [Step("multivariate_normal_patterns"), *super().predictive_steps()]

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        table, variance = table_of(data), state["variance"]
        seen, total = ~np.isnan(table), np.zeros((len(state["mean"]), len(data)))
        for p in np.flatnonzero(seen.any(axis=0)):
            gaps = np.nan_to_num(table[:, p]) - state["mean"][:, p, None]
            gaps *= gaps
            total -= np.multiply(gaps, seen[:, p] * (0.5 / variance[p]), out=gaps)
        return total - 0.5 * seen @ np.log(2 * np.pi * variance)

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        s0, residuals, result = state["s0"], table_of(data) - state["m0"], np.empty(len(data))
        covariance = np.outer(s0, s0) * matrix_of(state.get("rho", np.empty(0)), len(s0)) + np.diag(
            state["variance"]
        )
        patterns, row_pattern = patterns_of(~np.isnan(residuals))
        for number, seen in enumerate(patterns):
            rows, factor = row_pattern == number, np.linalg.cholesky(covariance[np.ix_(seen, seen)])
            white = np.linalg.solve(factor, residuals[np.ix_(rows, seen)].T)
            result[rows] = -0.5 * (white**2 + np.log(2 * np.pi)).sum(axis=0) - np.log(factor.diagonal()).sum()
        return result

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        """Of all the entries that a row has, jointly."""
        below = normal_cdf(table_of(data), state["mean"][:, None], state["variance"])
        return np.nanprod(below, axis=-1)

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        if ((~np.isnan(table_of(data))).sum(axis=1) > 1).any():
            raise InputError(
                "multivariate_normal has a predictive distribution function for one column at a time"
            )
        return np.nanprod(
            normal_cdf(table_of(data), state["m0"], state["s0"] ** 2 + state["variance"]), axis=-1
        )

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        z = draw_deviations(state.get("rho", np.empty(0)), (n_atoms, len(state["s0"])), rng)
        return {"mean": state["m0"] + state["s0"] * z}

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.normal(state["mean"][atoms], np.sqrt(state["variance"])).reshape(data.y.shape)

    def missing_moments(
        self, state: State, atoms: np.ndarray, data: Dataset
    ) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.nonzero(np.isnan(table_of(data)))
        return state["mean"][atoms[rows], columns], state["variance"][columns]

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        size = listed_size(self) or SIMULATED_COLUMNS
        hypers = self._hypers(Scaling(np.zeros(size), np.ones(size)))
        drawn = {name: one.draw(rng, ()) for name, one in hypers.items()}
        mean = self.draw_atoms(drawn, labels.max() + 1, 1, rng)["mean"]
        y = rng.normal(mean[labels], np.sqrt(drawn["variance"]))
        return Dataset(with_gaps(y, rng), group), {**drawn, "mean": mean}


def _gaps_follow_groups(row_pattern: np.ndarray, data: Dataset) -> bool:
    of_group = np.zeros(len(data.groups), row_pattern.dtype)
    of_group[data.group_index] = row_pattern
    return len(of_group) <= FEW_GROUPS and bool((of_group[data.group_index] == row_pattern).all())
