"""Runs the CUDA build of the kernels on the host, through the package's own launch code.

with emulated_gpu():
    fit = bnp.sample(model, data, backend="cuda", workers=1)
"""

import sys
from contextlib import contextmanager
from functools import partial
from types import ModuleType, SimpleNamespace
from unittest import mock

import numpy as np

from gpubnp.backends import devices
from tests.cuda.emulator.device import Device, RawModule, Stream, ndarray
from tests.cuda.emulator.kernels import DeviceFault

__all__ = ["DeviceFault", "emulated_gpu"]


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class MemoryPool:
    def __init__(self, device):
        self._device = device

    def free_bytes(self):
        return 0

    def used_bytes(self):
        return self._device.used()

    def get_limit(self):
        return 0


def stand_in(device):
    """As much of CuPy as the package uses. test_signatures.py holds each part against the real one."""

    def empty(shape, dtype):
        if dtype is not np.uint8 or shape < 0:
            raise DeviceFault("only flat arrays of bytes are emulated")
        if device.used() + shape > device.memory:
            raise MemoryError(f"Out of memory allocating {shape:,} bytes")
        return ndarray(device, shape)

    def alloc_pinned_memory(size):
        memory = np.full(size + 512, device.poison, np.uint8)  # the pool rounds up
        device.pinned[memory.ctypes.data] = memory
        return memory.data

    cupy = ModuleType("cupy")
    cupy.__version__ = "emulated"
    cupy.empty, cupy.RawModule = empty, partial(RawModule, device)
    cupy.get_default_memory_pool = lambda: MemoryPool(device)
    cupy.cuda = SimpleNamespace(
        Stream=partial(Stream, device),
        alloc_pinned_memory=alloc_pinned_memory,
        nvrtc=SimpleNamespace(getVersion=lambda: (12, 9)),
        driver=SimpleNamespace(CUDADriverError=CUDARuntimeError),
        runtime=SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            getDevice=lambda: 0,
            getDeviceCount=lambda: 1,
            getDeviceProperties=lambda device_: {
                "name": b"emulator",
                "major": 8,
                "minor": 0,
                "totalGlobalMem": device.memory,
            },
            memGetInfo=lambda: ((device.claims_free or device.memory) - device.used(), device.memory),
        ),
    )
    return cupy


@contextmanager
def emulated_gpu(reverse=False, memory=2**32, claims_free=None, edit=lambda source: source):
    """Gives this process one GPU, and yields it.

    `reverse` turns round the order of blocks, warps and lanes, and changes the poison. `claims_free` is the
    memory that the device reports, if that is not what it has. `edit` changes the source of the kernels.
    """
    device = Device(reverse, 0x7F if reverse else 0xFF, memory, claims_free, edit)
    real = sys.modules.get("cupy")
    sys.modules["cupy"] = stand_in(device)
    try:
        with mock.patch.object(devices, "driver_version", lambda: 12090):
            yield device
    finally:
        del sys.modules["cupy"]
        if real:
            sys.modules["cupy"] = real
