"""Runs the CUDA build of the kernels on the host, through the package's own launch code.

with emulated_gpu():
    fit = bnp.sample(model, data, backend="cuda", workers=1)
"""

import os
import sys
from contextlib import contextmanager
from functools import partial
from types import ModuleType, SimpleNamespace
from unittest import mock

import numpy as np

from gpubnp.engine.backends import devices
from tests.cuda.emulator import kernels
from tests.cuda.emulator.device import CUDARuntimeError, Device, RawModule, Stream, ndarray
from tests.cuda.emulator.kernels import DeviceFault

__all__ = ["DeviceFault", "emulated_gpu"]


class MemoryPool:
    def __init__(self, device):
        self._device = device

    def free_bytes(self):
        return 0

    def free_all_blocks(self):
        self._device.log.append("free the pool")

    def used_bytes(self):
        return self._device.used()

    def get_limit(self):
        return 0


def visible_cards(count):
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES") if count > 1 else None
    return chosen.split(",") if chosen else range(count)


def stand_in(card):
    """As much of CuPy as the package uses. test_signatures.py holds each part against the real one."""

    def empty(shape, dtype):
        if dtype is not np.uint8 or shape < 0:
            raise DeviceFault("only flat arrays of bytes are emulated")
        if card.used() + shape > card.memory:
            raise MemoryError(f"Out of memory allocating {shape:,} bytes")
        return ndarray(card, shape)

    def alloc_pinned_memory(size):
        memory = np.full(size + 512, card.poison, np.uint8)  # the pool rounds up
        card.pinned[memory.ctypes.data] = memory
        return memory.data

    def getDeviceProperties(device):
        name = f"emulator {visible_cards(card.count)[device]}".encode()
        return {"name": name, "major": 8, "minor": 0, "totalGlobalMem": card.memory}

    cupy = ModuleType("cupy")
    cupy.empty, cupy.RawModule = empty, partial(RawModule, card)
    cupy.get_default_memory_pool = lambda: MemoryPool(card)
    cupy.cuda = SimpleNamespace(
        Stream=partial(Stream, card),
        alloc_pinned_memory=alloc_pinned_memory,
        nvrtc=SimpleNamespace(getVersion=lambda: (12, 9), getSupportedArchs=lambda: (75, 80, 90)),
        driver=SimpleNamespace(CUDADriverError=CUDARuntimeError),
        runtime=SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            getDevice=lambda: 0,
            getDeviceCount=lambda: len(visible_cards(card.count)),
            getDeviceProperties=getDeviceProperties,
            memGetInfo=lambda: ((card.claims_free or card.memory) - card.used(), card.memory),
        ),
    )
    return cupy


@contextmanager
def emulated_gpu(
    reverse=False, memory=2**32, claims_free=None, count=1, edit=lambda source: source, engine=kernels
):
    """Gives this process one GPU, and yields it.

    `reverse` turns round the order of blocks, warps and lanes, and changes the poison. `claims_free` is the
    memory that the device reports, if that is not what it has. `count` is the number of cards in the
    machine, of which a process uses one. `edit` changes the source of the kernels. The `engine` is `kernels`,
    which builds them for the host and checks each index, or `ptx`, which runs NVRTC's code and finds races.
    """
    device = Device(reverse, 0x7F if reverse else 0xFF, memory, claims_free, count, edit, engine)
    real = sys.modules.get("cupy")
    sys.modules["cupy"] = stand_in(device)
    try:
        with mock.patch.object(devices, "driver_version", lambda: 12090):
            yield device
    finally:
        del sys.modules["cupy"]
        if real:
            sys.modules["cupy"] = real
