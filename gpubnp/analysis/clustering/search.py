"""Point estimates of a partition from its draws (kernels/analysis/partition_search.cu)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpubnp.analysis.label_draws import LabelDraws, evenly
from gpubnp.engine.backends.backend import Backend
from gpubnp.engine.backends.standalone import Job, run_jobs
from gpubnp.errors import refuse_unknown

LOSSES = ("vi", "binder")
LOOSE = -1  # `kLoose` in the kernel
MOST_TABLE_ENTRIES = 1 << 24  # for one run, at 8 bytes each
MOST_CLUSTERS = 4096
# By default the restarts see this many labels, or FEWEST_DRAWS draws, and only the best go on to all draws.
SCOUT_LABELS, FEWEST_DRAWS = 16_000, 48
TINY = 16  # so few items get more restarts, and all draws at once
PASSES, REBUILDS = 30, 10
# By default a descent ends once a pass moves no more than this share of the items.
SCOUT_MOVES, FINAL_MOVES = 2e-3, 5e-4


def by_size(labels: np.ndarray) -> np.ndarray:
    """Number the clusters from 0 by falling size, and equal ones by their first item."""
    _, first, inverse, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((first, -sizes))).astype(np.int32)[inverse]


@dataclass(frozen=True)
class Estimate:
    labels: np.ndarray
    expected_loss: float  # in bits for "vi", and in pairs of items for "binder"


def _width(clusters: int) -> int:
    return -(-int(clusters) // 16) * 16


def _job(
    draws: LabelDraws,
    loss: str,
    start: np.ndarray,
    width: int,
    passes: int,
    rebuilds: int = 0,
    few_moves: int = 0,
) -> Job:
    draws = draws.thinned(max(8, draws.n_draws * MOST_TABLE_ENTRIES // (draws.n_cells * width)))
    n = np.arange(draws.n_items + 2.0)
    f = n * np.log2(np.maximum(n, 1)) if loss == "vi" else n * (n - 1) / 2
    sizes = {"n_items": draws.n_items, "n_draws": draws.n_draws, "n_cells": draws.n_cells, "width": width}
    arrays = {
        "cells": (draws.labels + draws.first_cell[:, None]).T,
        "f": f[:-1],
        "rise": np.diff(f),
        "start": start,
    }
    effort = {"n_passes": passes, "few_moves": few_moves, "n_rebuilds": rebuilds}
    return Job("search_partition", sizes | arrays | effort, len(start))


def _scaled(total: float, loss: str, n_items: int) -> float:
    return max(0.0, float(total) / (n_items if loss == "vi" else 1))


def _starts(draws: LabelDraws, runs: int, width: int) -> np.ndarray:
    """Half of the runs start from a draw, since sequential allocation under VI is slow to split."""
    start = np.full((runs, draws.n_items), LOOSE, np.int32)
    chosen = draws.labels[evenly(draws.n_draws, -(-runs // 2))]
    start[: len(chosen)] = np.where(chosen < width, chosen, LOOSE)
    return start


def _search(
    plans: Sequence[LabelDraws],
    starts: Sequence[np.ndarray | int],
    loss: str,
    moving_share: float,
    backend: Backend | None,
) -> list[list[Estimate]]:
    """Every run's result, best first. A start is a number of fresh runs, or [run, item] labels to refine.

    Where the best run fills its table of clusters, fresh runs begin again in a wider one, and others go on.
    """
    found: list[list[Estimate]] = [[] for _ in plans]
    pending = {
        i: (start, _width(min(draws.slots.max() + 1, 64) if isinstance(start, int) else start.max() + 2))
        for i, (draws, start) in enumerate(zip(plans, starts, strict=True))
    }

    def job(draws: LabelDraws, start: np.ndarray | int, width: int) -> Job:
        few_moves = int(moving_share * draws.n_items)
        if isinstance(start, int):
            return _job(draws, loss, _starts(draws, start, width), width, PASSES, REBUILDS, few_moves)
        return _job(draws, loss, start, width, PASSES, 0, few_moves)

    while pending:
        jobs = (job(plans[i], start, width) for i, (start, width) in pending.items())
        full = {}
        for (i, (start, width)), result in zip(pending.items(), run_jobs(jobs, backend), strict=True):
            n, losses = plans[i].n_items, result["loss"]
            ranked = np.argsort(losses.round(7), kind="stable")
            found[i] = [Estimate(result["estimate"][r], _scaled(losses[r], loss, n)) for r in ranked]
            most = min(n, MOST_CLUSTERS, MOST_TABLE_ENTRIES // (4 * int(plans[i].slots.max())))
            if _count(found[i][0]) == width < most:
                full[i] = (
                    start if isinstance(start, int) else result["estimate"],
                    _width(min(4 * width, most)),
                )
        pending = full
    return found


def _count(estimate: Estimate) -> int:
    return int(np.count_nonzero(np.bincount(estimate.labels)))


def _finalists(estimates: list[Estimate]) -> np.ndarray:
    """The best run, and the best close one with another number of clusters, which more draws may favour."""
    best = estimates[0]
    close = [e for e in estimates if e.expected_loss < 1.1 * best.expected_loss and _count(e) != _count(best)]
    # Among very many clusters, the ones in dispute are strays, which single moves settle.
    return np.stack([estimate.labels for estimate in (best, *close[: _count(best) <= 32])])


def best_partitions(
    plans: Sequence[LabelDraws],
    loss: str = "vi",
    restarts: int | None = None,
    backend: Backend | None = None,
) -> list[Estimate]:
    """The partition of least expected loss for each. A given number of restarts each see all draws."""
    refuse_unknown("loss", [loss], LOSSES)
    if any(draws.n_draws == 1 for draws in plans):  # a lone draw is its own best estimate
        rest = iter(best_partitions([d for d in plans if d.n_draws > 1], loss, restarts, backend))
        return [next(rest) if d.n_draws > 1 else Estimate(by_size(d.labels[0]), 0.0) for d in plans]
    scouts = [
        draws if restarts or draws.n_items <= TINY else draws.thinned(_scout_draws(draws.n_items))
        for draws in plans
    ]
    runs = [restarts or (16 if draws.n_items <= TINY else 4) for draws in plans]
    found = _search(scouts, runs, loss, 0 if restarts else SCOUT_MOVES, backend)
    partial = [i for i, draws in enumerate(plans) if not restarts and draws.n_items > TINY]
    finalists = [_finalists(found[i]) for i in partial]
    refined = _search([plans[i] for i in partial], finalists, loss, FINAL_MOVES, backend)
    for i, estimates in zip(partial, refined, strict=True):
        found[i] = estimates
    return [Estimate(by_size(best.labels), best.expected_loss) for best, *_ in found]


def _scout_draws(n_items: int) -> int:
    return max(FEWEST_DRAWS, SCOUT_LABELS // n_items)


def expected_losses(
    plans: Sequence[LabelDraws],
    partitions: Sequence[np.ndarray],
    loss: str,
    backend: Backend | None = None,
) -> list[float]:
    """The posterior expected loss of a given partition for each."""
    starts = [np.unique(labels, return_inverse=True)[1][None] for labels in partitions]
    jobs = [_job(d, loss, s, int(s.max()) + 1, 0) for d, s in zip(plans, starts, strict=True)]
    results = run_jobs(jobs, backend)
    return [_scaled(r["loss"][0], loss, d.n_items) for r, d in zip(results, plans, strict=True)]
