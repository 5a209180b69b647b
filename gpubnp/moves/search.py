"""The schedule of the warm-up's search for the number of clusters (kernels/moves/search.cu)."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpubnp.model.component import Step

if TYPE_CHECKING:
    from gpubnp.sampling.problem import Problem

# With fewer groups and fewer rows than these, the Gibbs sweeps find the clusters by themselves.
LEAST_GROUPS = 20
LEAST_ROWS = 2000
LEAST_WARMUP = 100
TRIAL_SWEEPS = 6


@dataclass(frozen=True)
class Search:
    first_trial: int
    end: int  # the sweep in which the prior takes over
    penalty: float
    score_stage: str

    @classmethod
    def of(cls, problem: "Problem") -> "Search | None":
        layout, warmup, n_axes = problem.layout, problem.settings.warmup, problem.encoding.n_axes
        small = layout.n_groups < LEAST_GROUPS and layout.n_rows < LEAST_ROWS
        if small or warmup < LEAST_WARMUP or not n_axes or not problem.model.likelihood.allocation_steps():
            return None
        first_trial = min(warmup // 20, 50)
        trials = min(warmup * 2 // 3 - first_trial, 3000) // TRIAL_SWEEPS
        # Schwarz's penalty for a weight, and a mean and a variance on each axis; then the score's noise.
        penalty = (n_axes + 0.5) * math.log(layout.n_rows) + 0.05 * math.sqrt(layout.n_rows)
        stage = f"{problem.model.likelihood.kernel}_score"
        return cls(first_trial, first_trial + trials * TRIAL_SWEEPS, penalty, stage)

    @property
    def kernel_values(self) -> dict[str, Any]:
        names = ("first_trial", "end", "penalty")
        return {"trial_length": TRIAL_SWEEPS} | {name: getattr(self, name) for name in names}

    def _in_each_trial(self, phase: int, *stages: str, past_end: int = 0) -> list[Step]:
        return [Step(stage, self.first_trial + phase, self.end + past_end, TRIAL_SWEEPS) for stage in stages]

    def label_steps(self) -> list[Step]:
        """Between the allocation and the tally."""
        undo = self._in_each_trial(0, "search_undo", past_end=1)
        return undo + self._in_each_trial(1, "search_measure", "search_cut")

    def weight_steps(self) -> list[Step]:
        """In place of the prior's update."""
        return [
            *self._in_each_trial(0, "search_forget_atoms", past_end=1),
            *self._in_each_trial(1, "search_forget_atoms"),
            Step("search_shares", last=self.end),
            Step("search_weights", last=self.end),
        ]

    def scoring_steps(self) -> list[Step]:
        """After the likelihood's update."""
        save = self._in_each_trial(0, self.score_stage, "search_save")
        return save + self._in_each_trial(TRIAL_SWEEPS - 1, self.score_stage, "search_judge")
