"""The hierarchical normalised generalised gamma process (kernels/priors/hngg.cu)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.data.layout import BLOCK_GROUPS, Layout
from gpubnp.distributions import Beta, Gamma
from gpubnp.model.hyperparameters import Hyper, HyperValue, hyper
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling
from gpubnp.priors.ngg import DISCOUNT, draw_partition, typical_distinct, typical_fresh, typical_values

# With this mass, a normalised generalised gamma process is a stable one to every digit.
VANISHING = 1e-30
# Of the hyperparameters' update (kernels/priors/shared_sums.cuh). More launches are seldom needed.
REHEARSALS, MOST_SUMS = 12, 48
LEAST_PARTS, MOST_PARTS, PART_GROUPS = 4, 80, 32


def n_parts(layout: Layout) -> int:
    """The tasks that share the sums over the groups. None, where rehearsing would cost more than it saves."""
    parts = min(MOST_PARTS, -(-layout.n_groups // PART_GROUPS), len(layout.tile_start) - 1)
    return parts if parts >= LEAST_PARTS and layout.n_groups > BLOCK_GROUPS else 0


def rehearsals(stage: str, layout: Layout) -> list[Step]:
    return [Step("hngg_before_rehearsals"), *[Step(stage)] * REHEARSALS] if n_parts(layout) else []


@dataclass(frozen=True, kw_only=True, repr=False)
class TwoLevels(Prior):
    """The priors of the struct `Hngg`. A mass that one does not declare vanishes."""

    struct, has_dust = "Hngg", True

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        masses = dict.fromkeys(("kappa", "kappa0", "alpha", "alpha0"), Hyper(VANISHING))
        declared = super().hypers(scaling)
        return declared | {name: mass for name, mass in masses.items() if name not in declared}

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        return {"has_raw_base": 0, "n_parts": n_parts(layout), "most_sums": MOST_SUMS}

    def _typical_values(self) -> dict[str, float]:
        return typical_values(self)

    def typical_atoms(self, layout: Layout) -> float:
        values, d = self._typical_values(), layout.n_groups
        tables = d * typical_distinct(layout.n_rows / d, values["kappa"], values["sigma"])
        base = tables, values["kappa0"], values["sigma0"]
        return typical_distinct(*base) + 2 * typical_fresh(*base, d)  # the base's jumps, and lone tables

    def start_steps(self, layout: Layout) -> list[Step]:
        return [Step("hngg_start_groups"), Step("hngg_start_base")]

    def _hyper_steps(self, layout: Layout) -> list[Step]:
        """Given the tables."""
        hypers = self.hypers(Scaling())
        if not hypers["kappa"].random and not hypers["sigma"].random:
            return []
        return [*rehearsals("hngg_rehearsal", layout), Step("hngg_group_hypers")]

    def update_steps(self, layout: Layout) -> list[Step]:
        weights = [
            Step(f"hngg_{stage}") for stage in ("base", "group_masses", "lone_tables", "weights", "dust")
        ]
        return [Step("hngg_seatings"), Step("hngg_tables"), *self._hyper_steps(layout), *weights]

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng)
        kappa, kappa0 = (float(drawn.get(name, VANISHING)) for name in ("kappa", "kappa0"))
        tables, n_tables = draw_tables(sizes, kappa, float(drawn["sigma"]), rng)
        clusters = draw_partition(n_tables.sum(), kappa0, float(drawn["sigma0"]), rng)
        return clusters[tables], {**drawn, "n_tables": n_tables}


def draw_tables(
    sizes: np.ndarray, kappa: float, sigma: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's table, numbered over all the groups, and each group's number of them."""
    seatings = [draw_partition(n, kappa, sigma, rng) for n in sizes]
    n_tables = np.array([seating.max(initial=-1) + 1 for seating in seatings])
    return np.concatenate(seatings) + np.repeat(np.cumsum(n_tables) - n_tables, sizes), n_tables


@dataclass(frozen=True, kw_only=True, repr=False)
class HNGG(TwoLevels):
    """Each group is an NGG(kappa, sigma), centred on one NGG(kappa0, sigma0)."""

    kappa: HyperValue = hyper(Gamma(1, 1))
    sigma: HyperValue = hyper(Beta(2, 18), DISCOUNT)
    kappa0: HyperValue = hyper(Gamma(1, 1))
    sigma0: HyperValue = hyper(Beta(2, 18), DISCOUNT)

    name = "hngg"
