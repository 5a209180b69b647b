"""A batch on its way, in slices short enough for a task to store, checkpoint or stop between them."""

import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager

from gpubnp.engine.memory import batch_kind, fitting_batches, record_bytes
from gpubnp.engine.runner import Runner, first_capacity
from gpubnp.engine.workers.worker import Worker
from gpubnp.samplers.plan import ChainSet
from gpubnp.store.checkpoints import Saved
from gpubnp.store.sizes import draw_bytes
from gpubnp.store.variables import Draws, concatenate

SLICE_SECONDS = 1.0
SLICE_BYTES = 32 << 20  # of new draws
CPU_BATCH_SECONDS = (
    0.1  # a core gains nothing from a larger batch, and pays for each chain set at each stride
)
CHECKPOINT_SHARE = 0.01  # of the time, at most


def run_seconds(chain_set: ChainSet) -> float:
    return chain_set.plan.sweep_seconds * chain_set.plan.settings.sweeps * len(chain_set.chains)


def batches(
    chain_sets: Sequence[ChainSet], saved: Sequence[Saved | None], worker: Worker
) -> Iterator[list[int]]:
    """The indices of chain sets that can run together."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for i, (chain_set, one) in enumerate(zip(chain_sets, saved, strict=True)):
        alike[batch_kind(chain_set.plan), one and one.checkpoint.sweep].append(i)
    for indices in alike.values():
        if worker.has_gpu:
            chosen = [chain_sets[i] for i in indices]
            fitting = fitting_batches(chosen, first_capacity(chosen), worker.backend.free_bytes())
            yield from ([indices[i] for i in batch] for batch in fitting)
        else:
            size = max(1, int(CPU_BATCH_SECONDS / max(run_seconds(chain_sets[i]) for i in indices)))
            yield from (indices[first : first + size] for first in range(0, len(indices), size))


class Run:
    def __init__(
        self,
        worker: Worker,
        chain_sets: Sequence[ChainSet],
        saved: Sequence[Saved | None],
        narrow: bool = False,
    ) -> None:
        self.settings, self._report = chain_sets[0].plan.settings, worker.report
        checkpoints = [one.checkpoint for one in saved if one] or None
        self._runner = Runner(worker.backend, chain_sets, checkpoints, narrow)
        self._held, self._held_at = [one.draws if one else {} for one in saved], -1
        self._slice = max(1, int(SLICE_SECONDS / sum(map(run_seconds, chain_sets)) * self.settings.sweeps))
        each = {
            shapes: draw_bytes(plan) for shapes, plan in {s.plan.shapes: s.plan for s in chain_sets}.items()
        }
        new_bytes = sum(each[chain_set.plan.shapes] * len(chain_set.chains) for chain_set in chain_sets)
        self._slice_draws = max(1, int(max(SLICE_BYTES, record_bytes(len(chain_sets))) / new_bytes))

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
        self._runner.run_to(stop, self._report)
        pace = (stop - start) / max(time.perf_counter() - began, 1e-6)
        self._slice = max(1, min(4 * self._slice, int(SLICE_SECONDS * pace)))

    @property
    def draws(self) -> list[Draws]:
        """What it holds of each chain set's draws."""
        if self._held_at != self.sweep:
            pairs = zip(self._held, self._runner.new_draws(), strict=True)
            self.hold([concatenate([held, new], axis=1) if held else new for held, new in pairs])
        return self._held

    def hold(self, draws: Sequence[Draws]) -> None:
        """Keep only these, the rest having been stored."""
        self._held, self._held_at = list(draws), self.sweep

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
