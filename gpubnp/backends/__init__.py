"""The targets that run the kernels."""

from gpubnp.backends.backend import Backend
from gpubnp.backends.cpu import CpuBackend
from gpubnp.errors import unknown


def choose_backend(name: str, threads: int = 1) -> Backend:
    """The backend of this process. `threads` share the work of each chain on a CPU."""
    if name not in ("auto", "cpu"):
        raise unknown("backend", name, ("auto", "cpu"))
    return CpuBackend(threads)
