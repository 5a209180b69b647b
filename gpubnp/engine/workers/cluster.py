"""Tasks on the workers of a `distributed` scheduler."""

import queue
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count
from typing import Any

import cloudpickle
import distributed

from gpubnp import version
from gpubnp.engine.workers.pool import Collect, Pool
from gpubnp.engine.workers.progress import Progress, Tally
from gpubnp.engine.workers.worker import Stopped, Task, Worker
from gpubnp.errors import InputError, warn
from gpubnp.store.lock import Lease

TASKS_PER_SLOT = 2  # in flight, so that no worker waits for the driver
POLL_SECONDS = 0.5
STOP_SECONDS = 15  # the longest wait for running tasks to checkpoint


def _guarded(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """The call, in a form that needs no gpubnp on the scheduler and says so if a worker's is another."""
    wanted, call = version.__version__, cloudpickle.dumps((function, arguments))

    def gpubnp_task() -> Any:  # a nested function is sent whole, and not by its name
        import pickle

        try:
            found = __import__("gpubnp").__version__  # where every version has it
        except ImportError:
            raise ImportError(f"has no gpubnp, where this run needs {wanted}") from None
        if found != wanted:
            raise ImportError(f"runs gpubnp {found}, where this run needs {wanted}")
        function, arguments = pickle.loads(call)
        return function(*arguments)

    return gpubnp_task


def _inspect(backend: str, lease: Lease | None) -> str:
    if lease is not None:
        try:
            if not lease.is_held():
                raise FileNotFoundError("it is not on a file system that they share")
            probe = f"{secrets.token_hex(8)}.partial"
            lease.folder.write(probe, b"")
            lease.folder.remove(probe)
        except (OSError, ImportError) as error:
            raise InputError(f"cannot reach the store {lease.folder.url}: {error}") from None
    return Worker(backend).backend.description


def _perform(task: Task, backend: str, channel: str, number: int) -> Any:
    node, tally, told = distributed.get_worker(), Tally(), 0.0
    stop, asked = distributed.Event(channel), 0.0

    def tell(sweeps: float, earlier: bool, force: bool = False) -> None:
        nonlocal told
        tally.add(sweeps, earlier)
        if force or time.monotonic() > told + POLL_SECONDS:
            node.log_event(channel, [number, tally.sweeps, tally.earlier])
            told = time.monotonic()

    def should_stop() -> bool:
        nonlocal asked
        if time.monotonic() < asked + POLL_SECONDS:
            return False
        asked = time.monotonic()
        return stop.is_set()

    with suppress(Stopped):  # which Dask would log as a failure
        if not should_stop():
            result = task(Worker(backend, 1, tell, should_stop))
            tell(0, False, force=True)
            return result
    return None


class ClusterPool(Pool):
    noun = "worker"

    def __init__(self, client: distributed.Client, backend: str, lease: Lease | None) -> None:
        """Raises an InputError if any worker cannot take part."""
        self.client, self._backend, self._numbers = client, backend, count()
        self.backends = set()
        self._has_workers = True
        self._count_slots()
        while not self.backends:
            client.wait_for_workers(1)
            for address, found in client.run(_guarded(_inspect, backend, lease), on_error="return").items():
                if isinstance(found, Exception):
                    raise InputError(f"the worker at {address}: {found}")
                self.backends.add(found)
        self._count_slots()

    def _count_slots(self) -> None:
        threads = sum(self.client.nthreads().values())
        if self._has_workers and not threads:
            warn(f"the scheduler at {self.client.scheduler.address} has no workers now; waiting for one")
        self.slots, self._has_workers, self._counted = max(1, threads), threads > 0, time.monotonic()

    def run(
        self,
        tasks: Iterable[Task],
        progress: Progress,
        collect: Collect | None = None,
        on_crash: Callable[[Any], None] | None = None,
    ) -> None:
        client, channel, waiting = self.client, f"gpubnp-{secrets.token_hex(8)}", iter(tasks)
        running: dict[distributed.Future, Task] = {}
        ended: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        client.subscribe_topic(channel, lambda event: progress.update(*event[1]))
        try:
            while True:
                if time.monotonic() > self._counted + 4 * POLL_SECONDS:  # workers come and go
                    self._count_slots()
                while len(running) < TASKS_PER_SLOT * self.slots and (task := next(waiting, None)):
                    number = next(self._numbers)
                    call = _guarded(_perform, task, self._backend, channel, number)
                    future = client.submit(call, key=f"{channel}-{number}", priority=-number)
                    running[future] = task
                    future.add_done_callback(ended.put)
                if not running:
                    return
                with suppress(queue.Empty):
                    future = ended.get(timeout=POLL_SECONDS)
                    _receive(future, running.pop(future), collect, on_crash)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                if running:
                    distributed.Event(channel, client).set()
                    distributed.wait(list(running), timeout=STOP_SECONDS)
                client.unsubscribe_topic(channel)


def _receive(
    future: distributed.Future, task: Task, collect: Collect | None, on_crash: Callable[[Any], None] | None
) -> None:
    try:
        result = future.result()
    except distributed.KilledWorker:
        if on_crash is None:
            raise RuntimeError("every worker that ran these chains died; it may want more memory") from None
        on_crash(task)
    except ImportError as error:
        raise InputError(f"a worker that joined late: {error}") from None
    except distributed.CancelledError:
        raise RuntimeError("the scheduler was lost; the same command goes on from the checkpoints") from None
    else:
        if collect:
            collect(task, result)
    finally:
        future.release()
