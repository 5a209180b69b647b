"""The kernels on a GPU. Sweeps are queued as CUDA graphs, and nothing waits for them but a download.

CuPy only allocates, copies and launches here. None of its own kernels is used, so none has to be compiled.
"""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpubnp.engine.backends.backend import Buffer, Launch, Sweeps, T
from gpubnp.engine.backends.cuda_source import OPTIONS, cuda_source
from gpubnp.engine.backends.schedule import Piece, pieces_of_sweeps
from gpubnp.model.declarations import kernel_folder, stages

BLOCK_WARPS = 2  # warps share nothing, and small blocks spread a few tasks over more multiprocessors
# So that the driver's queue of launches holds a whole stride. Most steps' periods divide it.
GRAPH_SWEEPS = 20
_ALLOCATION_FAILED = 2  # cudaErrorMemoryAllocation, and CUDA_ERROR_OUT_OF_MEMORY


@cache
def _module(cupy: Any, source: str) -> Any:
    return cupy.RawModule(code=source, options=OPTIONS)


class CudaBackend:
    """Uses the current device, which for a dask-cuda worker is its own."""

    name, takes_turns = "cuda", False

    def __init__(self) -> None:
        import cupy

        self.cupy = cupy
        card = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        self.description = f"cuda ({card['name'].decode()}, sm_{card['major']}{card['minor']})"
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self._copy_stream = cupy.cuda.Stream(non_blocking=True)

    def check(self) -> None:
        """After an error such as an illegal address, every call in the process gives that error again."""
        try:
            self.stream.synchronize()
        except self.cupy.cuda.runtime.CUDARuntimeError as error:
            raise RuntimeError(
                f"{self.description} has failed ({error}); with new workers, the same command goes on from "
                "the checkpoints. If it fails again, run gpubnp doctor, or take --backend cpu"
            ) from error

    def free_bytes(self) -> int:
        pool = self.cupy.get_default_memory_pool()
        pool.free_all_blocks()  # graphs and stacks take their memory from the driver, and not from the pool
        free = self.cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def empty(self, n_bytes: int) -> Buffer:
        # The pool hands a freed block only to the stream that had it, where the order of work protects it.
        with self.stream:
            return self.cupy.empty(n_bytes, np.uint8)

    def upload(self, host: np.ndarray) -> Buffer:
        buffer = self.empty(host.nbytes)
        buffer.set(np.ascontiguousarray(host).reshape(-1).view(np.uint8), stream=self.stream)
        self.stream.synchronize()
        return buffer

    def download(self, buffer: Buffer) -> np.ndarray:
        return buffer.get(stream=self.stream)

    def read_later(self, buffer: Buffer, read: Callable[[np.ndarray], T]) -> Callable[[], T]:
        """A copy within the device frees the buffer, and a second stream takes that copy to the host."""
        host, outgoing = self._pinned(buffer.nbytes), self.empty(buffer.nbytes)
        self.copy(outgoing, buffer)
        self._copy_stream.wait_event(self.stream.record())
        outgoing.get(stream=self._copy_stream, out=host, blocking=False)
        arrived, in_use = self._copy_stream.record(), [outgoing]

        def result() -> T:
            arrived.synchronize()
            in_use.clear()
            return read(host)

        return result

    def _pinned(self, n_bytes: int) -> np.ndarray:
        try:
            return np.frombuffer(self.cupy.cuda.alloc_pinned_memory(n_bytes), np.uint8, n_bytes)
        except self.cupy.cuda.runtime.CUDARuntimeError as error:
            if error.status != _ALLOCATION_FAILED:
                raise
            return np.empty(n_bytes, np.uint8)  # the copy then does not overlap, but is still right

    def copy(self, target: Buffer, source: Buffer) -> None:
        target.data.copy_from_device_async(source.data, source.nbytes, self.stream)

    def address(self, buffer: Buffer) -> int:
        return buffer.data.ptr

    def kernel(self, path: Path, name: str) -> Any:
        return _module(self.cupy, cuda_source(path)).get_function(name)

    def compile(
        self, chains: Buffer, n_chains: int, launches: Sequence[Launch], most_threads: int = 1
    ) -> Sweeps:
        return _QueuedSweeps(self, chains, n_chains, launches)


class _QueuedSweeps:
    """Has a graph for each pattern of steps that is ever due, so that no launch is idle."""

    def __init__(
        self, backend: CudaBackend, chains: Buffer, n_chains: int, launches: Sequence[Launch]
    ) -> None:
        self.cupy, self.stream = backend.cupy, backend.stream
        self.steps = [launch.step for launch in launches]
        self.clock = backend.empty(4)
        clock_file = kernel_folder() / "team" / "clock.cu"
        self.set_clock, self.tick_clock = (backend.kernel(clock_file, f"{x}_clock") for x in ("set", "tick"))
        # All kernels are loaded here, because loading one would break a capture.
        self.calls = []
        for launch in launches:
            stage = stages()[launch.step.stage]
            grid = -(-n_chains * launch.tasks // BLOCK_WARPS)
            numbers = np.array([n_chains, launch.tasks, launch.salt], np.uint32)
            arguments = (chains, launch.parts, self.clock, *numbers)
            self.calls.append((backend.kernel(stage.source, f"{stage.name}_stage"), grid, arguments))
        self.graphs: dict[Piece, Any] = {}

    def __call__(self, start: int, stop: int) -> None:
        try:
            with self.stream:
                self.set_clock((1,), (1,), (self.clock, np.int32(start)))
            for piece in pieces_of_sweeps(self.steps, start, stop, GRAPH_SWEEPS):
                self._graph(piece).launch(self.stream)
        except (self.cupy.cuda.runtime.CUDARuntimeError, self.cupy.cuda.driver.CUDADriverError) as error:
            if error.status != _ALLOCATION_FAILED:
                raise
            raise MemoryError(str(error)) from error  # graphs and the threads' stacks take memory too

    def _graph(self, piece: Piece) -> Any:
        if piece not in self.graphs:
            with self.cupy.cuda.Stream(non_blocking=True) as recorder:
                recorder.begin_capture()
                try:
                    for due in piece:
                        for kernel, grid, arguments in (self.calls[index] for index in due):
                            kernel((grid,), (32 * BLOCK_WARPS,), arguments)
                        self.tick_clock((1,), (1,), (self.clock,))
                finally:
                    graph = recorder.end_capture()
            self.graphs[piece] = graph
        return self.graphs[piece]
