"""The worker's side of a cluster. Each call gives a kind of answer, the worker's address and a value."""

import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import cloudpickle
import distributed

from gpubnp import version
from gpubnp.engine.backends.devices import Gpus, find_gpus
from gpubnp.engine.workers.progress import Tally
from gpubnp.engine.workers.termination import TERMINATION
from gpubnp.engine.workers.worker import Stopped, Task, Worker
from gpubnp.errors import InputError
from gpubnp.store.folder import partial_name
from gpubnp.store.lock import Lease

POLL_SECONDS = 0.5
DONE, UNFIT, STOPPED = "done", "unfit", "stopped"


def guarded(function: Callable[..., tuple[str, Any]], *arguments: Any) -> Callable[..., Any]:
    """The call, in a form that needs no gpubnp on the scheduler and says so if a worker's is another."""
    wanted, call, unfit = version.__version__, cloudpickle.dumps((function, arguments)), UNFIT

    def gpubnp_task(dask_worker: Any = None) -> Any:  # a nested function is sent whole, and not by its name
        import pickle

        address = (dask_worker or __import__("distributed").get_worker()).address
        try:
            found = __import__("gpubnp").__version__  # where every version has it
        except ImportError:
            return unfit, address, f"has no gpubnp, where this run needs {wanted}"
        if found != wanted:
            return unfit, address, f"runs gpubnp {found}, where this run needs {wanted}"
        function, arguments = pickle.loads(call)
        kind, value = function(*arguments)
        return kind, address, value

    return gpubnp_task


def inspect(backend: str, lease: Lease | None) -> tuple[str, str]:
    """The description of its backend, or why it cannot take part."""
    try:
        return DONE, _checked(backend, lease)
    except InputError as error:
        return UNFIT, str(error)


def look_for_gpus() -> tuple[str, tuple[str, Gpus]]:
    return DONE, (socket.gethostname(), find_gpus())


@lru_cache(16)  # an error is not kept
def _checked(backend: str, lease: Lease | None) -> str:
    if lease is not None:
        try:
            if not lease.is_held():
                raise FileNotFoundError("it is not on a file system that they share")
            lease.folder.write(probe := partial_name("probe"), b"", sync=False)
            lease.folder.remove(probe)
        except (OSError, ImportError) as error:
            raise InputError(f"cannot reach the store {lease.folder.url}: {error}") from None
    return Worker(backend).backend.description


def perform(task: Task, backend: str, lease: Lease | None, channel: str, number: int) -> tuple[str, Any]:
    """Its value is the task's result, with the description of the backend."""
    kind, found = inspect(backend, lease)
    if kind == UNFIT:
        return kind, found
    line = _Line(channel, number)
    line.node.loop.add_callback(TERMINATION.install)
    with TERMINATION.held_back(), suppress(Stopped):  # which Dask would log as a failure
        if not line.should_stop():
            line.send("started")
            result = task(Worker(backend, 1, line.tell, line.should_stop, line.report_saved))
            line.tell(0, False, force=True)
            return DONE, (result, found)
    return STOPPED, None


class _Line:
    """Between one task and the driver."""

    def __init__(self, channel: str, number: int) -> None:
        self.node, self._channel, self._number = distributed.get_worker(), channel, number
        self._stop, self._tally = distributed.Event(channel), Tally()
        self._told = self._asked = 0.0

    def send(self, *message: Any) -> None:
        """Waits until the scheduler has it, since this worker may be killed at any moment."""
        with suppress(Exception):  # the worker may be closing
            self._stop.client.log_event(self._channel, [self._number, *message])

    def report_saved(self, amount: float) -> None:
        self.send("saved", float(amount))

    def tell(self, amount: float, earlier: bool, force: bool = False) -> None:
        tally = self._tally
        tally.add(amount, earlier)
        if force or time.monotonic() > self._told + POLL_SECONDS:
            self.node.log_event(self._channel, [self._number, "progress", tally.sweeps, tally.earlier])
            self._told = time.monotonic()

    def should_stop(self) -> bool:
        if TERMINATION.is_asked or self.node.status.name in ("closing", "closed"):
            return True
        if time.monotonic() < self._asked + POLL_SECONDS:
            return False
        self._asked = time.monotonic()
        try:
            return self._stop.is_set()
        except Exception:  # the scheduler is gone, which is no fault of the fit at hand
            return True
