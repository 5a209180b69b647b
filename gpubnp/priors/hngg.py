"""The hierarchical normalised generalised gamma process (kernels/priors/hngg.cu)."""

from dataclasses import dataclass

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.distributions import Beta, Gamma
from gpubnp.model.hyperparameters import HyperValue, hyper
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.priors.ngg import DISCOUNT, draw_partition, typical_distinct, typical_fresh, typical_values


@dataclass(frozen=True, kw_only=True, repr=False)
class HNGG(Prior):
    """Each group is an NGG(kappa, sigma), centred on one NGG(kappa0, sigma0)."""

    kappa: HyperValue = hyper(Gamma(1, 1))
    sigma: HyperValue = hyper(Beta(2, 18), DISCOUNT)
    kappa0: HyperValue = hyper(Gamma(1, 1))
    sigma0: HyperValue = hyper(Beta(2, 18), DISCOUNT)

    name, struct, has_dust = "hngg", "Hngg", True

    def typical_atoms(self, layout: Layout) -> float:
        values, d = typical_values(self), layout.n_groups
        tables = d * typical_distinct(layout.n_rows / d, values["kappa"], values["sigma"])
        base = tables, values["kappa0"], values["sigma0"]
        return typical_distinct(*base) + 2 * typical_fresh(*base, d)  # the base's jumps, and lone tables

    def start_steps(self, layout: Layout) -> list[Step]:
        return [Step("hngg_start_groups"), Step("hngg_start_base")]

    def update_steps(self, layout: Layout) -> list[Step]:
        hypers = ["group_hypers"] if self.is_random("kappa") or self.is_random("sigma") else []
        return [
            Step(f"hngg_{stage}") for stage in ("tables", *hypers, "base", "lone_tables", "weights", "dust")
        ]

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng)
        seatings = [draw_partition(n, float(drawn["kappa"]), float(drawn["sigma"]), rng) for n in sizes]
        n_tables = np.array([seating.max(initial=-1) + 1 for seating in seatings])
        clusters = draw_partition(n_tables.sum(), float(drawn["kappa0"]), float(drawn["sigma0"]), rng)
        tables = np.concatenate(seatings) + np.repeat(np.cumsum(n_tables) - n_tables, sizes)
        return clusters[tables], {**drawn, "n_tables": n_tables}
