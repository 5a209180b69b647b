"""What runs tasks."""

from collections.abc import Callable, Iterable
from typing import Any

from gpubnp.engine.workers.progress import Progress
from gpubnp.engine.workers.worker import Task, is_gpu
from gpubnp.errors import warn

Collect = Callable[[Any, Any], None]  # is given each task with its result, on the driver


class Pool:
    slots: int  # how many tasks run at once
    backends: set[str]  # the workers' descriptions of theirs
    noun: str  # what a slot is
    reason = ""  # why `auto` took the backend

    @property
    def backend(self) -> str:
        return ", ".join(sorted(self.backends))

    @property
    def has_gpu(self) -> bool:
        return all(map(is_gpu, self.backends))

    @property
    def summary(self) -> str:
        slots = f"with {self.slots} {self.noun}{'s' * (self.slots != 1)}"
        return ", ".join(filter(None, [f"backend: {self.backend}", slots, self.reason]))

    def warn_unless_like(self, earlier: str | None) -> None:
        if earlier not in (None, self.backend):
            warn(
                f"the run began on {earlier} and goes on on {self.backend}: its draws are as valid, "
                "but not those of an unbroken run"
            )

    def run(
        self,
        tasks: Iterable[Task],
        progress: Progress,
        collect: Collect | None = None,
        on_crash: Callable[[Any], None] | None = None,
    ) -> None:
        """Run them all, taking them from `tasks` only as there is room.

        A task that keeps killing its worker goes to `on_crash`, or else raises a RuntimeError. On any error,
        and on Ctrl-C, the tasks still running are first given time to checkpoint.
        """
        raise NotImplementedError
