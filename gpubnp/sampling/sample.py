"""`gpubnp.sample`: cuts fits into tasks, and has Dask run them."""

import os
import secrets
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

import psutil

from gpubnp.analysis.fit import Fit
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError, located
from gpubnp.limits import MAX_FITS
from gpubnp.model.model import Model
from gpubnp.sampling.length import MOST_ROWS_THINNED, default_length
from gpubnp.sampling.memory import Block
from gpubnp.sampling.problem import Problem
from gpubnp.sampling.run import block_seconds
from gpubnp.sampling.settings import Settings
from gpubnp.sampling.sizes import check_store_size, fit_bytes, in_bytes
from gpubnp.sampling.tasks import MemoryTask, StoreTask
from gpubnp.traces.description import describe
from gpubnp.traces.folder import Folder
from gpubnp.traces.lock import claim
from gpubnp.traces.trace import Trace
from gpubnp.traces.variables import Draws, concatenate
from gpubnp.workers import Pool, Request
from gpubnp.workers.progress import Progress

TASKS_PER_SLOT = 4  # evens out a list of data sets whose costs were misjudged


@overload
def sample(model: Model, data: Dataset, **options: Any) -> Fit: ...
@overload
def sample(model: Model, data: Sequence[Dataset], **options: Any) -> list[Fit]: ...
def sample(  # type: ignore[misc]
    model: Model,
    data: Dataset | Sequence[Dataset],
    *,
    chains: int = Settings.chains,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    seed: int | None = None,
    keep: str | Sequence[str] = (),
    sampler: str = Settings.sampler,
    state_every: int | None = None,
    store: str | os.PathLike[str] | None = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Fit | list[Fit]:
    """Draw from the posterior of one data set, or of each of a list of them.

    `warmup`, `draws` and `thin` are 1000, 1000 and 1 if left out. With all three left out, small data get
    more thinning and a longer warm-up.

    With a `store`, a path or an fsspec URL, the same call goes on with a run that was cut off, and a call
    with more `draws` extends it. `client` is a `distributed.Client` or a scheduler's address; without one the
    chains run on `workers` threads.
    """
    datasets = _checked(model, data)
    request = Request(backend, workers, client)
    length = {"warmup": warmup, "draws": draws, "thin": thin}
    given: dict[str, Any] = {name: value for name, value in length.items() if value is not None}
    settings = Settings(
        seed=secrets.randbits(32) if seed is None else seed,
        chains=chains,
        keep=keep,  # type: ignore[arg-type]
        sampler=sampler,
        state_every=state_every,
        **given,
    )
    count = None if isinstance(data, Dataset) else len(datasets)
    if not given and sum(len(one.y) for one in datasets) <= MOST_ROWS_THINNED:
        plain = [_problem(model, one, settings, i, count) for i, one in enumerate(datasets)]
        settings = replace(settings, **default_length(plain))  # type: ignore[arg-type]
    if store is None:
        problems = [_problem(model, one, settings, i, count) for i, one in enumerate(datasets)]
        traces = sample_in_memory(problems, request, Progress(progress))
    else:
        left_open = [
            name
            for name, value in {
                "seed": seed,
                "state_every": state_every,
                "warmup": warmup,
                "thin": thin,
            }.items()
            if value is None
        ]

        def pose(index: int, stored: dict[str, Any]) -> Problem:
            adopted = {name: stored["settings"][name] for name in left_open if stored}
            return _problem(model, datasets[index], replace(settings, **adopted), index, count)

        traces = sample_in_store(store, count, pose, request, Progress(progress))
    return Fit(traces[0]) if count is None else [Fit(trace) for trace in traces]


def _checked(model: object, data: Any) -> list[Dataset]:
    if not isinstance(model, Model):
        raise InputError(f"the model must be a gpubnp.Model, not {type(model).__name__}")
    datasets = list(data) if isinstance(data, Sequence) else [data]
    if not datasets or not all(isinstance(one, Dataset) for one in datasets):
        raise InputError("the data must be a gpubnp.Dataset, or a list of one or more")
    if len(datasets) > MAX_FITS:
        raise InputError(f"there are {len(datasets):,} data sets, past the limit of {MAX_FITS:,}")
    return datasets


def _problem(model: Model, data: Dataset, settings: Settings, index: int, count: int | None) -> Problem:
    if count is None:
        return Problem(model, data, settings, (index,))
    with located(f"data set {index}"):
        return Problem(model, data, settings, (index,))


def _block_chains(problems: Sequence[Problem], pool: Pool) -> int:
    return -(-problems[0].settings.chains // -(-pool.slots // len(problems)))


def _deal(problems: Sequence[Problem], block_chains: Sequence[int], pool: Pool) -> list[list[Block]]:
    """The blocks of each task, which get like shares of the work."""
    chains = range(problems[0].settings.chains)
    blocks = [
        Block(problem, chains[first : first + size])
        for problem, size in zip(problems, block_chains, strict=True)
        for first in chains[::size]
    ]
    blocks.sort(key=block_seconds, reverse=True)
    n_tasks = min(len(blocks), pool.slots * (1 if pool.has_gpu else TASKS_PER_SLOT))
    return [blocks[i::n_tasks] for i in range(n_tasks)]


def _bar(problems: Sequence[Problem], pool: Pool, progress: Progress) -> Any:
    progress.say(pool.summary)
    settings = problems[0].settings
    return progress.bar(len(problems) * settings.chains * settings.sweeps)


def sample_in_memory(problems: list[Problem], request: Request, progress: Progress) -> list[Trace]:
    size, memory = sum(map(fit_bytes, problems)), psutil.virtual_memory().total
    if size > memory:
        raise InputError(
            f"the draws would take about {in_bytes(size)}, and this machine has {in_bytes(memory)} "
            "of memory; give a store"
        )
    pieces: dict[Problem, dict[int, Draws]] = defaultdict(dict)

    def collect(task: MemoryTask, found: dict[int, Draws]) -> None:
        for i, draws in found.items():
            pieces[task.blocks[i].problem][task.blocks[i].chains.start] = draws

    with request.open() as pool, _bar(problems, pool, progress):
        dealt = _deal(problems, [_block_chains(problems, pool)] * len(problems), pool)
        pool.run([MemoryTask(blocks) for blocks in dealt], progress, collect)
    joined = {p: concatenate([parts[i] for i in sorted(parts)], axis=0) for p, parts in pieces.items()}
    return [Trace(problem, joined[problem], describe(problem, pool.backend)) for problem in problems]


def sample_in_store(
    place: str | os.PathLike[str],
    count: int | None,
    pose: Callable[[int, dict[str, Any]], Problem],
    request: Request,
    progress: Progress,
) -> list[Trace]:
    from gpubnp.traces.store import FitStore, read, stored_attributes  # Zarr is slow to import

    folder, at_place = Folder.at(place), partial(located, str(place))
    with at_place():
        store = FitStore(folder, count)
    # A list that was cut off while it was being created has the seed in its first fit alone.
    seeded = {"settings": store.stored[0]["settings"] | {"state_every": None}} if store.stored[0] else {}
    problems = [pose(i, stored or seeded) for i, stored in enumerate(store.stored)]
    with at_place():
        store.check(problems)
    check_store_size(sum(map(fit_bytes, problems)), "keep fewer draws")
    if store.is_complete(problems):
        progress.say(f"{place} already holds this run, finished")
    else:
        with claim(folder, str(place)) as lease, request.open(lease) as pool:
            with at_place():
                store = FitStore(folder, count)  # another writer may have come and gone
                store.check(problems)
            pool.warn_unless_like(store.stored[0].get("backend"))
            block_chains = store.prepare(problems, _block_chains(problems, pool), pool.backend)
            folders = dict(zip(problems, store.folders, strict=True))
            tasks = [
                StoreTask(blocks, [folders[block.problem] for block in blocks], lease)
                for blocks in _deal(problems, block_chains, pool)
            ]
            with _bar(problems, pool, progress):
                pool.run(tasks, progress)
            store.finish()
    traces = read(folder, stored_attributes(folder) or {})
    return traces if isinstance(traces, list) else [traces]
