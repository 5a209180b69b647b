"""Where every array of a batch lies, and how many bytes that takes. Nothing is allocated here."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import prod

import numpy as np

from gpubnp.backends.declarations import COPY, Field, structs
from gpubnp.sampling.arena import ALIGNMENT, Arena
from gpubnp.sampling.outputs import Output, outputs_of
from gpubnp.sampling.problem import Problem

RECORD_BYTES = 32 << 20  # the draws that wait on the backend between two downloads
BLOCK_RECORD_BYTES = 256 << 10  # at least, since Python's work on a download is paid for each block


@dataclass(frozen=True)
class Block:
    """Some chains of one problem."""

    problem: Problem
    chains: range


def batch_kind(problem: Problem) -> Hashable:
    """Problems of one kind can share a batch, whatever their data and hyperparameters."""
    settings = problem.settings
    schedule = settings.warmup, settings.draws, settings.thin, problem.state_every
    return problem.program.steps, tuple(problem.values), tuple(outputs_of(problem)), schedule


class MemoryPlan:
    def __init__(self, blocks: Sequence[Block], capacity: int) -> None:
        self.blocks, self.capacity = blocks, capacity
        first = blocks[0].problem
        lengths = [len(block.chains) for block in blocks]
        self.rows = [slice(end - n, end) for n, end in zip(lengths, accumulate(lengths), strict=True)]
        self.n_chains = sum(lengths)
        self.arrays = [(s, f) for s in first.values for f in structs()[s].fields if f.kind != "CONSTANT"]
        # The number of elements of each array, for each chain.
        self.sizes: dict[tuple[str, Field], np.ndarray] = {
            key: np.repeat([prod(block.problem.shape(*key, capacity)) for block in blocks], lengths)
            for key in self.arrays
        }
        widths = {key: int(sizes.max()) * key[1].dtype.itemsize for key, sizes in self.sizes.items()}
        self.state = Arena(self.n_chains, {k: w for k, w in widths.items() if k[1].is_state})
        self.scratch = Arena(self.n_chains, {k: w for k, w in widths.items() if k[1].kind == "SCRATCH"})

        # The chains of a block share its inputs, and those are packed without padding to the largest.
        self.input_offsets: list[dict[tuple[str, Field], int]] = [{} for _ in blocks]
        self.input_bytes = 0
        for offsets, rows in zip(self.input_offsets, self.rows, strict=True):
            for key in (key for key in self.arrays if key[1].kind == "INPUT"):
                offsets[key] = self.input_bytes
                n_bytes = int(self.sizes[key][rows.start]) * key[1].dtype.itemsize
                self.input_bytes += -(-n_bytes // ALIGNMENT) * ALIGNMENT

        self.every = {o: first.state_every if o.section == "states" else 1 for o in outputs_of(first)}
        self.slot_bytes = {output: widths[output.struct, output.field] for output in self.every}
        per_draw = self.n_chains * sum(self.slot_bytes[o] / every for o, every in self.every.items())
        room = max(RECORD_BYTES, BLOCK_RECORD_BYTES * len(blocks))
        self.most_draws = int(np.clip(room // per_draw, 1, first.settings.draws))
        self.records = Arena(self.n_chains, {o: self.slots(o) * self.slot_bytes[o] for o in self.every})

    def slots(self, output: Output) -> int:
        return -(-self.most_draws // self.every[output])

    @property
    def n_bytes(self) -> int:
        """The state has a saved copy to go back to, and the draws have one on their way to the host."""
        tables = sum(structs()[struct].dtype.itemsize for struct in self.blocks[0].problem.values)
        tables = self.n_chains * (tables + len(self.every) * COPY.itemsize)
        return (
            2 * (self.state.n_bytes + self.records.n_bytes) + self.scratch.n_bytes + self.input_bytes + tables
        )


def fitting_batches(blocks: Sequence[Block], capacity: int, free_bytes: int) -> Iterator[list[int]]:
    """The indices of blocks, in batches that would still fit with twice the atoms. A block is never cut.

    Every array is as wide as its largest, so blocks of like size go together.
    """
    waiting = [sorted(range(len(blocks)), key=lambda i: blocks[i].problem.sweep_seconds)]
    while waiting:
        batch = waiting.pop()
        if len(batch) == 1 or MemoryPlan([blocks[i] for i in batch], 2 * capacity).n_bytes <= free_bytes:
            yield batch
        else:
            waiting += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
