"""The length of a run that names none."""

from collections.abc import Sequence

from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings

CHAIN_SECONDS = 0.6  # by the plans' rough costs, and so the same on every machine
MOST_THIN = 50


def default_length(plans: Sequence[FitPlan]) -> dict[str, int]:
    """A thousand sweeps hold few effective draws, so the run is thinned where sweeps are cheap."""
    seconds = Settings.draws * sum(plan.sweep_seconds for plan in plans)
    thin = max(1, min(int(CHAIN_SECONDS / seconds), MOST_THIN))
    return {"warmup": max(Settings.warmup, Settings.draws * thin // 4), "thin": thin}
