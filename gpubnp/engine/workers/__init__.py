"""In: tasks, and a request for threads, a local cluster or a given scheduler.
Out: the tasks' results. Dask runs them in each case."""

import multiprocessing
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from dask.system import CPU_COUNT

from gpubnp.checks import whole_number
from gpubnp.engine.backends import choose_backend, gpu_count
from gpubnp.engine.workers.pool import Pool
from gpubnp.engine.workers.threads import ThreadPool
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.store.lock import Lease

MOST_WORKERS = 1024  # on one machine


@dataclass(frozen=True)
class Request:
    """The user's choice, checked at once and carried out by `open`."""

    backend: str = "auto"
    workers: int | None = None
    client: Any = None  # a `distributed.Client`, or a scheduler's address

    def __post_init__(self) -> None:
        refuse_unknown("backend", [self.backend], ("auto", "cpu", "cuda"))
        if self.workers is not None:
            whole_number("workers", self.workers, 1, MOST_WORKERS)
        if self.client is None:
            if self.local_gpus < 2:  # otherwise this process must make no CUDA context
                choose_backend(self.backend)
        elif self.workers is not None:
            raise InputError("give a number of workers or a scheduler, not both")
        elif not isinstance(self.client, str) and not hasattr(self.client, "submit"):
            raise InputError(f"client must be a distributed.Client or an address, not {self.client!r}")

    @property
    def local_gpus(self) -> int:
        return 0 if self.backend == "cpu" else gpu_count()

    @property
    def local_workers(self) -> int:
        gpus = self.local_gpus
        return min(gpus, self.workers or gpus) if gpus else self.workers or CPU_COUNT

    @contextmanager
    def open(self, lease: Lease | None = None, processes: bool = False) -> Iterator[Pool]:
        """`processes` is for tasks that spend much of their time in Python, which threads cannot share."""
        client = self.client
        # A worker of a `multiprocessing.Pool` is a daemon, and may start no process.
        is_alone = self.local_workers == 1 or multiprocessing.current_process().daemon
        if client is None and (is_alone or not (processes or self.local_gpus)):
            yield ThreadPool(self.backend, self.local_workers)
            return
        from gpubnp.engine.workers.clients import connect, local_client  # `distributed` is slow to import
        from gpubnp.engine.workers.cluster import ClusterPool

        with ExitStack() as stack:
            if client is None:
                client = stack.enter_context(local_client(self.local_workers, self.local_gpus > 0))
            elif isinstance(client, str):
                client = stack.enter_context(connect(client))
            yield ClusterPool(client, self.backend, lease)
