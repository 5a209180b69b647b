"""Runs a stage that belongs to no sampler, such as a summary, over a batch of jobs on either backend."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from gpubnp.engine.backends.backend import Backend, Launch
from gpubnp.model.declarations import Field, Struct, stages, structs
from gpubnp.model.steps import Step

ALIGNMENT = 64
LAUNCH_BYTES = 64 << 20  # jobs past this wait for the next launch


@dataclass(frozen=True)
class Job:
    """Takes the place of a chain: the stage runs once for each of its `tiles`, and writes its STATE."""

    stage: str
    values: Mapping[str, Any]  # each CONSTANT and INPUT of the stage's struct
    tiles: int
    key: int = 0  # of its random numbers

    @property
    def struct(self) -> Struct:
        return structs()[stages()[self.stage].struct]

    @cached_property
    def shapes(self) -> dict[Field, tuple[int, ...]]:
        fields = self.struct.fields
        sizes = {f.name: int(self.values[f.name]) for f in fields if f.kind == "CONSTANT"}
        return {f: f.shape(sizes | {"tiles": self.tiles}) for f in fields if f.kind != "CONSTANT"}

    @property
    def n_bytes(self) -> int:
        return sum(prod(shape) * field.dtype.itemsize for field, shape in self.shapes.items())


Results = dict[str, np.ndarray]  # each STATE array by name


def run_jobs(jobs: Iterable[Job], backend: Backend | None = None) -> list[Results]:
    """Only one launch's jobs are held at a time. With no backend they run on the CPU."""
    if backend is None:
        from gpubnp.engine.backends.cpu import CpuBackend

        backend = CpuBackend()
    return [results for batch in _batches(jobs) for results in _launch(batch, backend)]


def _batches(jobs: Iterable[Job]) -> Iterator[list[Job]]:
    batch: list[Job] = []
    held = 0
    for job in jobs:
        if batch and (held + job.n_bytes > LAUNCH_BYTES or job.stage != batch[0].stage):
            yield batch
            batch, held = [], 0
        batch.append(job)
        held += job.n_bytes
    if batch:
        yield batch


class _Packing:
    """The arrays of one kind, of all jobs, end to end."""

    def __init__(self, jobs: Sequence[Job], kind: str) -> None:
        self.places: list[tuple[int, Field, tuple[int, ...], int]] = []
        self.n_bytes = ALIGNMENT  # never empty, so that it has an address
        for number, job in enumerate(jobs):
            for field, shape in job.shapes.items():
                if field.kind == kind:
                    self.places.append((number, field, shape, self.n_bytes))
                    self.n_bytes += -(-prod(shape) * field.dtype.itemsize // ALIGNMENT) * ALIGNMENT

    def views(self, host: np.ndarray) -> Iterator[tuple[int, str, np.ndarray]]:
        for number, field, shape, offset in self.places:
            yield number, field.name, np.ndarray(shape, field.dtype, host, offset)

    def point(self, table: np.ndarray, base: int) -> None:
        for number, field, shape, offset in self.places:
            table[field.name][number] = (base + offset, prod(shape))


def _launch(jobs: Sequence[Job], backend: Backend) -> list[Results]:
    inputs, scratch, state = (_Packing(jobs, kind) for kind in ("INPUT", "SCRATCH", "STATE"))
    host = np.empty(inputs.n_bytes, np.uint8)
    for number, name, view in inputs.views(host):
        if view.size:
            view[...] = jobs[number].values[name]
    buffers = {
        inputs: backend.upload(host),
        scratch: backend.empty(scratch.n_bytes),
        state: backend.upload(np.zeros(state.n_bytes, np.uint8)),
    }
    parts = np.zeros(len(jobs), jobs[0].struct.dtype)
    for packing, buffer in buffers.items():
        packing.point(parts, backend.address(buffer))
    for field in jobs[0].struct.fields:
        if field.kind == "CONSTANT":
            parts[field.name] = [job.values[field.name] for job in jobs]

    chains = np.zeros(len(jobs), structs()["Chain"].dtype)
    chains["key"], chains["n_tiles"] = [job.key for job in jobs], [job.tiles for job in jobs]
    chains["wanted_atoms"] = (backend.address(buffers[state]), 1)  # its first bytes, which stay zero
    table = backend.upload(chains)
    launch = Launch(Step(jobs[0].stage), 0, backend.upload(parts), max(job.tiles for job in jobs))
    sweeps = backend.compile(table, len(jobs), [launch], launch.tasks)
    sweeps(0, 1)

    results: list[Results] = [{} for _ in jobs]
    for number, name, view in state.views(backend.download(buffers[state])):
        results[number][name] = view
    return results
