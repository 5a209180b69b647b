"""The normal likelihood with its conjugate base measure (kernels/likelihoods/normal.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.distributions import Gamma
from gpubnp.likelihoods.gaussian import log_normal_density, normal_cdf
from gpubnp.model.component import State
from gpubnp.model.hyperparameters import REAL, HyperValue, hyper
from gpubnp.model.likelihood import Encoding, Likelihood
from gpubnp.model.units import Scaling, Unit


def encode_values(values: np.ndarray, scaling: Scaling, data: Dataset) -> Encoding:
    y = scaling.standardise(values, "location")
    return Encoding(data.group_index, np.stack([y, y * y]), 1, {"y": y}, scaling)


@dataclass(frozen=True, kw_only=True, repr=False)
class Normal(Likelihood):
    """y ~ N(mean, variance), with variance ~ InvGamma(a0, b0) and mean ~ N(m0, variance / k0)."""

    m0: HyperValue = hyper(0.0, REAL, "location")
    k0: HyperValue = hyper(Gamma(1, 10))
    a0: HyperValue = hyper(2.0)
    b0: HyperValue = hyper(Gamma(1, 2), unit="variance")

    name, struct, kernel = "normal", "Normal", "normal"
    has_one_value = True
    array_units: ClassVar[Mapping[str, Unit]] = {"mean": "location", "variance": "variance"}
    narrows_by = "b0"

    def encode(self, data: Dataset) -> Encoding:
        return encode_values(self.values_to_fit(data), Scaling.of(data.y), data)

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        return log_normal_density(data.y, state["mean"][:, None], state["variance"][:, None])

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        from scipy import special  # slow to import, and a plain fit needs none of it

        a0, spread = state["a0"], 2 * state["b0"] * (1 + 1 / state["k0"])
        log_peak = special.gammaln(a0 + 0.5) - special.gammaln(a0) - 0.5 * np.log(np.pi * spread)
        return log_peak - (a0 + 0.5) * np.log1p((data.y - state["m0"]) ** 2 / spread)

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        return normal_cdf(data.y, state["mean"][:, None], state["variance"][:, None])

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        from scipy import special

        scale = np.sqrt(state["b0"] * (1 + 1 / state["k0"]) / state["a0"])
        return special.stdtr(2 * state["a0"], (data.y - state["m0"]) / scale)

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        variance = state["b0"] / rng.gamma(state["a0"], size=n_atoms)
        return {"mean": rng.normal(state["m0"], np.sqrt(variance / state["k0"])), "variance": variance}

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.normal(state["mean"][atoms], np.sqrt(state["variance"][atoms]))

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng)
        drawn |= self.draw_atoms(drawn, labels.max() + 1, 1, rng)
        return Dataset(rng.normal(drawn["mean"][labels], np.sqrt(drawn["variance"][labels])), group), drawn
