"""The two tasks of `gpubnp.sample`: some blocks of chains run into memory, or into a store."""

from dataclasses import dataclass

from gpubnp.sampling.memory import Block
from gpubnp.sampling.run import CheckpointClock, Run, batches
from gpubnp.traces.folder import Folder
from gpubnp.traces.lock import Lease
from gpubnp.traces.variables import Draws
from gpubnp.workers.worker import Stopped, Worker

CHECKPOINT_SECONDS = 2.0


@dataclass(frozen=True)
class MemoryTask:
    blocks: list[Block]

    def __call__(self, worker: Worker) -> dict[int, Draws]:
        found: dict[int, Draws] = {}
        for batch in batches(self.blocks, [None] * len(self.blocks), worker):
            run = Run(worker, [self.blocks[i] for i in batch], [None] * len(batch))
            while not run.is_finished:
                if worker.should_stop():
                    raise Stopped
                run.advance()
            found.update(zip(batch, run.draws, strict=True))
        return found


@dataclass(frozen=True)
class StoreTask:
    blocks: list[Block]
    folders: list[Folder]  # of each block's fit
    lease: Lease

    def __call__(self, worker: Worker) -> None:
        from gpubnp.traces.writer import BlockWriter, load_checkpoint  # Zarr is slow to import

        saved = [load_checkpoint(*pair) for pair in zip(self.folders, self.blocks, strict=True)]
        for batch in batches(self.blocks, saved, worker):
            blocks, first = [self.blocks[i] for i in batch], saved[batch[0]]
            done = first.checkpoint.sweep if first else 0
            worker.report_earlier(done * sum(len(block.chains) for block in blocks))
            if done == blocks[0].problem.settings.sweeps:
                continue
            writers = [BlockWriter(self.folders[i], self.blocks[i]) for i in batch]
            run, clock = Run(worker, blocks, [saved[i] for i in batch]), CheckpointClock(CHECKPOINT_SECONDS)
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
