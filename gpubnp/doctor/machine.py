"""What this machine offers."""

import platform
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.metadata import distributions
from pathlib import Path

from dask.system import CPU_COUNT
from dask.utils import format_bytes

import gpubnp
from gpubnp.analysis.diagnostics.summary import counted
from gpubnp.engine.backends import devices
from gpubnp.engine.backends.cpu import instruction_set, usable_instruction_sets

DRIVER_FILE = Path("/proc/driver/nvidia/version")


def _installed(pattern: str) -> str:
    """Read from the metadata, so that a package that does not load is still named."""
    found = {f"{one.name} {one.version}" for one in distributions() if re.fullmatch(pattern, one.name or "")}
    return ", ".join(sorted(found)) or "not installed"


def _system() -> str:
    return f"{gpubnp.__version__}, on Python {platform.python_version()}, {platform.platform()}"


def _cpu() -> str:
    usable = ", ".join(usable_instruction_sets())
    return f"{counted(CPU_COUNT, 'core')}, instruction set {instruction_set()} (of {usable})"


def _driver() -> str:
    if not (cuda := devices.driver_version()):
        return "none"
    release = []
    with suppress(OSError):
        release = re.findall(r"\d{3,}\.[\d.]+", DRIVER_FILE.read_text())[:1]
    return " ".join([*release, f"for CUDA {devices.version_text(cuda)}"])


def _nvrtc() -> str:
    import cupy

    return ".".join(map(str, cupy.cuda.nvrtc.getVersion()))


def _card(number: int) -> str:
    import cupy

    card = cupy.cuda.runtime.getDeviceProperties(number)
    memory = format_bytes(card["totalGlobalMem"])
    return f"{card['name'].decode()}, sm_{card['major']}{card['minor']}, {memory}"


# Each is asked by itself, so that one that fails hides no other.
FACTS: dict[str, Callable[[], str]] = {
    "gpubnp": _system,
    "libraries": partial(_installed, "numpy|scipy|zarr|dask"),
    "CPU": _cpu,
    "driver": _driver,
    "CuPy": partial(_installed, "cupy.*"),
    "dask-cuda": partial(_installed, "dask.cuda"),
}


def gpu_facts(count: int) -> dict[str, Callable[[], str]]:
    return {"NVRTC": _nvrtc} | {f"device {number}": partial(_card, number) for number in range(count)}
