"""A shared gamma process plus one for each group (kernels/priors/additive.cu)."""

from dataclasses import dataclass

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.distributions import Gamma, Uniform
from gpubnp.errors import InputError
from gpubnp.model.hyperparameters import PROPORTION, HyperValue, hyper
from gpubnp.model.prior import Prior
from gpubnp.model.steps import TALLY, Step
from gpubnp.priors.ngg import draw_log_gamma, draw_partition, typical_distinct, typical_fresh, typical_values


@dataclass(frozen=True, kw_only=True, repr=False)
class Additive(Prior):
    """Each group has a Dirichlet process of this mass, a share z of which is its own and the rest common."""

    mass: HyperValue = hyper(Gamma(2, 2))
    z: HyperValue = hyper(Uniform(0, 1), PROPORTION)

    name, struct, has_dust = "additive", "Additive", True

    def check_observed_labels(self, likelihood: str) -> None:
        if self.z == 1:
            raise InputError(
                f"additive with z = 1 lets no two groups share a value, so it cannot take {likelihood}"
            )

    def typical_atoms(self, layout: Layout) -> float:
        values, n, d = typical_values(self), layout.n_rows, layout.n_groups
        own_mass, shared_mass = values["mass"] * values["z"], values["mass"] * (1 - values["z"])
        own = typical_distinct(n / d, own_mass, 0) + min(5 * own_mass, max(5, 8192 / d))
        return d * own + typical_distinct(n, shared_mass, 0) + typical_fresh(n, shared_mass, 0, d)

    def start_steps(self, layout: Layout) -> list[Step]:
        if self.z != 1:
            return [Step("additive_start")]
        cut = [Step("additive_number_cells"), Step("additive_label_cells")]
        return [*cut, *TALLY, Step("additive_forget_atoms"), Step("additive_start")]

    def update_steps(self, layout: Layout) -> list[Step]:
        stages = ("owners", "hypers", "latent", "jumps", "weights", "dust")
        return [Step(f"additive_{stage}") for stage in stages]

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng)
        own_mass, shared_mass = float(drawn["mass"] * drawn["z"]), float(drawn["mass"] * (1 - drawn["z"]))
        # A row takes its group's own process, or the shared one, in the ratio of their total masses.
        log_odds = draw_log_gamma(own_mass, len(sizes), rng) - draw_log_gamma(shared_mass, 1, rng)
        group = np.repeat(np.arange(len(sizes)), sizes)
        process = np.where(rng.logistic(size=len(group)) < log_odds[group], group, -1)
        pieces, used = [], 0
        for number, n in zip(*np.unique(process, return_counts=True), strict=True):
            pieces.append(used + draw_partition(n, shared_mass if number < 0 else own_mass, 0, rng))
            used = pieces[-1].max() + 1
        labels = np.empty(len(group), int)
        labels[np.argsort(process, kind="stable")] = np.concatenate(pieces)
        return labels, drawn
