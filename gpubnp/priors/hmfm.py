"""The hierarchical mixture of finite mixtures (kernels/priors/hmfm.cu and hmfm_inverse_gaussian.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.distributions import Gamma, ScaledGamma
from gpubnp.errors import InputError, unknown
from gpubnp.model.hyperparameters import Domain, Hyper, HyperValue, hyper
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling
from gpubnp.priors.components import Components, checked, log_chances

RATE_OF_COMPONENTS = Domain("positive", 0, np.inf, 1e-12, 5e4)
WEIGHTS = ("gamma", "inverse_gaussian")
LOG_ZERO = -1e30  # `kLogZero` in the kernels


@dataclass(frozen=True, kw_only=True, repr=False)
class HMFM(Prior):
    """M - 1 ~ Poisson(lam) components, which group j weighs by a symmetric Dirichlet(gamma_j).

    `components` gives M another law. `weights` names that of the weights before they are normalised.
    """

    lam: HyperValue = hyper(Gamma(2, 0.4), RATE_OF_COMPONENTS)
    gamma: HyperValue = hyper(Gamma(1, 2), scalable=True)
    components: Components | None = None
    weights: str = "gamma"

    name, struct = "hmfm", "Hmfm"
    has_symmetric_weights = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.weights, str) or self.weights not in WEIGHTS:
            raise unknown("law of weights", self.weights, WEIGHTS)
        if self.components is None:
            return
        object.__setattr__(self, "components", checked(self.components))
        if self.lam is not None:
            raise InputError("lam and components each set the number of components, so give only one")
        if isinstance(self.gamma, ScaledGamma):
            raise InputError("scaled_gamma is scaled by lam, which has no meaning with components")

    @property
    def is_dirichlet(self) -> bool:
        return self.weights == "gamma"

    @property
    def table(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The values of M and their probabilities, unless it is Poisson."""
        if self.components is None:
            return None
        least, logs = log_chances(self.components)
        return np.arange(least, least + len(logs)), np.exp(logs)

    @property
    def has_neighbours(self) -> bool:
        """Whether M can change by one."""
        return self.table is None or bool((np.diff(np.flatnonzero(self.table[1])) == 1).any())

    @property
    def most_clusters(self) -> float:
        return np.inf if self.table is None else int(self.table[0][-1])

    @property
    def unused(self) -> str | None:
        return None if self.components is None else "lam"

    def is_random(self, name: str) -> bool:
        return name != self.unused and super().is_random(name)

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        return super().hypers(scaling) | ({"lam": Hyper(1.0)} if self.unused else {})

    def to_dict(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in super().to_dict().items()}

    def check_sampler(self, sampler: str) -> None:
        if sampler == "marginal" and not (self.components is None and self.is_dirichlet):
            setting = "components" if self.is_dirichlet else "inverse Gaussian weights"
            raise InputError(f"the sampler marginal does not serve hmfm with {setting}; use blocked")

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        least, logs = (1, np.empty(0)) if self.components is None else log_chances(self.components)
        return {
            "is_inverse_gaussian": int(not self.is_dirichlet),
            "least_components": least,
            "n_chances": len(logs),
            "log_chances": np.maximum(logs, LOG_ZERO),
        }

    def typical_atoms(self, layout: Layout) -> float:
        return 0 if self.table is None else float(np.dot(*self.table))

    def adjust_start(
        self, start: dict[str, Any], hypers: Mapping[str, Hyper], rng: np.random.Generator
    ) -> None:
        if isinstance(self.gamma, ScaledGamma):
            start["gamma"] = hypers["gamma"].inside(start["gamma"] / start["lam"])

    def start_steps(self, layout: Layout) -> list[Step]:
        return [Step("hmfm_start"), *([] if self.is_dirichlet else [Step("inverse_gaussian_start")])]

    def update_steps(self, layout: Layout) -> list[Step]:
        components = Step("hmfm_components" if self.components is None else "hmfm_tabulated_components")
        if not self.is_dirichlet:
            return [Step("inverse_gaussian_latent"), components, Step("inverse_gaussian_weights")]
        # The partition moves far more slowly than gamma does, and this step costs the most.
        gamma = [Step("hmfm_gamma", every=4)] if self.is_random("gamma") else []
        return [*gamma, Step("hmfm_latent"), components, Step("hmfm_weights")]

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        hypers, table = self.hypers(Scaling()), self.table
        lam, gamma = hypers["lam"].draw(rng, ()), hypers["gamma"].draw(rng, len(sizes))
        if isinstance(self.gamma, ScaledGamma):
            gamma = gamma / lam
        m = int(1 + rng.poisson(lam) if table is None else rng.choice(table[0], p=table[1]))
        weights = [self._draw_weights(m, shape, rng) for shape in gamma]
        components = np.concatenate([rng.choice(m, n, p=p) for n, p in zip(sizes, weights, strict=True)])
        labels = np.unique(components, return_inverse=True)[1]
        drawn = {"lam": lam, "gamma": gamma, "n_components": np.asarray(m)}
        return labels, {name: value for name, value in drawn.items() if name != self.unused}

    def _draw_weights(self, m: int, gamma: float, rng: np.random.Generator) -> np.ndarray:
        if self.is_dirichlet:
            return rng.dirichlet(np.full(m, gamma))
        # NumPy's `wald` cancels to nothing where gamma is tiny.
        root = np.exp(2 * np.arcsinh(rng.normal(size=m) / (2 * np.sqrt(gamma))))
        masses = np.where(rng.random(m) * (1 + root) < 1, root, 1 / root)
        return masses / masses.sum()
