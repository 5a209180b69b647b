"""Runs NVRTC's fully optimised PTX on the emulator's fibers, and watches for races."""

import ctypes
import re
from functools import cache
from pathlib import Path

import cupy
import numpy as np

from gpubnp.doctor.compiling import ADDED_BY_CUPY
from tests.cuda.cache import cached, shared_library
from tests.cuda.emulator.kernels import DeviceFault, launch, warps
from tests.cuda.emulator.ptx.assembler import Program
from tests.cuda.emulator.ptx.meanings import meaning

HERE = Path(__file__).parent
NVRTC = cupy.cuda.nvrtc  # taken before the emulator stands in for CuPy


def ptx_of(source, options):
    options = (*options, *ADDED_BY_CUPY, "-arch=compute_80", "-lineinfo")

    def make(path):
        program = NVRTC.createProgram(source, "kernel.cu", (), ())
        NVRTC.compileProgram(program, options)
        path.write_bytes(NVRTC.getPTX(program))
        NVRTC.destroyProgram(program)

    return cached((source, options, NVRTC.getVersion()), ".ptx", make).read_text()


@cache
def _races():
    warps()
    headers = [HERE / "races.h", HERE.parent / "warps.h"]
    path = shared_library((HERE / "races.cpp").read_text(), ["-O2", f"-I{HERE}", f"-I{HERE.parent}"], headers)
    return ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)


def interpreter(program, prelude=""):
    """A library that has a case for each of the program's opcodes."""
    _races()
    cases = "".join(f"case {i}: {{ {meaning(opcode)} }} break;" for opcode, i in program.opcodes.items())
    text = f"{prelude}#define CASES {cases}\n{(HERE / 'interpreter.cpp').read_text()}"
    flags = ["-O1", "-ffp-contract=off", "-fno-math-errno", "-fwrapv", "-Wl,-Bsymbolic"]
    headers = [*sorted(HERE.glob("*.h")), HERE.parent / "warps.h"]
    return ctypes.CDLL(str(shared_library(text, [*flags, f"-I{HERE}", f"-I{HERE.parent}"], headers)))


@cache
def build(source, options):
    program = Program(ptx_of(source, options))
    return program, interpreter(program).interpret


class Compiled:
    def __init__(self, built, name):
        (self.program, self.interpret), self.name = built, name
        self.entry = self.program.functions[name]
        self.parameters = [(None, size) for _, size in self.entry.parameters]  # PTX gives only their sizes

    def launch(self, blocks, threads, packed, reverse):
        program = self.program

        def prepare():
            _races().forget_accesses()
            for i, (place, size) in enumerate(self.entry.parameters):
                program.lanes[:, place : place + size] = np.frombuffer(packed, np.uint8, size, 8 * i)

        start = (
            program.code.ctypes.data,
            program.lanes.ctypes.data,
            program.lanes.shape[1],
            self.entry.start,
        )
        if fault := launch(
            self.interpret, np.array(start, np.int64).tobytes(), blocks, threads, reverse, prepare
        ):
            fault = re.sub(r"@(\d+)", lambda found: program.sites[int(found[1])], fault)
            raise DeviceFault(f"{self.name}, {fault}")
