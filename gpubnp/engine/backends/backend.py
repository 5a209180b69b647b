"""What a batch needs from a target."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from gpubnp.model.steps import Step

T = TypeVar("T")
Buffer = Any  # a flat array of bytes in the target's memory
Sweeps = Callable[[int, int], None]  # runs, or queues, the sweeps from start up to stop


@dataclass(frozen=True)
class Launch:
    step: Step
    salt: int  # tells this step's random numbers from every other's
    parts: Buffer  # the stage's struct, once for each chain
    tasks: int  # the most that any chain has


class Backend(Protocol):
    """Its calls take effect in the order in which they are made. Allocations may raise MemoryError."""

    name: str  # "cpu" or "cuda"
    description: str  # such as "cpu (avx2)"; draws repeat exactly under the same one
    takes_turns: bool  # one chain's sweeps end before the next chain's begin, so all can share their scratch

    def check(self) -> None:
        """After an error: raises a RuntimeError if the target has not outlived it."""

    def free_bytes(self) -> int: ...

    def empty(self, n_bytes: int) -> Buffer: ...

    def upload(self, host: np.ndarray) -> Buffer: ...

    def download(self, buffer: Buffer) -> np.ndarray:
        """A copy, once the sweeps that were asked for have run."""

    def read_later(self, buffer: Buffer, read: Callable[[np.ndarray], T]) -> Callable[[], T]:
        """Gives `read` of what the buffer holds now, without holding up later sweeps.

        `read` must keep no view of its argument.
        """

    def copy(self, target: Buffer, source: Buffer) -> None: ...

    def address(self, buffer: Buffer) -> int: ...

    def compile(
        self, chains: Buffer, n_chains: int, launches: Sequence[Launch], most_threads: int = 1
    ) -> Sweeps:
        """On a CPU, up to `most_threads` share each chain's tasks."""
