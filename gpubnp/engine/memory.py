"""Where every array of a batch lies, and how many bytes that takes. Nothing is allocated here."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import accumulate

import numpy as np

from gpubnp.engine.arena import ALIGNMENT, Arena
from gpubnp.model.declarations import COPY, structs
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.store.outputs import Output, outputs_of

RECORD_BYTES = 32 << 20  # the draws that wait on the backend between two downloads
# Or so much for each chain set, up to a limit, since Python's work on a download is paid for each.
SET_RECORD_BYTES, MOST_RECORD_BYTES = 2 << 20, 1 << 30


def record_bytes(n_sets: int) -> int:
    return max(RECORD_BYTES, min(SET_RECORD_BYTES * n_sets, MOST_RECORD_BYTES))


def batch_kind(plan: FitPlan) -> Hashable:
    """Problems of one kind can share a batch, whatever their data and hyperparameters."""
    settings = plan.settings
    schedule = settings.warmup, settings.draws, settings.thin, plan.state_every
    return plan.program.steps, tuple(plan.values), outputs_of(plan), schedule


class BatchMemory:
    def __init__(self, chain_sets: Sequence[ChainSet], capacity: int) -> None:
        self.chain_sets, self.capacity = chain_sets, capacity
        first = chain_sets[0].plan
        lengths = [len(chain_set.chains) for chain_set in chain_sets]
        self.rows = [slice(end - n, end) for n, end in zip(lengths, accumulate(lengths), strict=True)]
        self.n_chains = sum(lengths)
        self.lengths, self.arrays = np.array(lengths), first.shapes.arrays
        shapes = [chain_set.plan.shapes for chain_set in chain_sets]
        distinct = {one: i for i, one in enumerate(dict.fromkeys(shapes))}
        counts = np.array([one.counts(capacity) for one in distinct])[[distinct[one] for one in shapes]]
        # The number of elements of each array, for each chain.
        self.sizes = dict(zip(self.arrays, counts.T.repeat(lengths, axis=1), strict=True))
        n_bytes = counts * [field.dtype.itemsize for _, field in self.arrays]
        widths = dict(zip(self.arrays, n_bytes.max(axis=0).tolist(), strict=True))
        self.state = Arena(self.n_chains, {k: w for k, w in widths.items() if k[1].is_state})
        self.scratch = Arena(self.n_chains, {k: w for k, w in widths.items() if k[1].kind == "SCRATCH"})

        # The chains of a set share its inputs, and those are packed without padding to the largest.
        inputs = {key: i for i, key in enumerate(self.arrays) if key[1].kind == "INPUT"}
        taken = -(-n_bytes[:, list(inputs.values())] // ALIGNMENT) * ALIGNMENT
        offsets = taken.cumsum().reshape(taken.shape) - taken
        self.input_offsets, self.input_bytes = dict(zip(inputs, offsets.T, strict=True)), int(taken.sum())

        self.every = {o: first.state_every if o.section == "states" else 1 for o in outputs_of(first)}
        self.slot_bytes = {output: widths[output.struct, output.field] for output in self.every}
        per_draw = self.n_chains * sum(self.slot_bytes[o] / every for o, every in self.every.items())
        room = record_bytes(len(chain_sets))
        self.most_draws = int(np.clip(room // per_draw, 1, first.settings.draws))
        self.records = Arena(self.n_chains, {o: self.slots(o) * self.slot_bytes[o] for o in self.every})

    def slots(self, output: Output) -> int:
        return -(-self.most_draws // self.every[output])

    @property
    def n_bytes(self) -> int:
        """The state has a saved copy to go back to, and the draws have one on their way to the host."""
        tables = sum(structs()[struct].dtype.itemsize for struct in self.chain_sets[0].plan.values)
        tables = self.n_chains * (tables + len(self.every) * COPY.itemsize)
        return (
            2 * (self.state.n_bytes + self.records.n_bytes) + self.scratch.n_bytes + self.input_bytes + tables
        )


def fitting_batches(chain_sets: Sequence[ChainSet], capacity: int, free_bytes: int) -> Iterator[list[int]]:
    """The indices of chain sets, in batches that would still fit with twice the atoms. A set is never cut.

    Every array is as wide as its largest, so sets of like size go together.
    """
    waiting = [sorted(range(len(chain_sets)), key=lambda i: chain_sets[i].plan.sweep_seconds)]
    while waiting:
        batch = waiting.pop()
        if len(batch) == 1 or BatchMemory([chain_sets[i] for i in batch], 2 * capacity).n_bytes <= free_bytes:
            yield batch
        else:
            waiting += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
