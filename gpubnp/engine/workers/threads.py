"""Tasks on the threads of this process, by Dask's local scheduler. The kernels release the GIL."""

import threading
from collections.abc import Callable, Iterable, Sized
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count, islice
from typing import Any

import dask.threaded

from gpubnp.engine.backends import choose_backend
from gpubnp.engine.workers.pool import Collect, Pool
from gpubnp.engine.workers.progress import Progress, Tally
from gpubnp.engine.workers.worker import Task, Worker


class ThreadPool(Pool):
    noun = "thread"

    def __init__(self, backend: str, threads: int) -> None:
        self._backend, self.backends = backend, {choose_backend(backend).description}
        self.slots = 1 if self.has_gpu else threads
        self._numbers = count()

    def run(
        self,
        tasks: Iterable[Task],
        progress: Progress,
        collect: Collect | None = None,
        on_crash: Callable[[Any], None] | None = None,
    ) -> None:
        stop, waiting = threading.Event(), iter(tasks)
        at_once = len(tasks) if isinstance(tasks, Sized) else self.slots

        def perform(task: Task, number: int, threads: int) -> Any:
            tally = Tally()

            def tell(sweeps: float, earlier: bool) -> None:
                tally.add(sweeps, earlier)
                progress.update(number, tally.sweeps, tally.earlier)

            return task(Worker(self._backend, threads, tell, stop.is_set))

        with ThreadPoolExecutor(self.slots) as executor:
            try:
                while wave := list(islice(waiting, at_once)):
                    threads = max(1, self.slots // len(wave))  # spare ones share the work of each chain
                    graph = {
                        f"task-{i}": (partial(perform, task, next(self._numbers), threads),)
                        for i, task in enumerate(wave)
                    }
                    results = dask.threaded.get(graph, list(graph), pool=executor)
                    for task, result in zip(wave, results, strict=True):
                        if collect:
                            collect(task, result)
            finally:
                stop.set()
