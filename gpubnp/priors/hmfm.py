"""The hierarchical mixture of finite mixtures (kernels/priors/hmfm.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.distributions import Gamma, ScaledGamma
from gpubnp.model.hyperparameters import Domain, Hyper, HyperValue, hyper
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling

RATE_OF_COMPONENTS = Domain("positive", 0, np.inf, 1e-12, 5e4)


@dataclass(frozen=True, kw_only=True, repr=False)
class HMFM(Prior):
    """M - 1 ~ Poisson(lam) components, which group j weighs by a symmetric Dirichlet(gamma_j)."""

    lam: HyperValue = hyper(Gamma(2, 0.4), RATE_OF_COMPONENTS)
    gamma: HyperValue = hyper(Gamma(1, 2), scalable=True)

    name, struct = "hmfm", "Hmfm"
    has_symmetric_weights = True

    def adjust_start(
        self, start: dict[str, Any], hypers: Mapping[str, Hyper], rng: np.random.Generator
    ) -> None:
        if isinstance(self.gamma, ScaledGamma):
            start["gamma"] = hypers["gamma"].inside(start["gamma"] / start["lam"])

    def start_steps(self, layout: Layout) -> list[Step]:
        return [Step("hmfm_start")]

    def update_steps(self, layout: Layout) -> list[Step]:
        # The partition moves far more slowly than gamma does, and this step costs the most.
        gamma = [Step("hmfm_gamma", every=2)] if self.is_random("gamma") else []
        return [*gamma, Step("hmfm_latent"), Step("hmfm_components"), Step("hmfm_weights")]

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        hypers = self.hypers(Scaling())
        lam, gamma = hypers["lam"].draw(rng, ()), hypers["gamma"].draw(rng, len(sizes))
        if isinstance(self.gamma, ScaledGamma):
            gamma = gamma / lam
        m = 1 + rng.poisson(lam)
        weights = [rng.dirichlet(np.full(m, shape)) for shape in gamma]
        components = np.concatenate([rng.choice(m, n, p=p) for n, p in zip(sizes, weights, strict=True)])
        labels = np.unique(components, return_inverse=True)[1]
        return labels, {"lam": lam, "gamma": gamma, "n_components": np.asarray(m)}
