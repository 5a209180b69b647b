"""Units that are measured repeatedly, with covariates (kernels/likelihoods/repeated_normal.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from gpubnp.data.dataset import Dataset
from gpubnp.likelihoods.gaussian import log_normal_density, normal_cdf
from gpubnp.likelihoods.normal import Normal
from gpubnp.limits import refuse_past
from gpubnp.model.component import State
from gpubnp.model.hyperparameters import REAL
from gpubnp.model.likelihood import Encoding
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling, Unit
from gpubnp.model.vectors import VectorValue, law_tables, listed_size, vector_hyper

MAX_PRODUCTS = 500_000_000  # each row keeps the products of all pairs of covariates
MOST_SIMULATED_REPEATS = 3
WALK_EVERY = 2  # a step costs about two allocations


@dataclass(frozen=True, kw_only=True, repr=False)
class RepeatedNormal(Normal):
    """y ~ N(mean + x' beta_j, variance), where a unit's values in group j share an atom of `normal`.

    Each coefficient of each group is N(beta0, beta_sd^2) a priori.
    """

    beta0: VectorValue = vector_hyper(0.0, "covariate", "slope", REAL)
    beta_sd: VectorValue = vector_hyper(1.0, "covariate", "slope")

    name, struct, kernel = "repeated_normal", "RepeatedNormal", "repeated_normal"
    has_one_value = False
    array_units: ClassVar[Mapping[str, Unit]] = {**Normal.array_units, "beta": "slope"}
    takes_units = True

    def encode(self, data: Dataset) -> Encoding:
        rows, design = _Rows(data), _design(data)
        first, second = np.tril_indices(len(design))
        refuse_past("products of covariates in all rows", len(first) * len(rows.group), MAX_PRODUCTS)
        scaling = replace(Scaling.of(data.y), covariate_scale=np.array([_spread(one) for one in design]))
        # The covariates are not centred: with coefficients that differ by group, that would be another model.
        y = scaling.standardise(self.values_to_fit(data), "location")
        x = design / scaling.covariate_scale[:, None]
        first_beta = _least_squares(y, x, data.group_index)
        values = {
            "n_covariates": len(x),
            "n_products": len(first),
            "first_beta": first_beta,
            "walk_width": _walk_width(rows, x),
            "repeats": rows.repeats,
            "sum_y": rows.sum(y),
            "sum_yy": rows.sum(y * y),
            "sum_x": [rows.sum(one) for one in x],
            "sum_xy": [rows.sum(one * y) for one in x],
            "sum_xx": [rows.sum(x[p] * x[q]) for p, q in zip(first, second, strict=True)],
            **law_tables(self, scaling),
        }
        axis = rows.sum(y - _fitted(first_beta, x, data)) / rows.repeats
        of_observation = None if data.unit_index is None else rows.of_observation
        names = {} if data.covariate_names is None else {"covariate": data.covariate_names}
        return Encoding(rows.group, axis[None], 1, values, scaling, of_observation, names)

    def first_label_steps(self) -> list[Step]:
        return [Step("repeated_normal_start"), *super().first_label_steps()]

    def steps_before_allocation(self, prior: Prior) -> list[Step]:
        return [Step(f"repeated_normal_{stage}", every=WALK_EVERY) for stage in ("propose", "accept")]

    def update_steps(self) -> list[Step]:
        slopes = ["slopes"] if self.is_random("beta0") or self.is_random("beta_sd") else []
        stages = ["sums", "atoms", "shift", "equations", "beta", *slopes, "residuals"]
        return [Step(f"repeated_normal_{stage}") for stage in stages]

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        (n, average, scatter), variance = _residuals(state, data), state["variance"][:, None]
        return n * log_normal_density(average, state["mean"][:, None], variance) - 0.5 * scatter / variance

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        (n, average, scatter), a0, b0 = _residuals(state, data), state["a0"], state["b0"]
        shrink = state["k0"] / (state["k0"] + n)
        spread = scatter + n * shrink * (average - state["m0"]) ** 2
        log_peak = special.gammaln(a0 + n / 2) - special.gammaln(a0) - n / 2 * np.log(2 * np.pi * b0)
        return log_peak + 0.5 * np.log(shrink) - (a0 + n / 2) * np.log1p(spread / (2 * b0))

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        """Of the average of a row's values."""
        n, average, _ = _residuals(state, data)
        return normal_cdf(average, state["mean"][:, None], state["variance"][:, None] / n)

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        n, average, _ = _residuals(state, data)
        scale = np.sqrt(state["b0"] * (1 / n + 1 / state["k0"]) / state["a0"])
        return special.stdtr(2 * state["a0"], (average - state["m0"]) / scale)

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        values = super().draw_values(state, atoms[_Rows(data).of_observation], data, rng)
        return values if data.covariates is None else values + _fitted(state["beta"], _design(data), data)

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        """Each label is a unit, with a few observations and standard normal covariates."""
        size = listed_size(self) or 1
        hypers = self.hypers(Scaling(covariate_scale=np.ones(size)))
        drawn = {name: one.draw(rng, ()) for name, one in hypers.items()}
        drawn |= self.draw_atoms(drawn, labels.max() + 1, 1, rng)
        unit = np.repeat(np.arange(len(labels)), rng.integers(1, MOST_SIMULATED_REPEATS + 1, len(labels)))
        x = rng.normal(size=(size, len(unit)))
        covariates = {f"x{p + 1}": one for p, one in enumerate(x)}
        y = rng.normal(drawn["mean"][labels[unit]], np.sqrt(drawn["variance"][labels[unit]]))
        data = Dataset(y, np.asarray(group)[unit], unit=unit, covariates=covariates)
        beta = rng.normal(drawn["beta0"], drawn["beta_sd"], (len(data.groups), size))
        data.y += _fitted(beta, x, data)
        return data, drawn | {"beta": beta}


class _Rows:
    """A row is a unit within a group, or with no units an observation; in order of first appearance."""

    def __init__(self, data: Dataset) -> None:
        unit = np.arange(len(data)) if data.unit_index is None else data.unit_index
        self.of_observation, pairs = pd.factorize(unit.astype(np.int64) * len(data.groups) + data.group_index)
        self.group = (pairs % len(data.groups)).astype(np.int32)
        self.repeats = np.bincount(self.of_observation)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_observation, values)


def _design(data: Dataset) -> np.ndarray:
    """As [covariate, observation]."""
    return np.empty((0, len(data))) if data.covariates is None else data.covariates.T


def _spread(x: np.ndarray) -> float:
    return float(x.std() if np.ptp(x) > 0 else abs(x[0])) or 1.0


def _walk_width(rows: _Rows, x: np.ndarray) -> np.ndarray:
    """About the largest sd that a coefficient of a group can have, given the mixture of the residuals."""
    information = [np.bincount(rows.group, (rows.sum(one) / rows.repeats) ** 2) for one in x]
    return (1 + np.transpose(information)) ** -0.5


def _fitted(beta: np.ndarray, x: np.ndarray, data: Dataset) -> np.ndarray:
    return np.einsum("op,po->o", beta[data.group_index], x)


def _residuals(state: State, data: Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's number of residuals, their average, and their sum of squares about it."""
    rows = _Rows(data)
    residuals = data.y if data.covariates is None else data.y - _fitted(state["beta"], _design(data), data)
    average = rows.sum(residuals) / rows.repeats
    return rows.repeats, average, rows.sum((residuals - average[rows.of_observation]) ** 2)


def _least_squares(y: np.ndarray, x: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each group's slopes, shrunk towards those of all groups. Chains start there."""
    sizes, ridge = np.bincount(group), np.eye(len(x))
    centred = [one - (np.bincount(group, one) / sizes)[group] for one in x]
    products = np.array([[np.bincount(group, one * other) for other in (*centred, y)] for one in centred])
    products = products.reshape(len(x), len(x) + 1, len(sizes)).transpose(2, 0, 1)
    gram, moments = products[..., :-1], products[..., -1:]
    pooled = np.linalg.solve(gram.sum(axis=0) + ridge, moments.sum(axis=0))
    return np.linalg.solve(gram + ridge, moments + pooled)[..., 0]
