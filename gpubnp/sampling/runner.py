"""Advances a batch in short strides. It gets more atoms when it runs out, and is halved to fit memory."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from dask.utils import format_bytes

from gpubnp.backends.backend import Backend
from gpubnp.limits import MAX_ATOMS
from gpubnp.sampling.batch import Batch, Recorded, Snapshot, read_records
from gpubnp.sampling.halves import Halves
from gpubnp.sampling.memory import Block, MemoryPlan
from gpubnp.sampling.outputs import convert
from gpubnp.traces.variables import Draws, concatenate

# Long enough to hide Python, and short enough for a progress bar and Ctrl-C. No draw depends on it.
STRIDE_SECONDS = 0.3
MEMORY_SHARE = 0.9  # of what is free; the rest is for the driver and the allocator's rounding
Progress = Callable[[int], None]  # is told of sweeps done, summed over chains


@dataclass(frozen=True)
class Checkpoint:
    """All that one block needs to go on after `sweep` sweeps."""

    sweep: int
    state: Snapshot

    @property
    def capacity(self) -> int:
        return self.state["Chain.sizes"].shape[1]


def first_capacity(blocks: Sequence[Block]) -> int:
    usual = 96 if blocks[0].problem.model.prior.has_dust else 32
    return max(usual, *(block.problem.program.least_capacity for block in blocks))


class Runner:
    """The blocks are of one `batch_kind`, and any checkpoints are from the same sweep.

    If they do not fit in memory together, two runners of half the chains take turns, with the same draws.
    """

    def __init__(
        self, backend: Backend, blocks: Sequence[Block], checkpoints: Sequence[Checkpoint] | None = None
    ) -> None:
        self.backend, self.blocks = backend, blocks
        self.settings = blocks[0].problem.settings
        self.sweep = checkpoints[0].sweep if checkpoints else 0
        capacity = max(c.capacity for c in checkpoints) if checkpoints else first_capacity(blocks)
        self.plan = MemoryPlan(blocks, capacity)
        # The state at `sweep` is saved in the batch; or parked on the host; or with the halves.
        self._batch: Batch | None = None
        self._parked = [c.state for c in checkpoints] if checkpoints else None
        self._halves: list[Runner] = []
        self._arriving: Callable[[], Recorded] | None = None
        seconds = sum(block.problem.sweep_seconds * len(block.chains) for block in blocks)
        self._stride = max(1, int(STRIDE_SECONDS / seconds / 2))

    @property
    def batch(self) -> Batch:
        if self._batch is None:
            if self.plan.n_bytes > MEMORY_SHARE * self.backend.free_bytes():
                raise MemoryError
            self._batch, self._parked = Batch(self.backend, self.plan, self._parked), None
        return self._batch

    def checkpoints(self) -> list[Checkpoint]:
        return [Checkpoint(self.sweep, snapshot) for snapshot in self._snapshots()]

    def advance(self, stop: int, progress: Progress | None = None) -> list[Draws]:
        """Run until `stop` sweeps are done, and return each block's new draws."""
        pieces: list[list[Draws]] = []
        while self.sweep < stop:
            if self._halves:
                pieces.append(self._advance_halves(stop, progress))
            elif not self._advance_whole(stop, progress, pieces):
                self._halve()
        if not pieces:
            nothing = read_records(self.plan, range(0), np.empty(self.plan.records.n_bytes, np.uint8))
            return self._converted(nothing)
        return [concatenate(of_block, axis=1) for of_block in zip(*pieces, strict=True)]

    # ---- One batch

    def _advance_whole(self, stop: int, progress: Progress | None, pieces: list[list[Draws]]) -> bool:
        """False if memory ran out on the way."""
        try:
            while self.sweep < stop:
                start = self.sweep
                self._take_stride(stop, pieces)
                if progress:
                    progress((self.sweep - start) * self.plan.n_chains)
        except MemoryError:
            pass
        self._collect(pieces)
        return self.sweep == stop

    def _take_stride(self, stop: int, pieces: list[list[Draws]]) -> None:
        settings, start = self.settings, self.sweep
        last_draw = settings.draws_by(start) + self.plan.most_draws
        end = min(stop, start + self._stride, settings.warmup + last_draw * settings.thin)
        batch, began = self.batch, time.perf_counter()
        batch.run(start, end)
        queued = time.perf_counter()
        self._collect(pieces)  # the last stride's draws, while a GPU works on this one
        collected = time.perf_counter()
        if wanted := batch.wanted_atoms():
            self._grow(wanted)
            return
        pace = (end - start) / max(queued - began + time.perf_counter() - collected, 1e-6)
        self._stride = max(1, min(4 * self._stride, int(STRIDE_SECONDS * pace)))
        if draws := range(settings.draws_by(start), settings.draws_by(end)):
            self._arriving = batch.recorded(draws)
        batch.save()
        self.sweep = end

    def _collect(self, pieces: list[list[Draws]]) -> None:
        if self._arriving:
            pieces.append(self._converted(self._arriving()))
            self._arriving = None

    def _converted(self, recorded: Recorded) -> list[Draws]:
        return [convert(block.problem, arrays) for block, arrays in zip(self.blocks, recorded, strict=True)]

    def _grow(self, wanted: int) -> None:
        """Go back to the start of the stride with more room. The same random numbers then come again."""
        if wanted > MAX_ATOMS:
            raise RuntimeError(f"a chain needs {wanted:,} atoms, past the limit of {MAX_ATOMS:,}")
        self._park()
        self.plan = MemoryPlan(self.blocks, min(MAX_ATOMS, max(2 * self.plan.capacity, wanted + wanted // 4)))

    def _park(self) -> None:
        if self._batch:
            self._parked, self._batch = self._batch.snapshots(), None

    # ---- Two halves

    def _halve(self) -> None:
        self._park()
        if self.plan.n_chains == 1:
            needed, free = self.plan.n_bytes / MEMORY_SHARE, self.backend.free_bytes()
            raise MemoryError(
                f"one chain needs {format_bytes(int(needed))} of memory with room for {self.plan.capacity:,} "
                f"atoms, and {self.backend.description} ran out with {format_bytes(free)} free"
            )
        halves = Halves(self.blocks)
        for side, blocks in enumerate(halves.blocks):
            half = Runner(self.backend, blocks)
            half.sweep, half.plan = self.sweep, MemoryPlan(blocks, self.plan.capacity)
            half._parked = self._parked and halves.snapshots(side, self._parked)
            self._halves.append(half)
        self._parked = None

    def _advance_halves(self, stop: int, progress: Progress | None) -> list[Draws]:
        draws = []
        for half in self._halves:
            draws.append(half.advance(stop, progress))
            half._park()
        self.sweep = stop
        return Halves(self.blocks).join_draws(*draws)

    def _snapshots(self) -> list[Snapshot]:
        if self._halves:
            return Halves(self.blocks).join_snapshots(*(half._snapshots() for half in self._halves))
        return self._parked or self.batch.snapshots()
