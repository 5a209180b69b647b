"""Messages and a progress bar on standard error."""

import sys
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm.auto import tqdm

LOG_SECONDS = 30  # between two showings of the bar in a file


class Progress:
    """Counts sweeps or fits. Each task reports its own total, so one that is run twice is counted once."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self._bar: Any = None
        self._by_task: dict[Hashable, float] = {}
        self._lock = threading.Lock()

    def say(self, message: str) -> None:
        if self.shown:
            print(message, file=sys.stderr, flush=True)

    @contextmanager
    def bar(self, total: float, done: float = 0, note: str = "", unit: str = "sweeps") -> Iterator[None]:
        if not self.shown:
            yield
            return
        self._by_task.clear()
        is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        pause = 0.2 if is_watched else LOG_SECONDS
        with tqdm(
            total=total,
            initial=done,
            unit=f" {unit}",
            unit_scale=True,
            mininterval=pause,
            maxinterval=2 * LOG_SECONDS,
            miniters=1,
            smoothing=0,
            postfix=note,
        ) as self._bar:
            try:
                yield
                self._bar.update(total - self._bar.n)  # a last report may still be on its way
            finally:
                self._bar = None

    def update(self, task: Hashable, sweeps: float, earlier: float = 0) -> None:
        """`task` has now done `sweeps`, of which `earlier` were found in a checkpoint."""
        with self._lock:
            if self._bar is None:
                return
            before = self._by_task.get(task, 0)
            self._by_task[task] = max(before, sweeps)
            self._bar.initial += max(0, earlier - before)  # left out of the rate
            self._bar.update(min(max(0, sweeps - before), self._bar.total - self._bar.n))

    def note(self, text: str) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.set_postfix_str(text, refresh=False)


class Tally:
    """A task's own count."""

    def __init__(self) -> None:
        self.sweeps = self.earlier = 0.0

    def add(self, sweeps: float, earlier: bool) -> None:
        self.sweeps += sweeps
        self.earlier += sweeps * earlier
