"""In: tasks, and a request for threads, a local cluster or a given scheduler.
Out: the tasks' results. Dask runs them in each case."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from dask.system import CPU_COUNT

from gpubnp.checks import whole_number
from gpubnp.engine.backends import NAMES, choose_backend
from gpubnp.engine.backends.devices import Gpus, find_gpus
from gpubnp.engine.workers.costs import Work, takes_gpus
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
        refuse_unknown("backend", [self.backend], NAMES)
        if self.workers is not None:
            whole_number("workers", self.workers, 1, MOST_WORKERS)
        if self.client is None:
            # It raises if the backend cannot run. With several cards, this process must make no CUDA context.
            choose_backend("cuda" if self.backend == "cuda" and not find_gpus().count else "cpu")
        elif self.workers is not None:
            raise InputError("give a number of workers or a scheduler, not both")
        elif not isinstance(self.client, str) and not hasattr(self.client, "submit"):
            raise InputError(f"client must be a distributed.Client or an address, not {self.client!r}")

    @property
    def local_cores(self) -> int:
        return self.workers or CPU_COUNT

    def _local_gpus(self) -> Gpus:
        gpus = find_gpus()
        return replace(gpus, count=min(gpus.count, self.workers or gpus.count))

    @contextmanager
    def open(
        self,
        work: Callable[[], Work],
        earlier: str | None = None,
        lease: Lease | None = None,
        processes: bool = False,
    ) -> Iterator[Pool]:
        """`auto` goes by the `work`, or keeps the `earlier` backend of a run that has begun.

        `processes` is for tasks that spend much of their time in Python, which threads cannot share.
        """
        with ExitStack() as stack:
            backend, reason, is_auto = self.backend, "", self.backend == "auto"
            if self.client is None:
                if is_auto:
                    on_gpus, reason = takes_gpus(work, earlier, self.local_cores, self._local_gpus)
                    backend = "cuda" if on_gpus else "cpu"
                pool = self._local_pool(backend, lease, processes, stack)
            else:
                from gpubnp.engine.workers.clients import connect  # `distributed` is slow to import
                from gpubnp.engine.workers.cluster import ClusterPool

                is_address = isinstance(self.client, str)
                client = stack.enter_context(connect(self.client)) if is_address else self.client
                pool = cluster = ClusterPool(client, "cpu" if is_auto else backend, lease)
                if is_auto:
                    on_gpus, reason = takes_gpus(work, earlier, cluster.slots, cluster.find_gpus)
                    pool = ClusterPool(client, "auto", lease) if on_gpus else cluster  # some may have none
            pool.reason = reason
            pool.warn_unless_like(earlier)
            yield pool

    def _local_pool(self, backend: str, lease: Lease | None, processes: bool, stack: ExitStack) -> Pool:
        on_gpus = backend == "cuda"
        workers = self._local_gpus().count if on_gpus else self.local_cores
        # A worker of a `multiprocessing.Pool` is a daemon, and may start no process.
        if workers == 1 or multiprocessing.current_process().daemon or not (processes or on_gpus):
            return ThreadPool(backend, workers)
        from gpubnp.engine.workers.clients import local_client
        from gpubnp.engine.workers.cluster import ClusterPool

        return ClusterPool(stack.enter_context(local_client(workers, on_gpus)), backend, lease)
