"""`gpubnp.sample`: cuts fits into tasks, and has Dask run them."""

import os
import secrets
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, overload

import psutil

from gpubnp.analysis.fit import Fit
from gpubnp.data.dataset import Dataset
from gpubnp.engine.run import run_seconds
from gpubnp.engine.tasks import MemoryTask, StoreTask
from gpubnp.engine.workers import Pool, Request
from gpubnp.engine.workers.progress import Progress
from gpubnp.errors import InputError, located
from gpubnp.limits import MAX_FITS
from gpubnp.samplers.length import default_length
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model
from gpubnp.store.description import describe
from gpubnp.store.folder import Folder
from gpubnp.store.lock import claim
from gpubnp.store.sizes import check_store_size, fit_bytes, in_bytes
from gpubnp.store.trace import Trace
from gpubnp.store.variables import Draws, concatenate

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
    plain = _each(count, lambda i: FitPlan(model, datasets[i], settings, (i,)))
    if not given:
        settings = replace(settings, **default_length(plain))  # type: ignore[arg-type]
    if store is None:
        plans = _each(count, lambda i: _served(plain[i].with_settings(settings)))
        traces = sample_in_memory(plans, request, Progress(progress))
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

        def plan_fit(index: int, stored: dict[str, Any]) -> FitPlan:
            adopted = {name: stored["settings"][name] for name in left_open if stored}
            return _served(plain[index].with_settings(replace(settings, **adopted)))

        traces = sample_in_store(store, count, plan_fit, request, Progress(progress))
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


def _each(count: int | None, make: Callable[[int], FitPlan]) -> list[FitPlan]:
    """An error names its data set, where there is a list of them."""
    plans = []
    for index in range(count or 1):
        with nullcontext() if count is None else located(f"data set {index}"):
            plans.append(make(index))
    return plans


def _served(plan: FitPlan) -> FitPlan:
    plan.program  # noqa: B018 - so that a sampler refuses its model before anything is written
    return plan


def _chains_per_set(plans: Sequence[FitPlan], pool: Pool) -> int:
    return -(-plans[0].settings.chains // -(-pool.slots // len(plans)))


def _deal(plans: Sequence[FitPlan], block_chains: Sequence[int], pool: Pool) -> list[list[ChainSet]]:
    """The chain sets of each task, which get like shares of the work."""
    chains = range(plans[0].settings.chains)
    chain_sets = [
        ChainSet(plan, chains[first : first + size])
        for plan, size in zip(plans, block_chains, strict=True)
        for first in chains[::size]
    ]
    chain_sets.sort(key=run_seconds, reverse=True)
    n_tasks = min(len(chain_sets), pool.slots * (1 if pool.has_gpu else TASKS_PER_SLOT))
    return [chain_sets[i::n_tasks] for i in range(n_tasks)]


def _bar(plans: Sequence[FitPlan], pool: Pool, progress: Progress) -> Any:
    progress.say(pool.summary)
    settings = plans[0].settings
    return progress.bar(len(plans) * settings.chains * settings.sweeps)


def sample_in_memory(plans: list[FitPlan], request: Request, progress: Progress) -> list[Trace]:
    size, memory = sum(map(fit_bytes, plans)), psutil.virtual_memory().total
    if size > memory:
        raise InputError(
            f"the draws would take about {in_bytes(size)}, and this machine has {in_bytes(memory)} "
            "of memory; give a store"
        )
    pieces: dict[FitPlan, dict[int, Draws]] = defaultdict(dict)

    def collect(task: MemoryTask, found: dict[int, Draws]) -> None:
        for i, draws in found.items():
            pieces[task.chain_sets[i].plan][task.chain_sets[i].chains.start] = draws

    with request.open() as pool, _bar(plans, pool, progress):
        dealt = _deal(plans, [_chains_per_set(plans, pool)] * len(plans), pool)
        pool.run([MemoryTask(chain_sets) for chain_sets in dealt], progress, collect)
    joined = {p: concatenate([parts[i] for i in sorted(parts)], axis=0) for p, parts in pieces.items()}
    return [Trace(plan, joined[plan], describe(plan, pool.backend)) for plan in plans]


def sample_in_store(
    place: str | os.PathLike[str],
    count: int | None,
    plan_fit: Callable[[int, dict[str, Any]], FitPlan],
    request: Request,
    progress: Progress,
) -> list[Trace]:
    from gpubnp.store.fits import FitStore, read, stored_attributes  # Zarr is slow to import

    folder, at_place = Folder.at(place), partial(located, str(place))
    with at_place():
        store = FitStore(folder, count)
    # A list that was cut off while it was being created has the seed in its first fit alone.
    seeded = {"settings": store.stored[0]["settings"] | {"state_every": None}} if store.stored[0] else {}
    plans = _each(count, lambda i: plan_fit(i, store.stored[i] or seeded))
    with at_place():
        store.check(plans)
    check_store_size(sum(map(fit_bytes, plans)), "keep fewer draws")
    if store.is_complete(plans):
        progress.say(f"{place} already holds this run, finished")
    else:
        with claim(folder, str(place)) as lease, request.open(lease) as pool:
            with at_place():
                store = FitStore(folder, count)  # another writer may have come and gone
                store.check(plans)
            pool.warn_unless_like(store.stored[0].get("backend"))
            block_chains = store.prepare(plans, _chains_per_set(plans, pool), pool.backend)
            folders = dict(zip(plans, store.folders, strict=True))
            tasks = [
                StoreTask(chain_sets, [folders[chain_set.plan] for chain_set in chain_sets], lease)
                for chain_sets in _deal(plans, block_chains, pool)
            ]
            with _bar(plans, pool, progress):
                pool.run(tasks, progress)
            store.finish()
    traces = read(folder, stored_attributes(folder) or {})
    return traces if isinstance(traces, list) else [traces]
