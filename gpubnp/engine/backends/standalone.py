"""Runs a stage that belongs to no sampler, such as a summary, over a batch of jobs on either backend."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpubnp.engine.backends.backend import Backend, Launch
from gpubnp.model.declarations import Field, Struct, stages, structs
from gpubnp.model.steps import Step

ALIGNMENT = 64
# Jobs past this wait for the next launch. A core gains nothing from many, and a GPU needs thousands.
LAUNCH_BYTES = {"cpu": 8 << 20, "cuda": 256 << 20}


@dataclass(frozen=True)
class Job:
    """Takes the place of a chain: the stage runs once for each of its `tiles`, and writes its STATE."""

    stage: str
    values: Mapping[str, Any]  # each CONSTANT and INPUT of the stage's struct; an INPUT may be a list of rows
    tiles: int
    key: int = 0  # of its random numbers
    before: tuple[str, ...] = ()  # stages of the same struct that fill its SCRATCH

    @property
    def struct(self) -> Struct:
        return structs()[stages()[self.stage].struct]

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {name: int(self.values[name]) for name in self.struct.constants} | {"tiles": self.tiles}

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return self.struct.counts(self.sizes)

    @property
    def n_bytes(self) -> int:
        return sum(
            [n * field.dtype.itemsize for n, field in zip(self.counts, self.struct.arrays, strict=True)]
        )


Results = dict[str, np.ndarray]  # each STATE array by name


def run_jobs(jobs: Iterable[Job], backend: Backend | None = None) -> list[Results]:
    """Only one launch's jobs are held at a time. With no backend they run on the CPU."""
    if backend is None:
        from gpubnp.engine.backends.cpu import CpuBackend

        backend = CpuBackend()
    batches = _batches(jobs, LAUNCH_BYTES[backend.name])
    return [results for batch in batches for results in _launch(batch, backend)]


def _batches(jobs: Iterable[Job], most_bytes: int) -> Iterator[list[Job]]:
    batch: list[Job] = []
    held = 0
    for job in jobs:
        n_bytes = job.n_bytes
        if batch and (held + n_bytes > most_bytes or job.stage != batch[0].stage):
            yield batch
            batch, held = [], 0
        batch.append(job)
        held += n_bytes
    if batch:
        yield batch


class _Packing:
    """The arrays of one kind, of all jobs, end to end; or each job's in the same place, if it `is_shared`."""

    def __init__(self, struct: Struct, counts: np.ndarray, kind: str, is_shared: bool = False) -> None:
        columns = [i for i, field in enumerate(struct.arrays) if field.kind == kind]
        self.fields, self.counts = [struct.arrays[i] for i in columns], counts[:, columns]
        widths = np.array([field.dtype.itemsize for field in self.fields], int)
        taken = -(-self.counts * widths // ALIGNMENT) * ALIGNMENT
        ends = taken.cumsum(1 if is_shared else None).reshape(taken.shape)
        self.offsets = ALIGNMENT + ends - taken
        self.n_bytes = ALIGNMENT + int(ends.max(initial=0))  # never empty, so that it has an address

    def views(self, host: np.ndarray) -> Iterator[tuple[int, Field, np.ndarray]]:
        """Each is flat."""
        for field, offsets, counts in zip(self.fields, self.offsets.T, self.counts.T, strict=True):
            elements, firsts = host.view(field.dtype), offsets // field.dtype.itemsize
            for number, (first, count) in enumerate(zip(firsts.tolist(), counts.tolist(), strict=True)):
                yield number, field, elements[first : first + count]

    def point(self, table: np.ndarray, base: int) -> None:
        for field, offsets, counts in zip(self.fields, self.offsets.T, self.counts.T, strict=True):
            table[field.name]["data"], table[field.name]["size"] = base + offsets.astype(np.uint64), counts


def _launch(jobs: Sequence[Job], backend: Backend) -> list[Results]:
    struct, counts = jobs[0].struct, np.array([job.counts for job in jobs])
    inputs, state = _Packing(struct, counts, "INPUT"), _Packing(struct, counts, "STATE")
    scratch = _Packing(struct, counts, "SCRATCH", backend.takes_turns)
    host = np.empty(inputs.n_bytes, np.uint8)
    for number, field, view in inputs.views(host):
        if view.size and isinstance(given := jobs[number].values[field.name], list):
            np.concatenate(given, None, view)
        elif view.size:
            view.reshape(field.shape(jobs[number].sizes))[...] = given
    buffers = {
        inputs: backend.upload(host),
        scratch: backend.empty(scratch.n_bytes),
        state: backend.upload(np.zeros(state.n_bytes, np.uint8)),
    }
    parts = np.zeros(len(jobs), struct.dtype)
    for packing, buffer in buffers.items():
        packing.point(parts, backend.address(buffer))
    for name in struct.constants:
        parts[name] = [job.values[name] for job in jobs]

    chains = np.zeros(len(jobs), structs()["Chain"].dtype)
    chains["key"], chains["n_tiles"] = [job.key for job in jobs], [job.tiles for job in jobs]
    chains["wanted_atoms"] = (backend.address(buffers[state]), 1)  # its first bytes, which stay zero
    table, own, tiles = backend.upload(chains), backend.upload(parts), max(job.tiles for job in jobs)
    launches = [Launch(Step(stage), 0, own, tiles) for stage in (*jobs[0].before, jobs[0].stage)]
    sweeps = backend.compile(table, len(jobs), launches, tiles)
    sweeps(0, 1)

    results: list[Results] = [{} for _ in jobs]
    for number, field, view in state.views(backend.download(buffers[state])):
        results[number][field.name] = view.reshape(field.shape(jobs[number].sizes))
    return results
