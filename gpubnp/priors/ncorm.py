"""Nested compound random measures, which cluster the groups too (kernels/priors/corm/)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.checks import whole_number
from gpubnp.data.layout import Layout
from gpubnp.errors import InputError
from gpubnp.model.component import State
from gpubnp.model.hyperparameters import HyperValue, hyper
from gpubnp.model.steps import Step
from gpubnp.priors.compound import CONCENTRATION, Compound

MOST_MEASURES = 1000
# One task makes a split or a merger, so they come less often where it has many groups to go through.
GROUPS_PER_SWEEP = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class NCoRM(Compound):
    """q measures that form a stable CoRM; each group follows one, with Dirichlet(beta) chances."""

    q: int = 20
    beta: HyperValue = hyper(0.05, CONCENTRATION)

    name, has_densities = "ncorm", True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "q", whole_number("q", self.q, 1, MOST_MEASURES))

    @property
    def n_candidates(self) -> int:
        return self.q

    def check_observed_labels(self, likelihood: str) -> None:
        raise InputError(f"ncorm compares groups by their densities, and {likelihood} has none")

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        return self._values(layout.n_groups, self.q, 1) | {"has_nesting": 1, "first_tile": layout.first_tile}

    def start_steps(self, layout: Layout) -> list[Step]:
        return [Step(stage) for stage in ("ncorm_scatter", "ncorm_count", "ncorm_pool", "corm_start")]

    def update_steps(self, layout: Layout) -> list[Step]:
        return [
            Step("ncorm_count"),
            Step("ncorm_pool"),
            *self._jump_steps(layout),
            Step("ncorm_regroup", every=1 + layout.n_groups // GROUPS_PER_SWEEP),
            *(Step(stage) for stage in ("corm_weights", "ncorm_shares", "ncorm_slice", "ncorm_spread")),
            Step("corm_dust_share"),
        ]

    def steps_before_allocation(self, layout: Layout) -> list[Step]:
        return [Step("ncorm_choose"), Step("ncorm_spread")]

    def new_group_log_weights(self, log_base_weights: np.ndarray, state: State) -> np.ndarray:
        """It follows a measure in use with a chance that grows with its groups, or else an unused one."""
        beta = float(state["beta"])
        _, first, counts = np.unique(state["group_labels"], return_index=True, return_counts=True)
        used = np.exp(np.vstack([state["log_weights"][:, first], state["log_dust"][first]]), dtype=float)
        unused = np.exp(super().new_group_log_weights(log_base_weights, state))
        weights = used @ (counts + beta) + unused * beta * (self.q - len(first))
        return np.log(np.maximum(weights / weights.sum(), 1e-300))

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        hypers = self.draw_hypers(rng)
        drawn = {name: hypers[name] for name in ("sigma", "phi", "beta")}
        followed = rng.choice(self.q, len(sizes), p=rng.dirichlet(np.full(self.q, drawn["beta"])))
        row_measure = np.repeat(np.unique(followed, return_inverse=True)[1], sizes)
        labels = np.empty_like(row_measure)
        rows = np.argsort(row_measure, kind="stable")
        labels[rows] = self._simulate_labels(np.bincount(row_measure), drawn, rng)
        return labels, drawn | {"group_labels": followed}
