"""The hierarchical Dirichlet process (kernels/priors/hdp.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.data.layout import BLOCK_GROUPS, Layout
from gpubnp.distributions import Gamma
from gpubnp.model.hyperparameters import Domain, HyperValue, hyper
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.priors.nodes import MOST_COUNTS, NODES, count_nodes

# Past the ceiling, differences of log Gamma lose their digits.
CONCENTRATION = Domain("positive", 0, np.inf, 1e-12, 1e6)
FRESH_ATOMS = (64, 1024)  # the limit on them lies in this range, by the number of groups
FRESH_CELLS = 500_000
FEW_BINS = 2 * NODES  # so few seldom hold more terms than there are nodes


def _n_bins(layout: Layout) -> int:
    """Each block has them for each cluster, so one large group among small ones must not make them many."""
    most = max(BLOCK_GROUPS, min(2 * layout.n_rows // layout.n_groups, MOST_COUNTS))
    return max(2, min(int(layout.group_sizes.max()) + 1, layout.n_groups, most))


@dataclass(frozen=True, kw_only=True, repr=False)
class HDP(Prior):
    """Each group has a Dirichlet process of concentration alpha, about one of concentration alpha0."""

    alpha: HyperValue = hyper(Gamma(1, 0.5), CONCENTRATION)
    alpha0: HyperValue = hyper(Gamma(1, 0.5), CONCENTRATION)

    name, struct, has_dust = "hdp", "Hdp", True

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        d = layout.n_groups
        sizes, repeats = np.unique(layout.group_sizes, return_counts=True)
        n_bins = _n_bins(layout)
        nodes, weights = count_nodes(n_bins) if n_bins > FEW_BINS else (np.empty(0), np.empty((n_bins, 0)))
        few = min(n_bins, BLOCK_GROUPS)  # each count past these may have a term
        n_slots = 1 + min(d, few + int(repeats[sizes >= few].sum()))
        is_binned = (sizes > 1) & (sizes < n_bins)
        if is_binned.sum() > len(nodes) > 0:
            repeats = np.append(repeats[~is_binned], repeats[is_binned] @ weights[sizes[is_binned]])
            sizes = np.append(sizes[~is_binned], nodes)
        return {
            "is_hcrv": 0,
            "most_fresh": int(np.clip(FRESH_CELLS // d, *FRESH_ATOMS)),
            "n_size_terms": len(sizes) + 1,
            "size_count": np.append(sizes, 1),
            "size_power": np.append(repeats, -d),
            "n_bins": n_bins,
            "n_slots": n_slots,
            "n_nodes": len(nodes),
            "node_count": nodes,
            "node_weights": weights,
        }

    def start_steps(self, layout: Layout) -> list[Step]:
        return [Step("hdp_start")]

    def update_steps(self, layout: Layout) -> list[Step]:
        condense = ["condense"] * (layout.n_groups > BLOCK_GROUPS or _n_bins(layout) > FEW_BINS)
        return [
            Step(f"hdp_{stage}") for stage in ("bins", *condense, "terms", "base", "weights", "dust_share")
        ]

    def _draw_concentration(self, drawn: Mapping[str, np.ndarray], rng: np.random.Generator) -> float:
        return float(drawn["alpha"])

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng)
        concentration = self._draw_concentration(drawn, rng)
        tables = seat(np.asarray(sizes), concentration, rng)
        dishes = seat(np.array([tables.max() + 1]), float(drawn["alpha0"]), rng)
        return dishes[tables], {**drawn, "concentration": np.asarray(concentration)}


def seat(sizes: np.ndarray, concentration: float, rng: np.random.Generator) -> np.ndarray:
    """The table of each customer, in Chinese restaurants of these sizes laid end to end."""
    customer = np.arange(sizes.sum())
    first = np.repeat(np.cumsum(sizes) - sizes, sizes)
    earlier = customer - first
    opens = rng.random(len(customer)) * (concentration + earlier) <= concentration
    host = np.where(opens, customer, first + rng.integers(np.maximum(earlier, 1)))
    while not opens[host].all():
        host = host[host]
    return (np.cumsum(opens) - 1)[host]
