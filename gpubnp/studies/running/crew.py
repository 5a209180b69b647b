"""Threads that do a pack's host work while its task's own thread keeps the GPU busy."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from gpubnp.engine.backends.backend import Backend
from gpubnp.engine.workers.worker import Worker

LEAST_THREADS, MOST_THREADS = 2, 8  # more would only wait for the GIL
T = TypeVar("T")


class Crew:
    """With no threads, the caller's own does each piece of work when its result is wanted."""

    def __init__(self, worker: Worker, threads: ThreadPoolExecutor | None = None) -> None:
        self._worker, self._threads = worker, threads
        self._own = threading.local()
        self._pending: list[Future[None]] = []

    @property
    def backend(self) -> Backend:
        """Of the calling thread. On a GPU each has its own streams, so that none waits for another's work."""
        if not hasattr(self._own, "backend"):
            self._own.backend = self._worker.silent().backend
        return self._own.backend

    def ahead(self, work: Callable[[T], object], items: Sequence[T]) -> Iterator[T]:
        """Gives each item once the work on it is done, and meanwhile works on the next alone."""

        def begin(item: T) -> Callable[[], object]:
            return self._threads.submit(work, item).result if self._threads else partial(work, item)

        waits = map(begin, items)
        wait = next(waits, None)
        for item in items:
            assert wait
            wait()
            wait = next(waits, None)
            yield item

    def offer(self, work: Callable[[], None]) -> bool:
        """Whether it is taken. An error is dropped: the caller must find the work undone, and do it."""
        if self._threads:
            self._pending.append(self._threads.submit(work))
        return bool(self._threads)

    def settle(self) -> bool:
        """Waits for the work that was taken, and tells whether there was any."""
        pending, self._pending = self._pending, []
        for future in pending:
            future.exception()
        return bool(pending)

    def map(self, work: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        return self._threads.map(work, items) if self._threads else map(work, items)


@contextmanager
def crew_of(worker: Worker, is_wanted: bool) -> Iterator[Crew]:
    """A CPU's other cores have workers of their own."""
    if not (is_wanted and worker.has_gpu):
        yield Crew(worker)
        return
    from dask.system import CPU_COUNT

    threads = ThreadPoolExecutor(min(max(CPU_COUNT, LEAST_THREADS), MOST_THREADS))
    try:
        yield Crew(worker, threads)
    finally:
        threads.shutdown(cancel_futures=True)
