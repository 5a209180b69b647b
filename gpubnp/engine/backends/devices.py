"""Finds the GPUs, or else what stands in the way of using one."""

import ctypes
import warnings
from dataclasses import dataclass
from functools import cache

_NO_DEVICE = 100  # cudaErrorNoDevice


@dataclass(frozen=True)
class Gpus:
    count: int
    obstacle: str = ""  # where there is none: the cause and the cure
    has_driver: bool = True
    none_visible: bool = False  # all is installed, but there is no card or CUDA_VISIBLE_DEVICES hides it
    first: str = ""  # tells the card that this process would use from the machine's others


@cache
def driver_version() -> int:
    """The newest CUDA that the driver runs, such as 12080, or zero. CuPy is not needed for this."""
    for name in ("libcuda.so.1", "nvcuda.dll"):
        try:
            driver = ctypes.CDLL(name)
        except OSError:
            continue
        version = ctypes.c_int()
        driver.cuDriverGetVersion(ctypes.byref(version))
        return version.value
    return 0


def version_text(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def install_command() -> str:
    return f"pip install 'gpubnp[cuda{13 if driver_version() >= 13000 else 12}]'"


def first_line(error: BaseException) -> str:
    lines = (line.strip() for line in str(error).splitlines())
    return next((line for line in lines if line.strip("=")), type(error).__name__).rstrip(".")


def find_gpus() -> Gpus:
    driver, install = driver_version(), install_command()
    if not driver:  # and CuPy, which is slow to import, is left alone
        return Gpus(0, f"there is no NVIDIA driver; on a machine that has one, run {install}", False)
    try:
        with warnings.catch_warnings(action="ignore"):
            import cupy
    except ImportError as error:
        cause = "is not installed" if error.name == "cupy" else f"does not load ({first_line(error)})"
        return Gpus(0, f"CuPy {cause}; run {install}")
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            cause = f"CuPy does not start on the driver for CUDA {version_text(driver)} ({first_line(error)})"
            return Gpus(0, f"{cause}; update the driver, or remove CuPy and run {install}")
        count = 0
    if not count:
        return Gpus(0, "no GPU is visible; see nvidia-smi and CUDA_VISIBLE_DEVICES", none_visible=True)
    try:
        oldest = min(cupy.cuda.nvrtc.getSupportedArchs())
    except (RuntimeError, OSError, ImportError) as error:
        return Gpus(0, f"the CUDA compiler NVRTC does not load ({first_line(error)}); run {install}")
    card = cupy.cuda.runtime.getDeviceProperties(0)
    if (architecture := 10 * card["major"] + card["minor"]) < oldest:  # a V100 under CUDA 13
        cause = f"the card is sm_{architecture}, and this NVRTC compiles for sm_{oldest} and later"
        return Gpus(0, f"{cause}; remove CuPy and run pip install 'gpubnp[cuda12]'")
    return Gpus(count, first=str([card.get(key) for key in ("name", "pciDomainID", "pciBusID")]))
