"""The two tasks of `gpubnp.sample`: some sets of chains run into memory, or into a store."""

from dataclasses import dataclass
from itertools import repeat

from gpubnp.engine.run import CheckpointClock, Run, batches
from gpubnp.engine.workers.worker import Stopped, Worker
from gpubnp.samplers.plan import ChainSet
from gpubnp.store.checkpoints import Saved
from gpubnp.store.folder import Folder
from gpubnp.store.lock import Lease
from gpubnp.store.variables import Draws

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
    folders: list[Folder]  # of each chain set's fit
    lease: Lease

    def __call__(self, worker: Worker) -> None:
        from gpubnp.store.writer import ChainWriter, load_checkpoint  # Zarr is slow to import

        saved = [load_checkpoint(*pair) for pair in zip(self.folders, self.chain_sets, strict=True)]
        for batch in batches(self.chain_sets, saved, worker):
            chain_sets, first = [self.chain_sets[i] for i in batch], saved[batch[0]]
            done = first.checkpoint.sweep if first else 0
            worker.report_earlier(done * sum(len(chain_set.chains) for chain_set in chain_sets))
            if done == chain_sets[0].plan.settings.sweeps:
                continue
            writers = [ChainWriter(self.folders[i], self.chain_sets[i]) for i in batch]
            run, clock = (
                Run(worker, chain_sets, [saved[i] for i in batch]),
                CheckpointClock(CHECKPOINT_SECONDS),
            )
            while not run.is_finished:
                run.advance()
                self.lease.check()
                run.hold([w.drain(draws, run.sweep) for w, draws in zip(writers, run.draws, strict=True)])
                stopping = worker.should_stop()
                if stopping or run.is_finished or clock.is_due:
                    with clock.saving():
                        for writer, one in zip(writers, run.saved(), strict=True):
                            writer.save(one)
                if stopping:
                    raise Stopped
