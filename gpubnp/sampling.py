"""`gpubnp.sample`: cuts fits into tasks, and has Dask run them."""

import os
import secrets
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, overload

import psutil

from gpubnp.analysis.diagnostics.stopping import Worst, round_after, worst_of
from gpubnp.analysis.fit import Fit
from gpubnp.data.dataset import Dataset
from gpubnp.engine.run import run_seconds
from gpubnp.engine.tasks import MemoryTask, StoreTask
from gpubnp.engine.workers import Pool, Request
from gpubnp.engine.workers.costs import Work
from gpubnp.engine.workers.progress import Progress
from gpubnp.errors import InputError, located, warn
from gpubnp.limits import MAX_FITS
from gpubnp.samplers.length import DEFAULT_ESS, first_round
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model
from gpubnp.store.checkpoints import Saved
from gpubnp.store.checksums import Entries
from gpubnp.store.description import describe
from gpubnp.store.folder import Folder
from gpubnp.store.lock import claim
from gpubnp.store.sizes import check_store_size, fit_bytes, in_bytes
from gpubnp.store.trace import Trace
from gpubnp.store.variables import Draws, concatenate

TARGET = {"ess", "max_sweeps"}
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
    ess: int | None = None,
    max_sweeps: int | None = None,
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

    With none of `warmup`, `draws` and `thin`, or with `ess` or `max_sweeps`, a fit goes on until it has
    converged with `ess` effective draws (400), or has run `max_sweeps` (some minutes' work). Otherwise
    those three are its length, and are 1000, 1000 and 1 if left out.

    With a `store`, a path or an fsspec URL, the same call goes on with a run that was cut off, and a call
    with more `draws` extends it. `client` is a `distributed.Client` or a scheduler's address; without one the
    chains run on `workers` threads. The backend "auto" takes a GPU if the job is large enough to gain by it.
    """
    datasets = _checked(model, data)
    request = Request(backend, workers, client)
    options = {"seed": seed, "state_every": state_every, "ess": ess, "max_sweeps": max_sweeps}
    options |= {"warmup": warmup, "draws": draws, "thin": thin}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    has_target = given.keys().isdisjoint(("warmup", "draws", "thin")) or bool(given.keys() & TARGET)
    chosen = {"seed": secrets.randbits(32), "ess": DEFAULT_ESS if has_target else None} | given
    settings = Settings(chains=chains, keep=keep, sampler=sampler, **chosen)  # type: ignore[arg-type]
    count = None if isinstance(data, Dataset) else len(datasets)
    plain = _each(count, lambda i: FitPlan(model, datasets[i], settings, (i,)))

    def plan_fit(index: int, stored: Mapping[str, Any]) -> FitPlan:
        plan = plain[index]
        wanted = first_round(settings, set(given), plan.sweep_seconds) if has_target else settings
        plan = plan.with_settings(_going_on(wanted, given, stored))
        plan.program  # noqa: B018 - so that a sampler refuses its model before anything is written
        return plan

    if store is None:
        traces = sample_in_memory(_each(count, lambda i: plan_fit(i, {})), request, Progress(progress))
    else:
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


def _going_on(wanted: Settings, given: Mapping[str, Any], stored: Mapping[str, Any]) -> Settings:
    """What the call leaves open is as in the stored run, and so is the round that it has reached."""
    names = {"seed", "state_every", "warmup", "thin", "first_warmup"} - given.keys()
    if wanted.ess and "first_warmup" in stored and given.get("warmup") in (None, stored["first_warmup"]):
        names |= {"warmup", "thin"}
    adopted = {name: stored[name] for name in names & stored.keys()}
    adopted |= (
        {name: stored.get(name, False) for name in ("far_starts", "menus")} if "draws" in stored else {}
    )
    if wanted.ess and "draws" in stored:
        # Further rounds replace the draws, so a run of a named length gets a target only when asked.
        adopted |= {name: stored.get(name) for name in TARGET - given.keys()}
        adopted |= {"ess": stored.get("ess", wanted.ess)} if TARGET & given.keys() == {"max_sweeps"} else {}
        adopted |= (
            {} if "draws" in given or "ess" not in stored else {"draws": max(stored["draws"], wanted.draws)}
        )
    return replace(wanted, **adopted)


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


def _in_rounds(
    plans: list[FitPlan], run: Callable[[list[FitPlan], list[int]], list[Trace]], progress: Progress
) -> None:
    """`run` is given all the plans, runs those whose indices it is given, and returns their traces."""
    plans, due, note = list(plans), list(range(len(plans))), ""
    while due:
        with progress.bar(sum(plans[i].settings.chains * plans[i].settings.sweeps for i in due), note=note):
            traces = dict(zip(due, run(plans, due), strict=True))
            worst = {i: worst_of(trace) for i, trace in traces.items() if trace.plan.settings.ess}
            if worst:
                note = str(Worst(max(w.rhat for w in worst.values()), min(w.ess for w in worst.values())))
                progress.note(note)
        later = {i: settings for i in worst if (settings := round_after(traces[i], worst[i]))}
        for i in (due := list(later)):
            plans[i] = plans[i].with_settings(later[i])


def sample_in_memory(plans: list[FitPlan], request: Request, progress: Progress) -> list[Trace]:
    size, memory = sum(map(fit_bytes, plans)), psutil.virtual_memory().total
    if size > memory:
        raise InputError(
            f"the draws would take about {in_bytes(size)}, and this machine has {in_bytes(memory)} "
            "of memory; give a store"
        )
    # By a fit's stream, then by a set's first chain.
    draws: dict[tuple[int, ...], dict[int, Draws]] = defaultdict(dict)
    ends: dict[tuple[int, ...], dict[int, Saved]] = defaultdict(dict)
    traces: dict[int, Trace] = {}

    def collect(task: MemoryTask, found: dict[int, tuple[Draws, Saved | None]]) -> None:
        for i, (made, end) in found.items():
            stream, first = task.chain_sets[i].plan.stream, task.chain_sets[i].chains.start
            draws[stream][first] = made
            if end:
                ends[stream][first] = end

    def run(plans: list[FitPlan], due: list[int]) -> list[Trace]:
        dealt = _deal([plans[i] for i in due], [_chains_per_set(plans, pool)] * len(due), pool)
        tasks = [MemoryTask(sets, [ends[s.plan.stream].get(s.chains.start) for s in sets]) for sets in dealt]
        pool.run(tasks, progress, collect)
        for i in due:
            parts = draws.pop(plans[i].stream)
            joined = concatenate([parts[first] for first in sorted(parts)], axis=0)
            traces[i] = Trace(plans[i], joined, describe(plans[i], pool.backend))
        return [traces[i] for i in due]

    with request.open(partial(Work.of, plans)) as pool:
        progress.say(pool.summary)
        _in_rounds(plans, run, progress)
    return list(traces.values())


def sample_in_store(
    place: str | os.PathLike[str],
    count: int | None,
    plan_fit: Callable[[int, Mapping[str, Any]], FitPlan],
    request: Request,
    progress: Progress,
) -> list[Trace]:
    from gpubnp.store.fits import FitStore  # Zarr is slow to import

    folder, at_place = Folder.at(place), partial(located, str(place))

    def planned() -> list[FitPlan]:
        # A list that was cut off while it was being created has the seed in its first fits alone.
        return _each(count, lambda i: plan_fit(i, store.stored[i].get("settings", store.seed)))

    def run(plans: list[FitPlan], due: list[int]) -> list[Trace]:
        places = store.prepare(plans, due, _chains_per_set(plans, pool), pool.backend)
        tasks = [
            StoreTask(chain_sets, [places[chain_set.plan] for chain_set in chain_sets], lease)
            for chain_sets in _deal(list(places), [one.block_chains for one in places.values()], pool)
        ]
        pool.run(tasks, progress, collect)
        return [store.trace(i, plans[i]) for i in due]

    def collect(task: StoreTask, blocks: list[tuple[Entries, str | None]]) -> None:
        for where, (entries, fault) in zip(task.places, blocks, strict=True):
            store.record(where, entries)
            if fault and not is_mending:
                warn(f"{where.folder.url}: {fault}, so those chains were run again")

    while True:
        with at_place():
            store = FitStore(folder, count)
        plans = planned()
        with at_place():
            traces, is_mending = store.finished_traces(plans), store.damage is not None
        asked = (replace(one, plan=plan) for one, plan in zip(traces or [], plans, strict=False))
        if traces and not any(round_after(one, worst_of(one)) for one in asked if one.plan.settings.ess):
            progress.say(f"{place} already holds this run, finished")
            return traces
        with at_place():
            news = store.reopen()
        plans = planned()
        check_store_size(sum(map(fit_bytes, plans)), "keep fewer draws")
        work, earlier = partial(Work.of, plans), store.stored[0].get("backend")
        with claim(folder, str(place)) as lease, request.open(work, earlier, lease) as pool:
            if store.has_changed():  # another writer has come and gone
                continue
            if news:
                warn(f"{place}: {news}")
            elif any(store.stored):
                progress.say(f"{place} goes on from where it stopped")
            progress.say(pool.summary)
            _in_rounds(plans, run, progress)
            store.finish()
        with at_place():
            return store.read()
