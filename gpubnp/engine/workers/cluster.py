"""Tasks on the workers of a `distributed` scheduler, which come and go."""

import queue
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import distributed

from gpubnp.engine.backends.devices import Gpus
from gpubnp.engine.workers.node import DONE, POLL_SECONDS, UNFIT, guarded, inspect, look_for_gpus, perform
from gpubnp.engine.workers.pool import Collect, Pool
from gpubnp.engine.workers.progress import Progress
from gpubnp.engine.workers.worker import Task
from gpubnp.errors import InputError, warn
from gpubnp.store.lock import Lease

TASKS_PER_SLOT = 2  # in flight, so that no worker waits for the driver
STOP_SECONDS = 15  # the longest wait for running tasks to checkpoint
LOST = (
    "every worker that ran these chains was lost before a checkpoint; they may want more memory, "
    "or a store if the workers have a time limit"
)


@dataclass
class _Job:
    """Dask counts each lost worker against all the tasks that it held, even those that only waited there.

    This counts the starts since the task last saved more work than it ever had.
    """

    task: Task
    number: int
    saved: float = 0
    fruitless_starts: int = 0
    starts_before: int = 0  # of all tasks, when it was last sent
    allowed: set[str] | None = None  # the workers that it was sent to, unless it may go to any


class ClusterPool(Pool):
    noun = "worker"

    def __init__(self, client: distributed.Client, backend: str, lease: Lease | None) -> None:
        """Raises an InputError if a worker that is there now cannot take part. A later one is left out."""
        self.client, self._backend, self._lease, self._numbers = client, backend, lease, count()
        self.backends, self._unfit = set(), set[str]()
        self._has_workers, self._starts = True, 0
        self._count_slots()
        while not self.backends:
            client.wait_for_workers(1)
            for address, found in client.run(guarded(inspect, backend, lease), on_error="return").items():
                if isinstance(found, OSError):  # it has just left
                    continue
                if isinstance(found, Exception) or found[0] == UNFIT:
                    cause = found if isinstance(found, Exception) else found[2]
                    raise InputError(f"the worker at {address}: {cause}")
                self.backends.add(found[2])
        self._count_slots()

    def find_gpus(self) -> Gpus:
        """Those that the workers would use. Several of them may share one."""
        answers = self.client.run(guarded(look_for_gpus), on_error="return").values()
        found = [one[2] for one in answers if not isinstance(one, Exception) and one[0] == DONE]
        cards = {(host, gpus.first) for host, gpus in found if gpus.count}
        if cards or not found:
            return Gpus(len(cards), "no worker has answered", has_driver=False)
        host, gpus = max(found, key=lambda one: (one[1].has_driver, not one[1].none_visible))
        return replace(gpus, obstacle=f"on {host}, {gpus.obstacle}")

    def _count_slots(self) -> None:
        threads = self.client.nthreads()
        self._fit, self._has_unfit = threads.keys() - self._unfit, bool(threads.keys() & self._unfit)
        if self._has_workers and not self._fit:
            warn(f"the scheduler at {self.client.scheduler.address} has no workers now; waiting for one")
        self.slots, self._has_workers = max(1, sum(map(threads.get, self._fit))), bool(self._fit)
        self._counted = time.monotonic()

    def run(
        self,
        tasks: Iterable[Task],
        progress: Progress,
        collect: Collect | None = None,
        on_crash: Callable[[Any], None] | None = None,
    ) -> None:
        client, channel = self.client, f"gpubnp-{secrets.token_hex(8)}"
        waiting, again = (_Job(task, next(self._numbers)) for task in tasks), deque[_Job]()
        running: dict[distributed.Future, _Job] = {}
        jobs: dict[int, _Job] = {}
        ended: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()

        def hear(event: tuple[float, list[Any]]) -> None:
            number, kind, *amounts = event[1]
            if kind == "progress":
                progress.update(number, *amounts)
            elif (job := jobs.get(number)) and kind == "started":
                job.fruitless_starts += 1
                self._starts += 1
            elif job and amounts[0] > job.saved:
                job.saved, job.fruitless_starts = amounts[0], 0

        client.subscribe_topic(channel, hear)
        try:
            while True:
                if time.monotonic() > self._counted + 4 * POLL_SECONDS:
                    self._count_slots()
                    for future in [
                        f for f, job in running.items() if job.allowed and not job.allowed & self._fit
                    ]:
                        again.append(running.pop(future))
                        future.release()
                while len(running) < TASKS_PER_SLOT * self.slots and (self._fit or not self._has_unfit):
                    if not (job := again.popleft() if again else next(waiting, None)):
                        if not running:
                            return
                        break
                    jobs[job.number] = job
                    running[future := self._submit(job, channel)] = job
                    future.add_done_callback(ended.put)
                with suppress(queue.Empty):
                    if job := running.pop(future := ended.get(timeout=POLL_SECONDS), None):
                        if self._is_over(future, job, collect, on_crash):
                            del jobs[job.number]
                        else:
                            again.append(job)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                if running:
                    distributed.Event(channel, client).set()
                    self._wait_for(running)
                client.unsubscribe_topic(channel)

    def _wait_for(self, futures: Iterable[distributed.Future]) -> None:
        """Only tasks that are on a worker have anything to save."""
        keys, deadline = {future.key for future in futures}, time.monotonic() + STOP_SECONDS
        while time.monotonic() < deadline and any(map(keys.intersection, self.client.processing().values())):
            time.sleep(POLL_SECONDS / 5)

    def _submit(self, job: _Job, channel: str) -> distributed.Future:
        job.allowed, job.starts_before = set(self._fit) if self._has_unfit else None, self._starts
        call = guarded(perform, job.task, self._backend, self._lease, channel, job.number)
        key, workers = f"{channel}-{secrets.token_hex(8)}", job.allowed and sorted(job.allowed)
        return self.client.submit(call, key=key, priority=-job.number, workers=workers)

    def _is_over(
        self,
        future: distributed.Future,
        job: _Job,
        collect: Collect | None,
        on_crash: Callable[[Any], None] | None,
    ) -> bool:
        """False if the task must be sent again."""
        try:
            kind, address, value = future.result()
        except distributed.KilledWorker as error:
            job.fruitless_starts += self._starts == job.starts_before  # merely loading it may be fatal
            if job.fruitless_starts <= error.allowed_failures:
                return False
            if on_crash is None:
                raise RuntimeError(LOST) from None
            on_crash(job.task)
            return True
        except distributed.CancelledError:
            raise RuntimeError(
                "the scheduler was lost; the same command goes on from the checkpoints"
            ) from None
        finally:
            future.release()
        if kind == UNFIT:
            self._leave_out(address, value)
        elif kind == DONE:
            result, backend = value
            if backend not in self.backends:
                warn(f"the worker at {address} runs on {backend}: its draws are as valid, but not the same")
                self.backends.add(backend)
            if collect:
                collect(job.task, result)
        return kind == DONE

    def _leave_out(self, address: str, cause: str) -> None:
        if address not in self._unfit:
            if self._lease:
                self._lease.check()  # or the fault is the store's
            self._unfit.add(address)
            warn(f"the worker at {address} is left out: {cause}")
            self._count_slots()
