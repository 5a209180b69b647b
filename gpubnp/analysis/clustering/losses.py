"""The posterior expected loss of given partitions (kernels/analysis/partition_losses.cu)."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from gpubnp.analysis.label_draws import LabelDraws
from gpubnp.engine.backends.backend import Backend
from gpubnp.engine.backends.standalone import Job, run_jobs

LOSSES = ("vi", "vi_bound", "binder")
JOB_LABELS = 1 << 22  # of the candidates in one job


@lru_cache(8)
def size_terms(loss: str, n_items: int) -> np.ndarray:
    """f(0), ..., f(n_items + 1), where a cluster or a cell of n items adds f(n) to the loss."""
    n = np.arange(n_items + 2.0)
    return n * (n - 1) / 2 if loss == "binder" else n * np.log2(np.maximum(n, 1))


def scaled(total: float, loss: str, n_items: int) -> float:
    """In pairs of items for "binder", and otherwise in bits."""
    return max(0.0, float(total) / (1 if loss == "binder" else n_items))


def expected_losses(
    plans: Sequence[LabelDraws], partitions: Sequence[np.ndarray], loss: str, backend: Backend | None = None
) -> list[float]:
    """Of one partition for each."""
    candidates = [np.unique(labels, return_inverse=True)[1][None] for labels in partitions]
    return [float(losses[0]) for losses in candidate_losses(plans, candidates, loss, backend)]


def candidate_losses(
    plans: Sequence[LabelDraws], candidates: Sequence[np.ndarray], loss: str, backend: Backend | None = None
) -> list[np.ndarray]:
    """Of [candidate, item] labels for each.

    The bound has the term of the draws alone that Wade and Ghahramani keep, so it is 0 for a sure partition.
    """
    terms = [size_terms(loss, draws.n_items)[:-1] for draws in plans]
    owners: list[int] = []

    def jobs() -> Iterator[Job]:
        for i, (draws, labels) in enumerate(zip(plans, candidates, strict=True)):
            if loss == "vi_bound":  # the draws' own term is the overlap of a single cluster
                labels = np.vstack([labels, np.zeros_like(labels[0])])
            for part in np.array_split(labels, min(len(labels), -(-labels.size // JOB_LABELS))):
                owners.append(i)
                yield _job(draws, part, terms[i], loss)

    overlaps: list[list[float]] = [[] for _ in plans]
    for number, result in enumerate(run_jobs(jobs(), backend)):
        overlaps[owners[number]] += result["overlap"].tolist()
    found = []
    for draws, labels, f, shared in zip(plans, candidates, terms, overlaps, strict=True):
        if loss == "vi_bound":
            of_draws = shared.pop()
        else:
            of_draws = f[np.bincount(draws.cells.ravel())].sum() / draws.n_draws
        totals = (f[np.bincount(one)].sum() + of_draws - 2 * s for one, s in zip(labels, shared, strict=True))
        found.append(np.array([scaled(total, loss, draws.n_items) for total in totals]))
    return found


def _job(draws: LabelDraws, labels: np.ndarray, f: np.ndarray, loss: str) -> Job:
    width = int(labels.max()) + 1
    values = {
        **draws.kernel_values,
        "width": width,
        "is_bound": loss == "vi_bound",
        "f": f,
        "order": np.argsort(labels, axis=1, kind="stable"),
        "sizes": [np.bincount(one, minlength=width) for one in labels],
    }
    return Job("partition_overlap", values, len(labels), before=("overlap_cells",))
