"""The kernels on vector lanes. One call runs many sweeps, without the GIL."""

import ctypes
import os
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import psutil

from gpubnp.engine.backends.backend import Launch, Sweeps, T
from gpubnp.errors import InputError
from gpubnp.model.declarations import package_folder, stages, structs

INSTRUCTION_SETS = ("portable", "avx2", "avx512")
# `Step` in kernels/host/run.cpp.
STEP = np.dtype(
    [("stage", "u8"), ("parts", "u8"), ("part_size", "i8"), ("salt", "u4"), ("schedule", "i4", 3)], align=True
)
_VECTOR_BYTES = 64


@cache
def library(name: str) -> ctypes.CDLL:
    folder = package_folder("_native")
    if folder is None:
        raise RuntimeError("the CPU kernels are not built; install gpubnp with pip, or run scripts/build")
    return ctypes.CDLL(str(folder / f"{name}.so"))


@cache
def usable_instruction_sets() -> tuple[str, ...]:
    supported = INSTRUCTION_SETS[: library("detect").best_instruction_set() + 1]
    folder = package_folder("_native")
    return tuple(name for name in supported if folder and (folder / f"{name}.so").exists())


def instruction_set() -> str:
    """The best one that this processor has, unless GPUBNP_INSTRUCTION_SET names another."""
    usable = usable_instruction_sets()
    name = os.environ.get("GPUBNP_INSTRUCTION_SET") or usable[-1]
    if name not in usable:
        raise InputError(f"GPUBNP_INSTRUCTION_SET is {name!r}, but this machine runs {', '.join(usable)}")
    return name


@cache
def _stage_address(instructions: str, name: str) -> int:
    built, declared = library(instructions), structs()
    expected = declared["Chain"].dtype.itemsize + declared[stages()[name].struct].dtype.itemsize
    if not hasattr(built, f"{name}_layout") or built[f"{name}_layout"]() != expected:
        raise RuntimeError(f"the built stage {name} does not match its source; run scripts/build")
    return ctypes.cast(built[f"{name}_stage"], ctypes.c_void_p).value or 0


class CpuBackend:
    name, takes_turns = "cpu", True

    def __init__(self, threads: int = 1, instructions: str | None = None) -> None:
        self.threads = threads
        self.instructions = instructions or instruction_set()
        self.description = f"cpu ({self.instructions})"

    def check(self) -> None:
        pass

    def free_bytes(self) -> int:
        return psutil.virtual_memory().available

    def empty(self, n_bytes: int) -> np.ndarray:
        # Aligned, and with room for a whole vector to be read at the last element.
        memory = np.empty(n_bytes + 2 * _VECTOR_BYTES, np.uint8)
        start = -memory.ctypes.data % _VECTOR_BYTES
        return memory[start : start + n_bytes]

    def upload(self, host: np.ndarray) -> np.ndarray:
        buffer = self.empty(host.nbytes)
        buffer[:] = host.reshape(-1).view(np.uint8)
        return buffer

    def download(self, buffer: np.ndarray) -> np.ndarray:
        return buffer.copy()

    def read_later(self, buffer: np.ndarray, read: Callable[[np.ndarray], T]) -> Callable[[], T]:
        result = read(buffer)
        return lambda: result

    def copy(self, target: np.ndarray, source: np.ndarray) -> None:
        target[:] = source

    def address(self, buffer: np.ndarray) -> int:
        return buffer.ctypes.data

    def compile(
        self, chains: np.ndarray, n_chains: int, launches: Sequence[Launch], most_threads: int = 1
    ) -> Sweeps:
        steps = np.zeros(len(launches), STEP)
        for i, launch in enumerate(launches):
            step, parts = launch.step, launch.parts
            stage, schedule = (
                _stage_address(self.instructions, step.stage),
                (step.first, step.last, step.every),
            )
            steps[i] = (stage, parts.ctypes.data, parts.nbytes // n_chains, launch.salt, schedule)
        run, pointer = library(self.instructions).run_sweeps, ctypes.c_void_p
        threads = min(self.threads, most_threads, max(launch.tasks for launch in launches))

        def sweeps(start: int, stop: int) -> None:
            table, program = pointer(chains.ctypes.data), pointer(steps.ctypes.data)
            run(table, n_chains, program, len(steps), start, stop, threads)

        return sweeps
