"""Runs the probes of probes.cu on each target."""

import ctypes
import re
from functools import cache
from pathlib import Path

import numpy as np

from gpubnp.engine.backends import CpuBackend, CudaBackend
from gpubnp.engine.backends.cpu import INSTRUCTION_SETS, library
from gpubnp.model.declarations import kernel_folder
from tests.cuda.cache import shared_library

SOURCE = Path(__file__).with_name("probes.cu")
NAMES = re.findall(r"^  (?:LANES|WIDE|SCALAR)\((\w+),", SOURCE.read_text(), re.M)
CPU_TARGETS = INSTRUCTION_SETS[: library("detect").best_instruction_set() + 1]


@cache
def _cpu_probe(instructions):
    recipe = (Path(__file__).parents[2] / "CMakeLists.txt").read_text()
    flags = re.search(rf'set\(flags_{instructions} "?(.*?)"?\)', recipe)[1].split()
    flags += ["-O2", "-ffp-contract=fast", "-fno-math-errno", f"-I{kernel_folder()}"]
    headers = [
        path for folder in ("team", "core") for path in sorted((kernel_folder() / folder).glob("*.cuh"))
    ]
    return ctypes.CDLL(str(shared_library(SOURCE.read_text(), flags, headers))).probe


def run(target, name, x=0.0, y=0.0, n=1, key=0x5EED):
    x, y = (np.ascontiguousarray(values, float) for values in np.broadcast_arrays(x, y, np.zeros(n))[:2])
    which, n = NAMES.index(name), len(x)
    backend = CudaBackend() if target == "cuda" else CpuBackend()
    buffers = [backend.upload(x), backend.upload(y), backend.empty(8 * n), backend.empty(4 * n)]
    if target == "cuda":
        with backend.stream:
            arguments = (np.int32(which), np.uint64(key), np.int32(n), *buffers)
            backend.kernel(SOURCE, "probe")((-(-n // 1000),), (32,), arguments)
    else:
        pointers = [ctypes.c_void_p(backend.address(buffer)) for buffer in buffers]
        _cpu_probe(target)(which, ctypes.c_uint64(key), n, *pointers)
    return backend.download(buffers[2]).view(float)
