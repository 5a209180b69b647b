"""The schedule of the warm-up's search for the number of clusters (kernels/samplers/moves/search.cu)."""

import math
from dataclasses import dataclass
from typing import Any

from gpubnp.model.steps import Step
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target

# With fewer groups and fewer rows than these, the Gibbs sweeps find the clusters by themselves.
LEAST_GROUPS = 20
LEAST_ROWS = 2000
LEAST_WARMUP = 100
ROUND_SWEEPS = 3
MOST_SWEEPS = 4000


@dataclass(frozen=True)
class Search:
    first_round: int  # the sweeps before it only settle the first labels
    end: int  # the sweep in which the prior takes over
    penalty: float
    score_stage: str

    @classmethod
    def of(cls, target: Target, settings: Settings) -> "Search | None":
        layout, warmup, n_axes = target.layout, settings.tuning, target.encoding.n_axes
        small = layout.n_groups < LEAST_GROUPS and layout.n_rows < LEAST_ROWS
        if small or warmup < LEAST_WARMUP or not n_axes or not target.model.likelihood.allocation_steps():
            return None
        first_round = min(warmup // 20, 50)
        # On few rows the prior can still regrow a faint cluster that the search has dropped, given time.
        most_sweeps = MOST_SWEEPS if layout.n_rows >= LEAST_ROWS else min(max(warmup // 4, 300), 1000)
        rounds = min(warmup * 3 // 4 - first_round, most_sweeps) // ROUND_SWEEPS
        # Schwarz's penalty for a weight, and a mean and a variance on each axis; then the score's noise.
        penalty = (n_axes + 0.5) * math.log(layout.n_rows) + 0.05 * math.sqrt(layout.n_rows)
        stage = f"{target.model.likelihood.kernel}_score"
        return cls(first_round, first_round + rounds * ROUND_SWEEPS, penalty, stage)

    @property
    def kernel_values(self) -> dict[str, Any]:
        return {"end": self.end, "round_length": ROUND_SWEEPS, "penalty": self.penalty}

    def label_steps(self) -> list[Step]:
        """Between the allocation and the tally."""
        stages = ("search_measure", "search_relabel")
        return [Step(stage, self.first_round, self.end + 1, ROUND_SWEEPS) for stage in stages]

    def weight_steps(self) -> list[Step]:
        """In place of the prior's update."""
        return [Step("search_shares", last=self.end + 1), Step("search_weights", last=self.end)]

    def scoring_steps(self) -> list[Step]:
        """After the likelihood's update."""
        stages = (self.score_stage, "search_judge", "search_save")
        return [Step(stage, self.first_round - 1, self.end, ROUND_SWEEPS) for stage in stages]
