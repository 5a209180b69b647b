"""Advances a batch in short strides, and gives it more atoms when it runs out."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gpubnp.backends.backend import Backend
from gpubnp.limits import MAX_ATOMS
from gpubnp.sampling.batch import Batch, Snapshot
from gpubnp.sampling.memory import Block, MemoryPlan
from gpubnp.sampling.outputs import convert
from gpubnp.traces.variables import Draws, concatenate

# Long enough to hide Python, and short enough for a progress bar and Ctrl-C. No draw depends on it.
STRIDE_SECONDS = 0.3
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
    """The blocks are of one `batch_kind`, and any checkpoints are from the same sweep."""

    def __init__(
        self, backend: Backend, blocks: Sequence[Block], checkpoints: Sequence[Checkpoint] | None = None
    ) -> None:
        self.backend, self.blocks = backend, blocks
        self.settings = blocks[0].problem.settings
        self.sweep = checkpoints[0].sweep if checkpoints else 0
        capacity = max(c.capacity for c in checkpoints) if checkpoints else first_capacity(blocks)
        self._build(capacity, [c.state for c in checkpoints] if checkpoints else None)
        seconds = sum(block.problem.sweep_seconds * len(block.chains) for block in blocks)
        self._stride = max(1, int(STRIDE_SECONDS / seconds / 2))

    def _build(self, capacity: int, snapshots: Sequence[Snapshot] | None) -> None:
        self.batch = Batch(self.backend, MemoryPlan(self.blocks, capacity), snapshots)
        self._state = self.batch.download_state()

    def checkpoints(self) -> list[Checkpoint]:
        return [Checkpoint(self.sweep, snapshot) for snapshot in self.batch.snapshots(self._state)]

    def advance(self, stop: int, progress: Progress | None = None) -> list[Draws]:
        """Run until `stop` sweeps are done, and return each block's new draws."""
        pieces = []
        while self.sweep < stop:
            start = self.sweep
            self._take_stride(stop)
            if draws := range(self.settings.draws_by(start), self.settings.draws_by(self.sweep)):
                pieces.append(self._draws(draws))
            if progress:
                progress((self.sweep - start) * self.batch.plan.n_chains)
        return [
            concatenate(of_block, axis=1) for of_block in zip(*pieces or [self._draws(range(0))], strict=True)
        ]

    def _draws(self, draws: range) -> list[Draws]:
        recorded = self.batch.recorded(draws)
        return [convert(block.problem, arrays) for block, arrays in zip(self.blocks, recorded, strict=True)]

    def _take_stride(self, stop: int) -> None:
        settings = self.settings
        while True:
            last_draw = settings.draws_by(self.sweep) + self.batch.plan.most_draws
            end = min(stop, self.sweep + self._stride, settings.warmup + last_draw * settings.thin)
            began = time.perf_counter()
            self.batch.run(self.sweep, end)
            state = self.batch.download_state()
            wanted = int(self.batch.wanted_atoms(state).max())
            if not wanted:
                break
            self._grow(wanted)
        pace = (end - self.sweep) / max(time.perf_counter() - began, 1e-6)
        self._stride = max(1, min(4 * self._stride, int(STRIDE_SECONDS * pace)))
        self.sweep, self._state = end, state

    def _grow(self, wanted: int) -> None:
        """Go back to the start of the stride with more room. The same random numbers then come again."""
        if wanted > MAX_ATOMS:
            raise RuntimeError(f"a chain needs {wanted:,} atoms, past the limit of {MAX_ATOMS:,}")
        capacity = min(MAX_ATOMS, max(2 * self.batch.plan.capacity, wanted + wanted // 4))
        snapshots = self.batch.snapshots(self._state)
        del self.batch  # frees its memory first
        self._build(capacity, snapshots)
