"""What a batch needs from a target."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gpubnp.model.component import Step

Buffer = Any  # a flat array of bytes in the target's memory
Sweeps = Callable[[int, int], None]  # runs the sweeps from start up to stop


@dataclass(frozen=True)
class Launch:
    step: Step
    salt: int  # tells this step's random numbers from every other's
    parts: Buffer  # the stage's struct, once for each chain
    tasks: int  # the most that any chain has


class Backend(Protocol):
    description: str  # such as "cpu (avx2)"; draws repeat exactly under the same one

    def empty(self, n_bytes: int) -> Buffer: ...

    def upload(self, host: np.ndarray) -> Buffer: ...

    def download(self, buffer: Buffer) -> np.ndarray:
        """A copy, once the sweeps that were asked for have run."""

    def address(self, buffer: Buffer) -> int: ...

    def compile(self, chains: Buffer, n_chains: int, launches: Sequence[Launch]) -> Sweeps: ...
