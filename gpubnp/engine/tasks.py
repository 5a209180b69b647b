"""The two tasks of `gpubnp.sample`: some sets of chains run into memory, or into a store."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat
from typing import TYPE_CHECKING

from gpubnp.engine.run import CheckpointClock, Run, batches
from gpubnp.engine.workers.worker import Stopped, Worker
from gpubnp.samplers.plan import ChainSet
from gpubnp.store.checkpoints import Saved
from gpubnp.store.checksums import Entries
from gpubnp.store.lock import Lease
from gpubnp.store.variables import Draws

if TYPE_CHECKING:
    from gpubnp.store.writer import ChainWriter, Place

CHECKPOINT_SECONDS = 2.0


@dataclass(frozen=True)
class MemoryTask:
    chain_sets: list[ChainSet]
    starts: list[Saved | None]  # where an earlier round left each

    def __call__(self, worker: Worker) -> dict[int, tuple[Draws, Saved | None]]:
        """Each set's draws, and its last state if another round may follow."""
        found: dict[int, tuple[Draws, Saved | None]] = {}
        for batch in batches(self.chain_sets, self.starts, worker):
            run = Run(worker, [self.chain_sets[i] for i in batch], [self.starts[i] for i in batch])
            worker.report_earlier(run.sweep * sum(len(self.chain_sets[i].chains) for i in batch))
            while not run.is_finished:
                if worker.should_stop():
                    raise Stopped
                run.advance()
            ends = [Saved(one.checkpoint, {}) for one in run.saved()] if run.settings.ess else repeat(None)
            found.update(zip(batch, zip(run.draws, ends, strict=False), strict=True))
        return found


@dataclass(frozen=True)
class StoreTask:
    chain_sets: list[ChainSet]
    places: "list[Place]"  # of each chain set's fit
    lease: Lease

    def __call__(self, worker: Worker) -> list[tuple[Entries, str | None]]:
        """Each set's chunks, and any damage that made it start again."""
        from gpubnp.store.writer import ChainWriter  # Zarr is slow to import

        self.lease.check()
        writers = [ChainWriter(*pair) for pair in zip(self.places, self.chain_sets, strict=True)]
        saved = [writer.resume() for writer in writers]
        worker.report_earlier(sum(writer.sweep * len(writer.chain_set.chains) for writer in writers))

        def report_saved() -> None:
            worker.report_saved(sum(writer.sweep for writer in writers))

        for batch in batches(self.chain_sets, saved, worker):
            if writers[batch[0]].sweep < writers[batch[0]].settings.sweeps:
                run = Run(worker, [self.chain_sets[i] for i in batch], [saved[i] for i in batch])
                self._finish(run, [writers[i] for i in batch], worker, report_saved)
        return [(writer.entries, writer.fault) for writer in writers]

    def _finish(
        self, run: Run, writers: "list[ChainWriter]", worker: Worker, report_saved: Callable[[], None]
    ) -> None:
        clock = CheckpointClock(CHECKPOINT_SECONDS)
        while not run.is_finished:
            run.advance()
            self.lease.check()
            run.hold([w.drain(draws, run.sweep) for w, draws in zip(writers, run.draws, strict=True)])
            stopping = worker.should_stop()
            if stopping or run.is_finished or clock.is_due:
                with clock.saving():
                    for writer, one in zip(writers, run.saved(), strict=True):
                        writer.save(one)
                report_saved()
            if stopping:
                raise Stopped
