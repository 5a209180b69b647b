"""In: a batch's arrays and the steps of its sweep.
Out: those sweeps, run on a CPU's vector lanes or on a GPU."""

from gpubnp.engine.backends.backend import Backend
from gpubnp.engine.backends.cpu import CpuBackend
from gpubnp.engine.backends.cuda import CudaBackend
from gpubnp.engine.backends.devices import find_gpus
from gpubnp.errors import InputError, refuse_unknown

NAMES = ("auto", "cpu", "cuda")


def choose_backend(name: str, threads: int = 1) -> Backend:
    """The backend of this thread. `threads` share the work of each chain on a CPU.

    Here `auto` is a GPU if there is one. Whether a job should have one is for `engine/workers/costs.py`.
    """
    refuse_unknown("backend", [name], NAMES)
    if name == "cpu":
        return CpuBackend(threads)
    gpus = find_gpus()
    if gpus.count:
        return CudaBackend()
    if name == "cuda":
        raise InputError(f"the backend cuda cannot run here: {gpus.obstacle}")
    return CpuBackend(threads)
