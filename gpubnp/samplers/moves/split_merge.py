"""The schedule of the reversible jumps that split and merge atoms (kernels/samplers/moves/split_merge.cu)."""

from dataclasses import dataclass
from typing import Any

from gpubnp.model.steps import Step
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target

# One task makes the jumps, and with more rows or groups than these it would have few accepted.
MOST_ROWS = 4096
MOST_GROUPS = 256
# Together the attempts take about a sixth of the time. They come in runs, which share the rows' densities.
EVERY = 20
EVERY_AFTER_SEARCH = 3  # for the rest of that warm-up, to regrow the faint clusters that the search dropped
LEAST_ATTEMPTS, MOST_ATTEMPTS = 8, 24


@dataclass(frozen=True)
class SplitMerge:
    attempts: int
    warmup: int

    @classmethod
    def of(cls, target: Target, settings: Settings) -> "SplitMerge | None":
        model, layout = target.model, target.layout
        served = (model.prior.struct, model.likelihood.struct) == ("Hmfm", "Normal")
        if not served or layout.n_rows > MOST_ROWS or layout.n_groups > MOST_GROUPS:
            return None
        # More groups make a sweep dearer, and a jump less likely.
        return cls(min(LEAST_ATTEMPTS + layout.n_groups, MOST_ATTEMPTS), settings.tuning)

    @property
    def kernel_values(self) -> dict[str, Any]:
        return {"prior": "Hmfm", "likelihood": "Normal", "attempts": self.attempts}

    def steps(self, after_search: bool) -> list[Step]:
        """Before the allocation."""
        more = [Step("split_merge", last=self.warmup, every=EVERY_AFTER_SEARCH)] if after_search else []
        return [Step("split_merge", every=EVERY), *more]
