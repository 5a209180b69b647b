"""One normalised generalised gamma process for all the groups (kernels/priors/pooled.cu)."""

from dataclasses import dataclass

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.distributions import Gamma
from gpubnp.model.hyperparameters import HyperValue, hyper
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.priors.ngg import DISCOUNT, draw_partition, typical_distinct, typical_fresh, typical_values


@dataclass(frozen=True, kw_only=True, repr=False)
class Pooled(Prior):
    """All groups share the weights of one NGG(kappa, sigma). With sigma = 0 it is the Dirichlet process."""

    kappa: HyperValue = hyper(Gamma(2, 2))
    sigma: HyperValue = hyper(0.0, DISCOUNT)

    name, struct, has_dust = "pooled", "Pooled", True

    def typical_atoms(self, layout: Layout) -> float:
        values = typical_values(self)
        process = layout.n_rows, values["kappa"], values["sigma"]
        return typical_distinct(*process) + typical_fresh(*process, layout.n_groups)

    def start_steps(self, layout: Layout) -> list[Step]:
        return [Step("pooled_start")]

    def update_steps(self, layout: Layout) -> list[Step]:
        return [Step("pooled_jumps"), Step("pooled_weights")]

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng)
        return draw_partition(int(np.sum(sizes)), float(drawn["kappa"]), float(drawn["sigma"]), rng), drawn
