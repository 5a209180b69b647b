"""Point estimates of a partition from its draws (kernels/analysis/partition_search.cu)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpubnp.analysis.clustering.agreement import as_codes
from gpubnp.analysis.clustering.losses import LOSSES, candidate_losses, expected_losses, scaled, size_terms
from gpubnp.analysis.label_draws import LabelDraws, evenly
from gpubnp.engine.backends.backend import Backend
from gpubnp.engine.backends.standalone import Job, run_jobs
from gpubnp.errors import refuse_unknown

SEARCHES = ("greedy", "draws")
LOOSE = -1  # `kLoose` in the kernel
MOST_TABLE_ENTRIES = 1 << 24  # for one run, at 8 bytes each
MOST_CLUSTERS = 4096
PASS_WORK = 1 << 28  # labels times clusters. By default, more clusters than this allows come from splitting.
# By default the restarts see this many labels, or FEWEST_DRAWS draws, and only the best go on to all draws.
SCOUT_LABELS, FEWEST_DRAWS = 16_000, 48
TINY = 16  # so few items get more restarts, and all draws at once
PASSES, REBUILDS = 30, 10
# By default a descent ends once a pass moves no more than this share of the items.
SCOUT_MOVES, FINAL_MOVES = 2e-3, 5e-4


def by_size(labels: np.ndarray) -> np.ndarray:
    """Number the clusters from 0 by falling size, and equal ones by their first item."""
    labels = as_codes(labels)
    sizes = np.bincount(labels)
    first = np.full(len(sizes), len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return np.lexsort((first, -sizes)).argsort().astype(np.int32)[labels]


@dataclass(frozen=True)
class Estimate:
    labels: np.ndarray
    expected_loss: float  # in pairs of items for "binder", and otherwise in bits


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
    f = size_terms(loss, draws.n_items)
    arrays = {"width": width, "f": f[:-1], "rise": f[1:] - f[:-1], "start": start}
    effort = {"n_passes": passes, "few_moves": few_moves, "n_rebuilds": rebuilds}
    return Job(
        "search_partition", draws.kernel_values | arrays | effort, len(start), before=("search_cells",)
    )


def _starts(draws: LabelDraws, runs: int, width: int) -> np.ndarray:
    """Half of the runs start from a draw, since sequential allocation under VI is slow to split."""
    start = np.full((runs, draws.n_items), LOOSE, np.int32)
    chosen = draws.labels[evenly(draws.n_draws, -(-runs // 2))]
    start[: len(chosen)] = chosen if draws.most_slots <= width else np.where(chosen < width, chosen, LOOSE)
    return start


def _search(
    plans: Sequence[LabelDraws],
    starts: Sequence[np.ndarray | int],
    rooms: Sequence[int],
    loss: str,
    moving_share: float,
    backend: Backend | None,
) -> list[list[Estimate]]:
    """Every run's result, best first. A start is a number of fresh runs, or [run, item] labels to refine.

    Where the best run fills its table of clusters, fresh runs begin again in a wider one, and others go on,
    up to its room.
    """
    found: list[list[Estimate]] = [[] for _ in plans]
    pending = {
        i: (start, _width(min(draws.most_slots + 1, 64) if isinstance(start, int) else start.max() + 2))
        for i, (draws, start) in enumerate(zip(plans, starts, strict=True))
    }

    def job(draws: LabelDraws, start: np.ndarray | int, width: int) -> Job:
        few_moves = int(moving_share * draws.n_items)
        if isinstance(start, int):
            # Very many clusters make large tables and poor starts, so the default has fewer runs.
            runs = max(1, MOST_TABLE_ENTRIES // (draws.n_cells * width)) if moving_share else start
            return _job(draws, loss, _starts(draws, start, width)[-runs:], width, PASSES, REBUILDS, few_moves)
        return _job(draws, loss, start, width, PASSES, 0, few_moves)

    while pending:
        jobs = (job(plans[i], start, width) for i, (start, width) in pending.items())
        full = {}
        for (i, (start, width)), result in zip(pending.items(), run_jobs(jobs, backend), strict=True):
            n, losses = plans[i].n_items, result["loss"]
            ranked = losses.round(7).argsort(kind="stable").tolist()
            found[i] = [Estimate(result["estimate"][r], scaled(losses[r], loss, n)) for r in ranked]
            most = min(n, rooms[i], MOST_TABLE_ENTRIES // (4 * plans[i].most_slots))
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
    return np.array([estimate.labels for estimate in (best, *close[: _count(best) <= 32])])


def best_partitions(
    plans: Sequence[LabelDraws],
    loss: str = "vi",
    restarts: int | None = None,
    backend: Backend | None = None,
    search: str = "greedy",
) -> list[Estimate]:
    """The partition of least expected loss for each. A given number of restarts each see all draws."""
    refuse_unknown("loss", [loss], LOSSES)
    refuse_unknown("search", [search], SEARCHES)
    if any(draws.n_draws == 1 for draws in plans):  # a lone draw is its own best estimate
        rest = iter(best_partitions([d for d in plans if d.n_draws > 1], loss, restarts, backend, search))
        return [next(rest) if d.n_draws > 1 else Estimate(by_size(d.labels[0]), 0.0) for d in plans]
    if search == "draws":
        losses = candidate_losses(plans, [draws.labels for draws in plans], loss, backend)
        found = [Estimate(d.labels[x.argmin()], float(x.min())) for d, x in zip(plans, losses, strict=True)]
    elif loss == "vi_bound":
        found = _least_bounds(plans, restarts, backend)
    else:
        found = _greedy(plans, loss, restarts, backend)
    return [Estimate(by_size(best.labels), best.expected_loss) for best in found]


def _scout(draws: LabelDraws, restarts: int | None) -> LabelDraws:
    if restarts or draws.n_items <= TINY:
        return draws
    return draws.thinned(max(FEWEST_DRAWS, SCOUT_LABELS // draws.n_items))


def _runs(draws: LabelDraws, restarts: int | None) -> int:
    return restarts or (16 if draws.n_items <= TINY else 4)


def _room(draws: LabelDraws) -> int:
    return _width(min(MOST_CLUSTERS, max(64, 2 * draws.most_slots, PASS_WORK // draws.labels.size)))


def _greedy(
    plans: Sequence[LabelDraws], loss: str, restarts: int | None, backend: Backend | None
) -> list[Estimate]:
    scouts, runs = [_scout(d, restarts) for d in plans], [_runs(d, restarts) for d in plans]
    rooms = [MOST_CLUSTERS if restarts else _room(draws) for draws in plans]
    found = _search(scouts, runs, rooms, loss, 0 if restarts else SCOUT_MOVES, backend)
    partial = [  # those whose scouts saw only some draws, or stopped short
        i
        for i, draws in enumerate(plans)
        if scouts[i] is not draws or (not restarts and SCOUT_MOVES * draws.n_items >= 1)
    ]
    finalists, own_rooms = [_finalists(found[i]) for i in partial], [rooms[i] for i in partial]
    refined = _search([plans[i] for i in partial], finalists, own_rooms, loss, FINAL_MOVES, backend)
    for i, estimates in zip(partial, refined, strict=True):
        found[i] = estimates
    return [
        best if _count(best) < room else _split_further(draws, best.labels, room, loss, backend)
        for draws, (best, *_), room in zip(plans, found, rooms, strict=True)
    ]


def _split_further(
    draws: LabelDraws, labels: np.ndarray, room: int, loss: str, backend: Backend | None
) -> Estimate:
    """Binder's loss may want thousands of tiny clusters. A search with less room lumps them, like with like.

    The loss is a sum over clusters, so each lump can then be searched alone, and the whole can only gain.
    """
    result, n_done = np.empty(draws.n_items, np.int32), 0
    lumps = [np.flatnonzero(labels == k) for k in np.unique(labels)]
    while lumps:
        items = lumps.pop()
        part, whole = LabelDraws(draws.labels[:, items]), np.zeros((1, len(items)), np.int32)
        [[best]] = _search([part], [whole], [room], loss, FINAL_MOVES, backend)
        if _count(best) < room:
            result[items], n_done = n_done + best.labels, n_done + int(best.labels.max()) + 1
        else:
            lumps += [items[best.labels == k] for k in np.unique(best.labels)]
    return Estimate(result, expected_losses([draws], [result], loss, backend)[0])


def _least_bounds(
    plans: Sequence[LabelDraws], restarts: int | None, backend: Backend | None
) -> list[Estimate]:
    """Descents start from the estimate under VI and from the best of some draws; the best sees all draws."""
    from gpubnp.analysis.clustering.bound import EXACT_ITEMS, Descent

    scouts = [draws if draws.n_items <= EXACT_ITEMS else _scout(draws, restarts) for draws in plans]
    drawn = [draws.thinned(max(FEWEST_DRAWS, restarts or 0)).labels.astype(np.int32) for draws in scouts]
    bounds, found = candidate_losses(scouts, drawn, "vi_bound", backend), []
    for i, merged in enumerate(_greedy(scouts, "vi", None, backend)):
        draws, scout = plans[i], Descent(scouts[i])
        starts = [merged.labels, *drawn[i][np.argsort(bounds[i], kind="stable")[: _runs(draws, restarts)]]]
        starts += [np.arange(draws.n_items)] * (draws.n_items <= EXACT_ITEMS)
        few_moves = 0 if restarts else int(FINAL_MOVES * draws.n_items)
        best = min((scout.run(start, few_moves) for start in starts), key=lambda run: run[0])[1]
        found.append(best if scouts[i] is draws else Descent(draws).run(best, few_moves)[1])
    return list(map(Estimate, found, expected_losses(plans, found, "vi_bound", backend)))
