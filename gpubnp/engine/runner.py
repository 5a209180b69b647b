"""Advances a batch in short strides. It gets more atoms when it runs out, and is halved to fit memory."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from gpubnp.engine.backends.backend import Backend
from gpubnp.engine.batch import Batch
from gpubnp.engine.memory import BatchMemory
from gpubnp.engine.records import read_records
from gpubnp.engine.split_batch import SplitBatch
from gpubnp.samplers.plan import ChainSet
from gpubnp.store.checkpoints import Checkpoint, Snapshot
from gpubnp.store.variables import Draws, concatenate

# Long enough to hide Python, and short enough for a progress bar and Ctrl-C. No draw depends on it.
STRIDE_SECONDS = 0.3
MEMORY_SHARE = 0.9  # of what is free; the rest is for the driver and the allocator's rounding
Progress = Callable[[int], None]  # is told of sweeps done, summed over chains


def first_capacity(chain_sets: Sequence[ChainSet]) -> int:
    usual = 96 if chain_sets[0].plan.model.prior.has_dust else 32
    return max(usual, *(chain_set.plan.first_atoms for chain_set in chain_sets))


class Runner:
    """The chain sets are of one `batch_kind`, and any checkpoints are from the same sweep.

    If they do not fit in memory together, two runners of half the chains take turns, with the same draws.
    `narrow` gives labels in bytes where they fit.
    """

    def __init__(
        self,
        backend: Backend,
        chain_sets: Sequence[ChainSet],
        checkpoints: Sequence[Checkpoint] | None = None,
        narrow: bool = False,
    ) -> None:
        self.backend, self.chain_sets, self.narrow = backend, chain_sets, narrow
        self.settings = chain_sets[0].plan.settings
        self.sweep = checkpoints[0].sweep if checkpoints else 0
        capacity = max(c.capacity for c in checkpoints) if checkpoints else first_capacity(chain_sets)
        self.memory = BatchMemory(chain_sets, capacity)
        # The state at `sweep` is saved in the batch; or parked on the host; or with the halves.
        self._batch: Batch | None = None
        self._parked = [c.state for c in checkpoints] if checkpoints else None
        self._halves: list[Runner] = []
        # New draws wait in the batch until it is full or they are wanted, since each fetch costs every set.
        self._n_fetched = self.settings.draws_by(self.sweep)
        self._arriving: Callable[[], list[Draws]] | None = None
        self._pieces: list[list[Draws]] = []
        seconds = sum(chain_set.plan.sweep_seconds * len(chain_set.chains) for chain_set in chain_sets)
        self._stride = max(1, int(STRIDE_SECONDS / seconds / 2))

    @property
    def batch(self) -> Batch:
        if self._batch is None:
            if self.memory.n_bytes > MEMORY_SHARE * self.backend.free_bytes():
                raise MemoryError
            self._batch, self._parked = Batch(self.backend, self.memory, self._parked), None
        return self._batch

    def checkpoints(self) -> list[Checkpoint]:
        return [Checkpoint(self.sweep, snapshot) for snapshot in self._snapshots()]

    def advance(self, stop: int, progress: Progress | None = None) -> list[Draws]:
        self.run_to(stop, progress)
        return self.new_draws()

    def run_to(self, stop: int, progress: Progress | None = None) -> None:
        """Until `stop` sweeps are done."""
        while self.sweep < stop:
            if self._halves:
                self._advance_halves(stop, progress)
            elif not self._advance_whole(stop, progress):
                self._halve()

    def new_draws(self) -> list[Draws]:
        """Each chain set's, since the last call. With none, every variable has a length of zero."""
        self._fetch()
        self._collect()
        pieces, self._pieces = self._pieces, []
        if not pieces:
            unwritten = np.empty(self.memory.records.n_bytes, np.uint8)
            return read_records(self.memory, range(0), self.narrow, unwritten)
        return [concatenate(of_chain_set, axis=1) for of_chain_set in zip(*pieces, strict=True)]

    # ---- One batch

    def _advance_whole(self, stop: int, progress: Progress | None) -> bool:
        """False if memory ran out on the way."""
        try:
            while self.sweep < stop:
                start = self.sweep
                self._take_stride(stop)
                if progress:
                    progress((self.sweep - start) * self.memory.n_chains)
        except MemoryError:
            pass
        return self.sweep == stop

    def _take_stride(self, stop: int) -> None:
        settings, start = self.settings, self.sweep
        last_draw = self._n_fetched + self.memory.most_draws
        end = min(stop, start + self._stride, settings.warmup + last_draw * settings.thin)
        batch, began = self.batch, time.perf_counter()
        batch.run(start, end)
        queued = time.perf_counter()
        self._collect()  # the last stride's draws, while a GPU works on this one
        collected = time.perf_counter()
        if wanted := batch.wanted_atoms():
            self._grow(wanted)
            return
        pace = (end - start) / max(queued - began + time.perf_counter() - collected, 1e-6)
        self._stride = max(1, min(4 * self._stride, int(STRIDE_SECONDS * pace)))
        batch.save()
        self.sweep = end
        if settings.draws_by(end) == last_draw:
            self._fetch()

    def _fetch(self) -> None:
        if self._batch and (draws := range(self._n_fetched, self.settings.draws_by(self.sweep))):
            self._collect()
            self._arriving, self._n_fetched = self._batch.recorded(draws, self.narrow), draws.stop

    def _collect(self) -> None:
        if self._arriving:
            self._pieces.append(self._arriving())
            self._arriving = None

    def _grow(self, wanted: int) -> None:
        """Go back to the start of the stride with more room. The same random numbers then come again."""
        most = max(chain_set.plan.most_capacity for chain_set in self.chain_sets)
        if wanted > most:
            raise RuntimeError(f"a chain needs {wanted:,} atoms, past the limit of {most:,}")
        self._park()
        self.memory = BatchMemory(
            self.chain_sets, min(most, max(2 * self.memory.capacity, wanted + wanted // 4))
        )

    def _park(self) -> None:
        self._fetch()
        self._collect()
        if self._batch:
            self._parked, self._batch = self._batch.snapshots(), None

    # ---- Two halves

    def _halve(self) -> None:
        self._park()
        if self.memory.n_chains == 1:
            from dask.utils import format_bytes  # Dask is slow to import

            needed, free = self.memory.n_bytes / MEMORY_SHARE, self.backend.free_bytes()
            raise MemoryError(
                f"one chain needs {format_bytes(int(needed))} of memory with room for "
                f"{self.memory.capacity:,} atoms, and {self.backend.description} ran out "
                f"with {format_bytes(free)} free"
            )
        split = SplitBatch(self.chain_sets)
        for side, chain_sets in enumerate(split.chain_sets):
            half = Runner(self.backend, chain_sets, narrow=self.narrow)
            half.sweep, half.memory = self.sweep, BatchMemory(chain_sets, self.memory.capacity)
            half._n_fetched = self._n_fetched
            half._parked = self._parked and split.snapshots(side, self._parked)
            self._halves.append(half)
        self._parked = None

    def _advance_halves(self, stop: int, progress: Progress | None) -> None:
        draws = []
        for half in self._halves:
            draws.append(half.advance(stop, progress))
            half._park()
        self.sweep = stop
        self._pieces.append(SplitBatch(self.chain_sets).join_draws(*draws))

    def _snapshots(self) -> list[Snapshot]:
        if self._halves:
            return SplitBatch(self.chain_sets).join_snapshots(*(half._snapshots() for half in self._halves))
        return self._parked or self.batch.snapshots()
