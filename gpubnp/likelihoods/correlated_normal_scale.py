"""Atoms with a mean and a variance for each group (kernels/likelihoods/correlated_normal_scale.cu)."""

from dataclasses import dataclass

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.likelihoods.correlated_normal import GroupCoordinates
from gpubnp.likelihoods.gaussian import log_normal_density, normal_cdf
from gpubnp.likelihoods.normal import Normal
from gpubnp.model.component import State
from gpubnp.model.correlation import CorrelationValue, correlation_hyper


@dataclass(frozen=True, kw_only=True, repr=False)
class CorrelatedNormalScale(GroupCoordinates, Normal):
    """Each group has the model of `normal`, and an atom's standardised means have the correlations rho."""

    rho: CorrelationValue = correlation_hyper()

    name, struct, kernel = "correlated_normal_scale", "CorrelatedNormalScale", "correlated_normal_scale"

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        return log_normal_density(data.y, *_own_coordinates(state, data))

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        return normal_cdf(data.y, *_own_coordinates(state, data))

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        index, drawn, z = self._draw(labels, group, rng)
        variance = drawn["b0"] / rng.gamma(drawn["a0"], size=z.shape)
        mean = drawn["m0"] + np.sqrt(variance / drawn["k0"]) * z
        y = rng.normal(mean[labels, index], np.sqrt(variance[labels, index]))
        return Dataset(y, group), {**drawn, "mean": mean, "variance": variance}


def _own_coordinates(state: State, data: Dataset) -> tuple[np.ndarray, np.ndarray]:
    return state["mean"][:, data.group_index], state["variance"][:, data.group_index]
