"""When the warm-up replaces a chain's labels, and when the exact sampler has them.

Large or clumped data begin with a search for the clusters (kernels/samplers/moves/search.cu).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

from gpubnp.model.steps import NEVER, Step, between, in_sweep
from gpubnp.samplers.moves.split_merge import SplitMerge
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target

# With fewer groups and fewer rows than these, the Gibbs sweeps find the clusters by themselves.
LEAST_GROUPS, LEAST_ROWS = 20, 2000
# With more of either, they would take too long to forget a far start.
MOST_FAR_GROUPS, MOST_FAR_ROWS = 300, 30_000
# With no more than these the jumps can merge a spare cluster, so one that stays is likely to be real.
MOST_MERGING_GROUPS = 128
LEAST_WARMUP, LEAST_FAR_WARMUP = 100, 1000
HELD_SWEEPS = 12  # in which new labels stay as they are, while the hyperparameters come to match them
ROUND_SWEEPS = 3
MOST_SWEEPS = 4000


class Ending(Enum):
    """Where a chain starts after the search."""

    STAY = 0
    BESIDE = 1  # one cluster above, for every other chain
    FAR = 2


@dataclass(frozen=True)
class Warmup:
    held: int
    first_round: int = 0  # of the search; the sweeps before it only settle the first labels
    end: int = 0  # of the search, or zero if there is none
    ending: Ending = Ending.STAY
    rescue: int = 0  # the sweep in which a chain that started elsewhere is compared with the search's answer
    penalty: float = 0
    score_stage: str = ""
    has_jumps: bool = False
    most_clusters: int = 0

    @classmethod
    def of(
        cls,
        target: Target,
        settings: Settings,
    ) -> "Warmup":
        layout, sweeps, n_axes = target.layout, settings.tuning, target.encoding.n_axes
        if sweeps < LEAST_WARMUP or not n_axes or target.most_clusters == 1:
            return cls(0)
        if layout.n_groups < LEAST_GROUPS and layout.n_rows < LEAST_ROWS and not len(target.seeds):
            return cls(HELD_SWEEPS)
        is_far = settings.far_starts and _forgets(target) and sweeps >= LEAST_FAR_WARMUP
        has_jumps = _has_jumps(target, settings)
        ending = Ending.FAR if is_far else Ending.BESIDE if has_jumps else Ending.STAY
        first_round = HELD_SWEEPS + min(sweeps // 20, 40)
        # On few rows the prior can still regrow a faint cluster that the search has dropped, given time.
        most = MOST_SWEEPS if layout.n_rows >= LEAST_ROWS else min(max(sweeps // 4, 300), 1000)
        most = min(most + 6 * len(target.seeds), int(sweeps * (0.35 if is_far else 0.7)) - first_round)
        # Schwarz's penalty for a weight, and up to two parameters on each axis; then the score's noise.
        n_parameters = min(2 * n_axes, target.encoding.kernel_values.get("n_coordinates", 2 * n_axes))
        penalty = (n_parameters + 1) / 2 * math.log(layout.n_rows) + 0.05 * math.sqrt(layout.n_rows)
        end, stage = (
            first_round + most // ROUND_SWEEPS * ROUND_SWEEPS,
            f"{target.model.likelihood.kernel}_score",
        )
        may_freeze = has_jumps and layout.n_groups > MOST_MERGING_GROUPS
        rescue = sweeps * 4 // 5 if is_far else may_freeze * sweeps * 19 // 20
        return cls(
            HELD_SWEEPS, first_round, end, ending, rescue, penalty, stage, has_jumps, target.most_clusters
        )

    @property
    def parts(self) -> dict[str, dict[str, Any]]:
        values = {
            "end": self.end,
            "round_length": ROUND_SWEEPS,
            "starts_far": int(self.ending == Ending.FAR),
            "has_jumps": int(self.has_jumps),
            "most_clusters": self.most_clusters,
        }
        return {"Search": values | {"penalty": self.penalty}} if self.end else {}

    @property
    def takeover(self) -> int:
        """The sweep in which the prior first sees the labels."""
        return self.end + (self.ending != Ending.STAY)

    def while_searching(self, steps: Iterable[Step]) -> list[Step]:
        return between(self.held + 1, self.takeover + 1, steps)

    def while_exact(self, steps: list[Step]) -> list[Step]:
        """For the steps that move the labels, or that need them to be drawn again."""
        held = 0 if self.end and self.ending != Ending.FAR else self.held
        if not self.rescue:
            return between(self.takeover + 1 + held, NEVER, steps)
        return between(self.takeover + 1 + held, self.rescue + 1, steps) + between(
            self.rescue + 2 + held, NEVER, steps
        )

    def label_steps(self) -> list[Step]:
        """Between the allocation and the tally."""
        steps = [Step("search_measure"), Step("search_relabel")]
        rounds = [Step(step.stage, self.first_round, self.end + 1, ROUND_SWEEPS) for step in steps]
        return rounds + self._in_restarts(steps) if self.end else []

    def takeover_steps(self, prior_start: list[Step]) -> list[Step]:
        """After the tally. Until it takes over, the search stands in for the prior."""
        steps = [Step("search_shares", last=self.end + 1), Step("search_weights", last=self.takeover)]
        steps = steps + self._in_restarts([Step("search_shares")]) if self.end else []
        steps += in_sweep(self.takeover, [Step("note_start"), *prior_start])
        return steps + (in_sweep(self.rescue + 1, prior_start) if self.rescue else [])

    def scoring_steps(self) -> list[Step]:
        """After the likelihood's update."""
        if not self.end:
            return []
        score, judge, save = Step(self.score_stage), Step("search_judge"), Step("search_save")
        steps = [
            replace(s, first=self.first_round - 1, last=self.end, every=ROUND_SWEEPS)
            for s in (score, judge, save)
        ]
        if self.ending != Ending.STAY:
            steps += in_sweep(self.end, [score, Step("search_finish"), save])
        if self.rescue:
            steps += in_sweep(self.rescue, [Step("search_shares"), score, Step("search_rescue")])
        return steps

    def _in_restarts(self, steps: list[Step]) -> list[Step]:
        sweeps = [self.takeover] * (self.ending != Ending.STAY) + [self.rescue + 1] * bool(self.rescue)
        return [step for sweep in sweeps for step in in_sweep(sweep, steps)]


def rests_on_search(target: Target, settings: Settings) -> bool:
    """Whether no exact move would correct the search's large clusters in any run of a bearable length."""
    return not _forgets(target) and not _has_jumps(target, settings) and settings.tuning >= LEAST_WARMUP


def _forgets(target: Target) -> bool:
    return target.layout.n_groups <= MOST_FAR_GROUPS and target.layout.n_rows <= MOST_FAR_ROWS


def _has_jumps(target: Target, settings: Settings) -> bool:
    jumps = SplitMerge.of(target)
    return settings.sampler == "blocked" and jumps is not None and jumps.prior.has_neighbours
