"""Atoms with a mean and a variance for each group (kernels/likelihoods/correlated_normal_scale.cu)."""

from dataclasses import dataclass

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.likelihoods.correlated_normal import GroupCoordinates
from gpubnp.likelihoods.gaussian import log_normal_density, normal_cdf
from gpubnp.likelihoods.normal import Normal
from gpubnp.model.component import State
from gpubnp.model.correlation import CorrelationValue, correlation_hyper, draw_deviations


@dataclass(frozen=True, kw_only=True, repr=False)
class CorrelatedNormalScale(GroupCoordinates, Normal):
    """Each group has the model of `normal`, and an atom's standardised means have the correlations rho."""

    rho: CorrelationValue = correlation_hyper()

    name, struct, kernel = "correlated_normal_scale", "CorrelatedNormalScale", "correlated_normal_scale"
    has_one_value = False

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        return log_normal_density(data.y, *_own_coordinates(state, data))

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        return normal_cdf(data.y, *_own_coordinates(state, data))

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        z = draw_deviations(state.get("rho", np.empty(0)), (n_atoms, n_groups), rng)
        variance = state["b0"] / rng.gamma(state["a0"], size=z.shape)
        return {"mean": state["m0"] + np.sqrt(variance / state["k0"]) * z, "variance": variance}

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        own = atoms, data.group_index
        return rng.normal(state["mean"][own], np.sqrt(state["variance"][own]))


def _own_coordinates(state: State, data: Dataset) -> tuple[np.ndarray, np.ndarray]:
    return state["mean"][:, data.group_index], state["variance"][:, data.group_index]
