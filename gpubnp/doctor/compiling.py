"""Compiles kernels for a GPU that need not be there."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpubnp.engine.backends.cuda_source import OPTIONS
from gpubnp.engine.backends.devices import first_line, install_command
from gpubnp.errors import InputError

ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@dataclass(frozen=True)
class Usage:
    """Of one kernel, with the functions that it calls. All but the registers are in bytes."""

    kernel: str
    registers: int
    spilled: int
    stack: int
    shared: int


@dataclass(frozen=True)
class Compiled:
    ptx: str
    cubin: bytes
    usage: list[Usage]


def _nvrtc() -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            import cupy

        cupy.cuda.nvrtc.getVersion()
    except (ImportError, RuntimeError, OSError) as error:
        cause = f"compiling needs CuPy and NVRTC ({first_line(error)})"
        raise InputError(f"{cause}; run {install_command()}") from None
    return cupy.cuda.nvrtc


def check_architectures(names: Sequence[str]) -> None:
    known = [f"sm_{number}" for number in _nvrtc().getSupportedArchs()]
    for name in names:
        if name not in known:
            raise InputError(f"this NVRTC has no architecture {name!r}; the choices are {', '.join(known)}")


def compile_for(architecture: str, source: str, more_options: Sequence[str] = ()) -> Compiled:
    nvrtc = _nvrtc()
    options = (*OPTIONS, *ADDED_BY_CUPY, f"-arch={architecture}", "--ptxas-options=-v", *more_options)
    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        nvrtc.compileProgram(program, options)
        cubin = nvrtc.getCUBIN(program) + b"\0"  # CuPy takes its last byte for the end of a string
        return Compiled(nvrtc.getPTX(program).decode(), cubin, usage_in(nvrtc.getProgramLog(program)))
    except nvrtc.NVRTCError:
        raise RuntimeError(f"NVRTC fails for {architecture}:\n{nvrtc.getProgramLog(program)}") from None
    finally:
        nvrtc.destroyProgram(program)


def usage_in(log: str) -> list[Usage]:
    found = []
    for part in log.split("Compiling entry function '")[1:]:
        registers, spilled, stack, shared = (
            [int(number) for number in re.findall(rf"(\d+) {unit}", part)]
            for unit in ("registers", "bytes spill stores", "bytes (?:cumulative )?stack", "bytes smem")
        )
        found.append(Usage(part.partition("'")[0], registers[0], sum(spilled), max(stack), sum(shared)))
    return sorted(found, key=lambda usage: usage.kernel)
