"""The text that NVRTC is given for a kernel file."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from gpubnp.model.declarations import ARRAY, COPY, HYPERPRIOR, kernel_folder, structs

OPTIONS = ("--std=c++17", "-DGPUBNP_CUDA")
# NVRTC has no `offsetof` without a header, but has what its own headers define it by.
_OFFSET_OF = """#ifndef offsetof
#define offsetof(type, member) __INTADDR__(&static_cast<type*>(nullptr)->member)
#endif"""
_INCLUDE = re.compile(r'#include "([^"]+)"')


def kernel_files() -> list[Path]:
    return sorted(kernel_folder().rglob("*.cu"))


@cache
def cuda_source(path: Path) -> str:
    """The file with its headers in place, because CuPy's cache does not notice a changed header."""
    text = "\n".join(_lines(path, set()))
    return "\n".join([text, '#line 1 "layout"', _OFFSET_OF, *_layout_checks(text), ""])


def _lines(path: Path, seen: set[Path]) -> Iterator[str]:
    seen.add(path)
    yield f'#line 1 "{path.name}"'
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
        if not (include := _INCLUDE.match(line)):
            yield "" if line == "#pragma once" else line
            continue
        header = kernel_folder() / include[1]
        if header not in seen and not header.name.startswith("cpu"):
            yield from _lines(header, seen)
        yield f'#line {number + 1} "{path.name}"'


def _layout_checks(text: str) -> Iterator[str]:
    """A launch checks nothing, so the compiler is made to confirm each struct that Python fills."""
    dtypes: dict[str, np.dtype] = {"Array<int>": ARRAY, "Hyperprior": HYPERPRIOR, "Copy": COPY}
    dtypes |= {name: struct.dtype for name, struct in structs().items()}
    for name, dtype in dtypes.items():
        if f"\nstruct {name.partition('<')[0]} {{" not in text:
            continue
        yield f'static_assert(sizeof({name}) == {dtype.itemsize}, "Python has another size for {name}");'
        for member, (kind, offset, *_) in (dtype.fields or {}).items():
            same = f"offsetof({name}, {member}) == {offset} && sizeof({name}::{member}) == {kind.itemsize}"
            yield f'static_assert({same}, "Python has another place for {name}::{member}");'
