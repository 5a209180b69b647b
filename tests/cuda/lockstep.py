"""Runs single stages on a GPU from the very memory that the CPU had before them, and compares the results."""

from collections import Counter, defaultdict

import numpy as np

from gpubnp.engine.backends import choose_backend
from gpubnp.engine.batch import Batch
from gpubnp.engine.memory import BatchMemory
from gpubnp.engine.runner import first_capacity

RUNS_OF_A_STEP = 3
# The targets round differently, which now and then tips a discrete choice. A fault shows in most runs.
MOST_RUNS_APART = 1 / 3
TOLERANCE = 2e-3


class Side:
    def __init__(self, backend, memory):
        backend.takes_turns = False  # each stage is run for all chains before the next
        self.backend, self.memory, self.batch = backend, memory, Batch(backend, memory)
        self.buffers = (self.batch._state, self.batch._scratch, self.batch._records)

    def run(self, launches, start, stop):
        self.backend.compile(self.batch._tables["Chain"], self.memory.n_chains, launches)(start, stop)

    def contents(self):
        return [self.backend.download(buffer) for buffer in self.buffers]

    def set_contents(self, contents):
        for buffer, host in zip(self.buffers, contents, strict=True):
            self.backend.copy(buffer, self.backend.upload(host))


def chosen_sweeps(step, stop):
    due = range(step.first, min(step.last, stop), step.every)
    return {due[i] for i in np.linspace(0, len(due) - 1, RUNS_OF_A_STEP).astype(int)} if due else set()


def differences(memory, expected, found):
    """Yields a chain and a description, for each array in which it differs."""
    for arena, ours, theirs in zip(
        (memory.state, memory.scratch, memory.records), expected, found, strict=True
    ):
        for key in arena.widths:
            field = key[-1]
            if field.kind == "SCRATCH" and field.dimensions[-1:] == ("32",):
                continue  # private to each lane, and so laid out by the number of lanes
            a, b = arena.view(ours, key, field.dtype), arena.view(theirs, key, field.dtype)
            apart = a != b
            if field.dtype.kind == "f" and apart.any():
                apart[apart] = ~np.isclose(a[apart], b[apart], TOLERANCE, TOLERANCE, equal_nan=True)
            for chain in np.flatnonzero(apart.any(axis=1)):
                i = apart[chain].argmax()
                yield (
                    chain,
                    f"{field.name}[{i}] is {b[chain, i]}, not {a[chain, i]} ({apart[chain].sum()} differ)",
                )


def compare(blocks, capacity, stages):
    """By stage: how many times one chain ran it, and the differences. None if the capacity is too small."""
    memory, stop = BatchMemory(blocks, capacity), blocks[0].plan.settings.sweeps
    cpu, gpu = Side(choose_backend("cpu"), memory), Side(choose_backend("cuda"), memory)
    for buffer in cpu.buffers[1:]:
        buffer[:] = 0xFF
    steps = [launch.step for launch in cpu.batch.launches]
    chosen = [chosen_sweeps(step, stop) if not stages or step.stage in stages else set() for step in steps]
    runs, apart, done = Counter(), defaultdict(dict), 0
    for sweep in sorted(set().union(*chosen)):
        cpu.run(cpu.batch.launches, done, sweep)
        for ours, theirs, sweeps in zip(cpu.batch.launches, gpu.batch.launches, chosen, strict=True):
            before = cpu.contents() if sweep in sweeps else None
            cpu.run([ours], sweep, sweep + 1)
            if cpu.batch.wanted_atoms():
                return None
            if before:
                gpu.set_contents(before)
                gpu.run([theirs], sweep, sweep + 1)
                runs[ours.step.stage] += memory.n_chains
                for chain, text in differences(memory, cpu.contents(), gpu.contents()):
                    apart[ours.step.stage].setdefault((sweep, int(chain), ours.salt), text)
        done = sweep + 1
    return runs, apart


def assert_stages_agree(blocks, stages=()):
    """Compares these stages, or else all. Returns the names of those that ran."""
    capacity = first_capacity(blocks)
    while not (result := compare(blocks, capacity, stages)):
        capacity = 2 * capacity + 1
    runs, apart = result
    faults = [
        f"{stage} differs in {len(found)} of {runs[stage]} runs, by (sweep, chain, salt): {found}"[:400]
        for stage, found in apart.items()
        if len(found) > MOST_RUNS_APART * runs[stage]
    ]
    assert not faults, "\n".join(faults)
    return set(runs)
