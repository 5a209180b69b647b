"""The normal likelihood with independent means and variances (kernels/likelihoods/independent_normal.cu)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np
from scipy import special

from gpubnp.data.dataset import Dataset
from gpubnp.distributions import Gamma
from gpubnp.likelihoods.gaussian import log_normal_density, normal_cdf
from gpubnp.likelihoods.normal import Normal
from gpubnp.model.component import State
from gpubnp.model.hyperparameters import REAL, HyperValue, hyper
from gpubnp.model.likelihood import Likelihood
from gpubnp.model.units import Unit


@dataclass(frozen=True, kw_only=True, repr=False)
class IndependentNormal(Likelihood):
    """y ~ N(mean, variance), with mean ~ N(m0, s0^2) and variance ~ InvGamma(a0, b0) independent."""

    m0: HyperValue = hyper(0.0, REAL, "location")
    s0: HyperValue = hyper(1.5, unit="scale")
    a0: HyperValue = hyper(2.0)
    b0: HyperValue = hyper(Gamma(1, 2), unit="variance")

    name, struct, kernel = "independent_normal", "IndependentNormal", "independent_normal"
    has_one_value = True
    array_units: ClassVar[Mapping[str, Unit]] = Normal.array_units
    narrows_by = "b0"

    # Only the base measure differs from that of `normal`.
    encode, log_density, cdf = Normal.encode, Normal.log_density, Normal.cdf  # type: ignore[assignment]
    draw_values, simulate = Normal.draw_values, Normal.simulate  # type: ignore[assignment]

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        nodes = _variance_nodes(state, data)
        return reduce(np.logaddexp, (log_normal_density(data.y, state["m0"], v) + w for v, w in nodes))

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        # The variances past the last node are so large that each gives a half.
        nodes = _variance_nodes(state, data)
        excess = sum(np.exp(w) * (normal_cdf(data.y, state["m0"], v) - 0.5) for v, w in nodes)
        return np.clip(0.5 + excess, 0, 1)

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        variance = state["b0"] / rng.gamma(state["a0"], size=n_atoms)
        return {"mean": rng.normal(state["m0"], state["s0"], n_atoms), "variance": variance}


def _variance_nodes(state: State, data: Dataset) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """s0^2 + variance, and its log weight, in a trapezoid rule over the logarithm of the variance."""
    a0, b0, mean_variance = float(state["a0"]), float(state["b0"]), state["s0"] ** 2
    shape, distances = a0 + 0.5, (data.y - state["m0"]) ** 2
    farthest = distances[np.isfinite(distances)].max(initial=0)
    first = np.log(b0 / (shape + 6 * np.sqrt(shape) + 16))
    last = np.log((b0 + farthest + mean_variance) / a0) + 16 / shape + 6 / np.sqrt(shape)
    logs, step = np.linspace(first, last, min(int((last - first) * np.sqrt(a0 + 4)), 4096) + 2, retstep=True)
    log_weights = a0 * (np.log(b0) - logs) - b0 * np.exp(-logs) - special.gammaln(a0) + np.log(step)
    return zip(mean_variance + np.exp(logs), log_weights, strict=True)
