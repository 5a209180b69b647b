"""The length of a run that names none."""

from collections.abc import Sequence

from gpubnp.sampling.problem import Problem
from gpubnp.sampling.settings import Settings

CHAIN_SECONDS = 0.6  # by the problems' rough costs, and so the same on every machine
MOST_THIN = 50
MOST_ROWS_THINNED = 100_000  # more are not worth encoding twice to learn their cost


def default_length(problems: Sequence[Problem]) -> dict[str, int]:
    """A thousand sweeps hold few effective draws, so the run is thinned where sweeps are cheap."""
    seconds = Settings.draws * sum(problem.sweep_seconds for problem in problems)
    thin = max(1, min(int(CHAIN_SECONDS / seconds), MOST_THIN))
    return {"warmup": max(Settings.warmup, Settings.draws * thin // 4), "thin": thin}
