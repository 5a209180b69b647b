"""Takes a batch's recorded draws out of their buffer. Fits of the same sizes are converted as one stack."""

from functools import cache
from itertools import groupby
from math import prod

import numpy as np

from gpubnp.engine.memory import BatchMemory
from gpubnp.samplers.plan import ChainSet
from gpubnp.samplers.shapes import Shapes
from gpubnp.store.outputs import convert
from gpubnp.store.variables import Draws

STACK_BYTES = 8 << 20  # of the buffer, so that what is made along the way stays small


def read_records(memory: BatchMemory, draws: range, narrow: bool, host: np.ndarray) -> list[Draws]:
    """For each chain set, with no view of `host`. `narrow` gives labels in bytes where they fit."""
    slots = {}
    for output, every in memory.every.items():
        first, stop, n_slots = -(-draws.start // every), -(-draws.stop // every), memory.slots(output)
        view = memory.records.view(host, output, output.field.dtype).reshape(memory.n_chains, n_slots, -1)
        begin, end = first % n_slots, first % n_slots + stop - first
        slots[output] = view, slice(begin, end) if end <= n_slots else np.arange(begin, end) % n_slots

    @cache
    def recorded_shapes(shapes: Shapes) -> list[tuple[int, ...]]:
        return [shapes.of(output.struct, output.field, memory.capacity) for output in slots]

    def kind(one: ChainSet) -> tuple[list[tuple[int, ...]], int, type]:
        """The likelihood gives the units."""
        return recorded_shapes(one.plan.shapes), len(one.chains), type(one.plan.model.likelihood)

    found: list[Draws] = []
    for (shapes, chains, _), same in groupby(memory.chain_sets, kind):
        plans, step = [one.plan for one in same], max(1, STACK_BYTES // (chains * memory.records.stride))
        for some in (plans[first : first + step] for first in range(0, len(plans), step)):
            row, recorded = memory.rows[len(found)].start, {}
            for (output, (view, chosen)), shape in zip(slots.items(), shapes, strict=True):
                values = view[row : row + len(some) * chains, chosen, : prod(shape)]
                recorded[output] = values.reshape(len(some), chains, values.shape[1], *shape)
            found += convert(some, recorded, narrow)
    return found
