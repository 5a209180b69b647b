"""A batch on its way, in slices short enough for a task to store, checkpoint or stop between them."""

import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager

from gpubnp.sampling.memory import BLOCK_RECORD_BYTES, Block, batch_kind, fitting_batches
from gpubnp.sampling.runner import Runner, first_capacity
from gpubnp.sampling.sizes import draw_bytes
from gpubnp.traces.checkpoints import Saved
from gpubnp.traces.variables import Draws, concatenate
from gpubnp.workers.worker import Worker

SLICE_SECONDS = 1.0
SLICE_BYTES = 32 << 20  # of new draws
CPU_BATCH_SECONDS = 0.1  # a core gains nothing from a larger batch, and pays for each block at each stride
CHECKPOINT_SHARE = 0.01  # of the time, at most


def block_seconds(block: Block) -> float:
    return block.problem.sweep_seconds * block.problem.settings.sweeps * len(block.chains)


def batches(blocks: Sequence[Block], saved: Sequence[Saved | None], worker: Worker) -> Iterator[list[int]]:
    """The indices of blocks that can run together."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for i, (block, one) in enumerate(zip(blocks, saved, strict=True)):
        alike[batch_kind(block.problem), one and one.checkpoint.sweep].append(i)
    for indices in alike.values():
        if worker.has_gpu:
            chosen = [blocks[i] for i in indices]
            fitting = fitting_batches(chosen, first_capacity(chosen), worker.backend.free_bytes())
            yield from ([indices[i] for i in batch] for batch in fitting)
        else:
            size = max(1, int(CPU_BATCH_SECONDS / max(block_seconds(blocks[i]) for i in indices)))
            yield from (indices[first : first + size] for first in range(0, len(indices), size))


class Run:
    def __init__(self, worker: Worker, blocks: Sequence[Block], saved: Sequence[Saved | None]) -> None:
        self.settings, self._report = blocks[0].problem.settings, worker.report
        self._runner = Runner(worker.backend, blocks, [one.checkpoint for one in saved if one] or None)
        self._pieces: list[list[Draws]] = [[one.draws] if one else [] for one in saved]
        self._slice = max(1, int(SLICE_SECONDS / sum(map(block_seconds, blocks)) * self.settings.sweeps))
        new_bytes = sum(draw_bytes(block.problem) * len(block.chains) for block in blocks)
        self._slice_draws = max(1, int(max(SLICE_BYTES, BLOCK_RECORD_BYTES * len(blocks)) / new_bytes))

    @property
    def sweep(self) -> int:
        return self._runner.sweep

    @property
    def is_finished(self) -> bool:
        return self.sweep >= self.settings.sweeps

    def advance(self) -> None:
        settings, start, began = self.settings, self.sweep, time.perf_counter()
        last_draw = min(settings.draws, settings.draws_by(start) + self._slice_draws)
        stop = min(start + self._slice, settings.warmup + last_draw * settings.thin)
        for pieces, draws in zip(self._pieces, self._runner.advance(stop, self._report), strict=True):
            pieces.append(draws)
        pace = (stop - start) / max(time.perf_counter() - began, 1e-6)
        self._slice = max(1, min(4 * self._slice, int(SLICE_SECONDS * pace)))

    @property
    def draws(self) -> list[Draws]:
        """What it holds of each block's draws."""
        self._pieces = [[concatenate(pieces, axis=1)] for pieces in self._pieces]
        return [pieces[0] for pieces in self._pieces]

    def hold(self, draws: Sequence[Draws]) -> None:
        """Keep only these, the rest having been stored."""
        self._pieces = [[one] for one in draws]

    def saved(self) -> list[Saved]:
        return [Saved(*pair) for pair in zip(self._runner.checkpoints(), self.draws, strict=True)]


class CheckpointClock:
    """Spaces checkpoints so that they take a small share of the time, however slow the store is."""

    def __init__(self, least_seconds: float) -> None:
        self._least, self._next = least_seconds, time.monotonic() + least_seconds

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def saving(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        ended = time.monotonic()
        self._next = ended + max(self._least, (ended - began) / CHECKPOINT_SHARE)
