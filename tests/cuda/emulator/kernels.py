"""Builds CUDA source for the fibers, and launches its kernels after checking the arguments."""

import ctypes
import re
import subprocess
import threading
from functools import cache
from pathlib import Path

import numpy as np

from tests.cuda.cache import COMPILER, shared_library

HERE = Path(__file__).parent
_ONE_LAUNCH = threading.Lock()
_KERNEL = re.compile(r"__global__ void (\w+)\(")


class DeviceFault(AssertionError):
    """What a GPU would crash on, or would get wrong in silence."""


@cache
def warps():
    flags = ["-O2", "-U_FORTIFY_SOURCE", "-fcf-protection=none", f"-I{HERE}"]
    path = shared_library((HERE / "warps.cpp").read_text(), flags, [HERE / "warps.h"])
    library = ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)
    library.launch.restype = ctypes.c_char_p
    return library


def launch(call, packed, blocks, threads, reverse, prepare=lambda: None):
    """Gives what went wrong, if anything."""
    with _ONE_LAUNCH:
        prepare()
        return (warps().launch(call, packed, blocks, threads, reverse) or b"").decode()


def kernel_names(source, options):
    """Macros make most of them."""
    command = [COMPILER, "-E", "-P", "-x", "c++", *options, "-"]
    return _KERNEL.findall(subprocess.run(command, input=source, capture_output=True, text=True).stdout)


@cache
def build(source, options):
    warps()
    text = "\n".join(
        ['#include "device.h"', source, *(f"EMULATE({name})" for name in kernel_names(source, options))]
    )
    flags = ["-O1", "-w", "-fno-math-errno", "-DGPUBNP_CHECK_BOUNDS", "-Wl,-Bsymbolic"]
    flags += ["-fno-semantic-interposition", f"-I{HERE}", *options]
    return ctypes.CDLL(str(shared_library(text, flags, sorted(HERE.glob("*.h")))))


class Compiled:
    def __init__(self, library, name):
        self.name, self.call = name, library[f"call_{name}"]
        found = np.zeros(64, np.dtype([("kind", "S1"), ("size", "i4")], align=True))
        count = library[f"describe_{name}"](ctypes.c_void_p(found.ctypes.data))
        # ("p", the size of the element) for a pointer, and NumPy's kind and size for a number.
        self.parameters = [(kind.decode(), size) for kind, size in found[:count].tolist()]

    def launch(self, blocks, threads, packed, reverse):
        if fault := launch(self.call, packed, blocks, threads, reverse):
            raise DeviceFault(f"{self.name}, {fault}")
