"""What a task is told of the place where it runs."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from gpubnp.engine.backends import choose_backend
from gpubnp.engine.backends.backend import Backend


class Stopped(Exception):
    """A task has saved its work and ended early, as it was asked to."""


class Worker:
    def __init__(
        self,
        backend: str,
        threads: int = 1,
        tell: Callable[[float, bool], None] = lambda amount, earlier: None,
        should_stop: Callable[[], bool] = lambda: False,
        report_saved: Callable[[float], None] = lambda amount: None,
    ) -> None:
        """A task tells `report_saved` how much work each checkpoint holds."""
        self.report_saved = report_saved
        self._backend, self._threads, self._tell, self.should_stop = backend, threads, tell, should_stop

    @cached_property
    def backend(self) -> Backend:
        return choose_backend(self._backend, self._threads)

    @property
    def has_gpu(self) -> bool:
        return is_gpu(self.backend.description)

    def silent(self) -> "Worker":
        """For work that is no progress."""
        return Worker(self._backend, self._threads, should_stop=self.should_stop)

    def report(self, sweeps: float) -> None:
        """Tell of sweeps done, summed over chains."""
        self._tell(sweeps, False)

    def report_earlier(self, sweeps: float) -> None:
        """Tell of sweeps that an earlier run did."""
        self._tell(sweeps, True)


Task = Callable[[Worker], Any]


def is_gpu(description: str) -> bool:
    return description.startswith("cuda")
