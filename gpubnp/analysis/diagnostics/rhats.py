"""The R-hats of many quantities at once, on either backend (kernels/analysis/rhat.cu)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gpubnp.analysis.diagnostics.convergence import FEWEST_DRAWS, _normal_scores
from gpubnp.engine.backends.backend import Backend
from gpubnp.engine.backends.standalone import Job, run_jobs

JOB_DRAWS = 1 << 17


def rhats(quantities: Sequence[np.ndarray], backend: Backend | None = None) -> np.ndarray:
    """Each is [chain, draw]. NaN if it never moves, and infinite if its chains sit at different values."""
    alike, order = defaultdict(list), []
    for i, draws in enumerate(quantities):
        if draws.shape[1] >= FEWEST_DRAWS:
            alike[draws.shape].append(i)

    def jobs() -> Iterator[Job]:
        for (chains, length), same in alike.items():
            n, step = length // 2 * 2 * chains, max(1, JOB_DRAWS // (chains * length))
            sizes = {"n_chains": chains, "n_draws": length, "n_ranked": n}
            for some in (same[first : first + step] for first in range(0, len(same), step)):
                order.extend(some)
                arrays = {"draws": [quantities[i] for i in some], "rank_scores": _normal_scores(n)}
                yield Job("rank_rhat", sizes | arrays, len(some))

    found = np.full(len(quantities), np.nan)
    if results := run_jobs(jobs(), backend):
        found[order] = np.fmax.reduce(np.concatenate([one["rhat"] for one in results]), axis=1)
    return found
