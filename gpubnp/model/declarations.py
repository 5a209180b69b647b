"""Reads the structs and stages that the kernels declare, so that Python repeats none of them.

kernels/core/chain.cuh describes the macros.
"""

import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import CodeType
from typing import NamedTuple

import numpy as np

ARRAY = np.dtype([("data", "u8"), ("size", "i8")], align=True)
HYPERPRIOR = np.dtype([("a", "f8"), ("b", "f8"), ("low", "f8"), ("high", "f8"), ("law", "i4")], align=True)
COPY = np.dtype([("source", ARRAY), ("target", ARRAY), ("every", "i4"), ("slots", "i4")], align=True)
_TYPES = {
    "int8": "i1",
    "int": "i4",
    "uint32": "u4",
    "int64": "i8",
    "uint64": "u8",
    "float": "f4",
    "double": "f8",
    "Copy": COPY,
}

_STRUCT = re.compile(r"^struct (\w+) \{\n(.*?)^\};", re.M | re.S)
_FIELD = re.compile(r"^  (CONSTANT|LINK|INPUT|SCRATCH|STATE|KEPT|TRACE|HYPER)\(([^;]*)\);", re.M)
_STAGE = re.compile(r"^STAGE\((\w+), (\w+), per_(chain|tile|block)\)", re.M)
_LIKELIHOOD = re.compile(r"^LIKELIHOOD\((\w+), (\w+),", re.M)
_JUMPS = re.compile(r"^JUMPS\((\w+),", re.M)
_JUMP_STAGES = {
    "handover": "block",
    "births": "chain",
    "jump": "chain",
    "jump_rows": "tile",
    "jump_test": "chain",
}


class Field(NamedTuple):
    kind: str
    name: str
    dtype: np.dtype
    dimensions: tuple[str, ...]

    @property
    def is_state(self) -> bool:
        return self.kind in ("STATE", "KEPT", "TRACE", "HYPER")

    def shape(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        return eval(_formula(self.dimensions), {"__builtins__": {}}, sizes)


@cache
def _formula(dimensions: tuple[str, ...]) -> CodeType:
    """The dimensions are arithmetic from the package's own kernel sources."""
    return compile(f"({''.join(d.replace('/', '//') + ',' for d in dimensions)})", "<dimensions>", "eval")


@dataclass(frozen=True)
class Struct:
    name: str
    fields: tuple[Field, ...]
    dtype: np.dtype

    @cached_property
    def arrays(self) -> list[Field]:
        return [field for field in self.fields if field.kind != "CONSTANT"]

    @cached_property
    def constants(self) -> list[str]:
        return [field.name for field in self.fields if field.kind == "CONSTANT"]

    def counts(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        """The elements of each of `arrays`."""
        return eval(_formula(self._products), {"__builtins__": {}}, sizes)

    @cached_property
    def _products(self) -> tuple[str, ...]:
        return tuple("*".join(["1", *(f"({d})" for d in field.dimensions)]) for field in self.arrays)


@dataclass(frozen=True)
class Stage:
    name: str
    struct: str
    domain: str  # chain, tile or block
    source: Path


def package_folder(name: str) -> Path | None:
    """An editable install keeps built files in a second folder of the package."""
    folders = [Path(__file__).parents[1], *map(Path, sys.modules["gpubnp"].__path__)]
    return next((folder / name for folder in folders if (folder / name).is_dir()), None)


@cache
def kernel_folder() -> Path:
    checkout = Path(__file__).parents[2] / "kernels"
    folder = checkout if (checkout / "core" / "chain.cuh").exists() else package_folder("_kernels")
    if folder is None:
        raise RuntimeError("this installation of gpubnp lacks its kernel sources; install it again")
    return folder


@cache
def _sources() -> dict[Path, str]:
    return {path: path.read_text(encoding="utf-8") for path in sorted(kernel_folder().rglob("*.cu*"))}


def _field(kind: str, arguments: str) -> Field:
    words = [word.strip() for word in arguments.split(",")]
    if kind == "LINK":
        kind, words[0] = "CONSTANT", "uint64"
    element, name, *dimensions = ["double", *words] if kind == "HYPER" else words
    return Field(kind, name, np.dtype(_TYPES[element]), tuple(dimensions))  # type: ignore[call-overload]


def _struct(name: str, fields: tuple[Field, ...]) -> Struct:
    members = []
    for field in fields:
        members.append((field.name, field.dtype if field.kind == "CONSTANT" else ARRAY))
        if field.kind == "HYPER":
            members.append((f"{field.name}_prior", HYPERPRIOR))
    return Struct(name, fields, np.dtype(members, align=True))


@cache
def structs() -> dict[str, Struct]:
    found = {}
    for text in _sources().values():
        for name, body in _STRUCT.findall(text):
            if fields := tuple(_field(*match) for match in _FIELD.findall(body)):
                found[name] = _struct(name, fields)
    return found


@cache
def stages() -> dict[str, Stage]:
    found = {}
    for path, text in _sources().items():
        declared = _STAGE.findall(text)
        for name, struct in _LIKELIHOOD.findall(text):
            declared += [
                (f"{name}_{stage}", struct, "tile")
                for stage in ("allocate", "evaluate", "likelihood", "score")
            ]
        for name in _JUMPS.findall(text):
            declared += [(f"{name}_{stage}", "SplitMerge", domain) for stage, domain in _JUMP_STAGES.items()]
        found.update({name: Stage(name, struct, domain, path) for name, struct, domain in declared})
    return found
