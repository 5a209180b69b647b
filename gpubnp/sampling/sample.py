"""`gpubnp.sample`: cuts fits into tasks, and has Dask run them."""

import os
import secrets
import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, overload

import dask
import zarr
from tqdm.auto import tqdm

from gpubnp.analysis.fit import Fit
from gpubnp.backends import choose_backend
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.model.model import Model
from gpubnp.sampling.memory import Block, batch_kind
from gpubnp.sampling.problem import Problem
from gpubnp.sampling.runner import Progress, Runner
from gpubnp.sampling.settings import Settings
from gpubnp.traces import store as stores
from gpubnp.traces.trace import Trace
from gpubnp.traces.variables import Draws, concatenate

SEGMENT_SECONDS = 10
SEGMENT_BYTES = 64 << 20


@overload
def sample(model: Model, data: Dataset, **options: Any) -> Fit: ...
@overload
def sample(model: Model, data: Sequence[Dataset], **options: Any) -> list[Fit]: ...
def sample(
    model: Model,
    data: Dataset | Sequence[Dataset],
    *,
    seed: int | None = None,
    store: str | os.PathLike[str] | None = None,
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Fit | list[Fit]:
    """Draw from the posterior of one data set, or of each of a list of them."""
    settings = Settings(seed=secrets.randbits(32) if seed is None else seed, **options)
    many = not isinstance(data, Dataset)
    datasets = [data] if isinstance(data, Dataset) else data
    problems = [Problem(model, one, settings, (i,)) for i, one in enumerate(datasets)]
    workers = workers or (sum(client.nthreads().values()) if client else dask.system.CPU_COUNT)
    block_chains = -(-settings.chains // -(-workers // len(problems)))
    threads = 1 if client else max(1, workers // (settings.chains * len(problems)))
    description = choose_backend(backend).description
    targets = _create(store, problems, many, block_chains, description) if store else {}

    kinds = defaultdict(list)
    for problem in problems:
        for first in range(0, settings.chains, block_chains):
            chains = range(first, min(first + block_chains, settings.chains))
            kinds[batch_kind(problem)].append(Block(problem, chains))
    batches = [of_kind[i::workers] for of_kind in kinds.values() for i in range(min(workers, len(of_kind)))]
    total = len(problems) * settings.chains * settings.sweeps
    with tqdm(total=total, unit=" sweeps", unit_scale=True, disable=not progress) as bar:
        report = None if client else bar.update
        tasks = [dask.delayed(partial(_run, b, backend, threads, targets, report))() for b in batches]
        results = dask.compute(*tasks, scheduler=client or "threads", num_workers=workers)

    if store:
        groups = [zarr.open_group(targets[problem.stream][0], mode="r+") for problem in problems]
        for group in groups:
            stores.finish(group)
        with warnings.catch_warnings(action="ignore"):
            zarr.consolidate_metadata(str(store))
        fits = [Fit(stores.read(group)) for group in groups]
    else:
        pieces: dict[tuple[int, ...], dict[int, Draws]] = defaultdict(dict)
        for blocks, result in zip(batches, results, strict=True):
            for block, draws in zip(blocks, result, strict=True):
                pieces[block.problem.stream][block.chains.start] = draws
        joined = {key: concatenate([v[i] for i in sorted(v)], axis=0) for key, v in pieces.items()}
        fits = [Fit(Trace(p, joined[p.stream], stores.describe(p, description))) for p in problems]
    return fits if many else fits[0]


Targets = dict[tuple[int, ...], tuple[str, stores.Chunking]]


def _create(store: Any, problems: list[Problem], many: bool, block_chains: int, backend: str) -> Targets:
    if Path(store).exists():
        raise InputError(f"{store} already exists; choose another output, or remove it")
    root, targets = zarr.open_group(str(store), mode="w-"), {}
    blanks = [Runner(choose_backend("cpu"), [Block(p, range(1))]).advance(0)[0] for p in problems]
    draw_bytes = max(sum(8 * prod(v.values.shape[2:]) for v in b["posterior"].values()) for b in blanks)
    draw_seconds = max(problem.sweep_seconds for problem in problems) * problems[0].settings.thin
    draws = min(SEGMENT_SECONDS / draw_seconds, SEGMENT_BYTES / draw_bytes) / block_chains
    for problem, blank in zip(problems, blanks, strict=True):
        states = -(-min(int(draws) + 1, problem.settings.draws) // problem.state_every)
        chunking = stores.Chunking(block_chains, states * problem.state_every)
        name = str(problem.stream[0])
        stores.create(root.create_group(name) if many else root, problem, blank, chunking, backend)
        targets[problem.stream] = (os.path.abspath(Path(store, name) if many else store), chunking)
    return targets


def _run(blocks: list[Block], backend: str, threads: int, targets: Targets, progress: Progress | None) -> Any:
    runner = Runner(choose_backend(backend, threads), blocks)
    settings = runner.settings
    if not targets:
        return runner.advance(settings.sweeps, progress)
    segment = targets[blocks[0].problem.stream][1].segment_draws
    for first in range(0, settings.draws, segment):
        stop = min(settings.sweeps, settings.warmup + (first + segment) * settings.thin)
        for block, draws in zip(blocks, runner.advance(stop, progress), strict=True):
            group = zarr.open_group(targets[block.problem.stream][0], mode="r+")
            stores.write_segment(group, block.problem, block.chains.start, first, draws)
    return None
