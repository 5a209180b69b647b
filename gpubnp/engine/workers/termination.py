"""A job queue ends a worker with SIGTERM. The signal is held back until its tasks have checkpointed."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

GRACE_SECONDS = 20  # SLURM sends SIGKILL after 30


class Termination:
    def __init__(self) -> None:
        self.is_asked = False
        self._is_due = False
        self._tasks, self._changed = 0, threading.Condition()
        self._earlier: Any = None

    def install(self) -> None:
        """Only the main thread can. A worker that has a process of its own runs its loop there."""
        if threading.current_thread() is threading.main_thread() and self._earlier is None:
            self._earlier = signal.signal(signal.SIGTERM, self._handle) or signal.SIG_DFL

    def _handle(self, *_: Any) -> None:
        if self._is_due or not self._tasks:
            signal.signal(signal.SIGTERM, self._earlier)
            self._earlier, self.is_asked, self._is_due = None, False, False
            signal.raise_signal(signal.SIGTERM)
        elif not self.is_asked:
            self.is_asked = True
            threading.Thread(target=self._repeat_when_idle, daemon=True).start()

    def _repeat_when_idle(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._tasks, GRACE_SECONDS)
        self._is_due = True
        os.kill(os.getpid(), signal.SIGTERM)

    @contextmanager
    def held_back(self) -> Iterator[None]:
        with self._changed:
            self._tasks += 1
        try:
            yield
        finally:
            with self._changed:
                self._tasks -= 1
                self._changed.notify_all()


TERMINATION = Termination()
