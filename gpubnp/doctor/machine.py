"""What this machine offers."""

import platform
from collections.abc import Iterator
from importlib.metadata import distributions

from dask.system import CPU_COUNT
from dask.utils import format_bytes

import gpubnp
from gpubnp.engine.backends import devices
from gpubnp.engine.backends.cpu import instruction_set, usable_instruction_sets


def _installed(prefix: str) -> str:
    """Read from the metadata, so that a package that does not load is still named."""
    found = {f"{one.name} {one.version}" for one in distributions() if (one.name or "").startswith(prefix)}
    return ", ".join(sorted(found)) or "not installed"


def facts() -> Iterator[tuple[str, str]]:
    gpus, driver, usable = devices.find_gpus(), devices.driver_version(), ", ".join(usable_instruction_sets())
    yield "gpubnp", f"{gpubnp.__version__}, on Python {platform.python_version()}"
    yield "CPU", f"{CPU_COUNT} cores, {platform.machine()}, instruction set {instruction_set()} (of {usable})"
    yield "driver", f"for CUDA {devices.version_text(driver)}" if driver else "none"
    yield "CuPy", _installed("cupy")
    yield "dask-cuda", _installed("dask-cuda")
    if not gpus.count:
        yield "devices", f"none: {gpus.obstacle}"
        return
    import cupy

    yield "NVRTC", ".".join(map(str, cupy.cuda.nvrtc.getVersion()))
    for number in range(gpus.count):
        card = cupy.cuda.runtime.getDeviceProperties(number)
        memory = format_bytes(card["totalGlobalMem"])
        yield f"device {number}", f"{card['name'].decode()}, sm_{card['major']}{card['minor']}, {memory}"
