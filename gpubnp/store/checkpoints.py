"""What a task saves in order to go on later, as the bytes of one npz file with no pickle in it."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from math import prod
from typing import Any

import numpy as np

from gpubnp import version
from gpubnp.store.variables import Draws, Variable

# The state of one chain set's chains: [chain, element] arrays by "Struct.field".
Snapshot = dict[str, np.ndarray]


@dataclass(frozen=True)
class Checkpoint:
    """All that one chain set needs to go on after `sweep` sweeps."""

    sweep: int
    state: Snapshot
    version: str = field(default_factory=lambda: version.__version__)  # another has other states and draws

    @property
    def is_current(self) -> bool:
        return self.version == version.__version__

    @property
    def capacity(self) -> int:
        return self.state["Chain.sizes"].shape[1]


@dataclass(frozen=True)
class Saved:
    """A chain set's state, and those of its draws that are stored nowhere else."""

    checkpoint: Checkpoint
    draws: Draws


def encode(chain_sets: Mapping[str, Saved], notes: Any = None) -> bytes:
    """All arrays lie end to end in one member, since a study's pack has thousands of them."""
    parts: list[bytes] = []

    def add(values: np.ndarray) -> tuple[str, tuple[int, ...]]:
        parts.append(values.tobytes())
        return _type_code(values.dtype), values.shape

    index = {
        key: {
            "sweep": saved.checkpoint.sweep,
            "version": saved.checkpoint.version,
            "state": {name: add(values) for name, values in saved.checkpoint.state.items()},
            "draws": {
                section: {name: [dims, *add(values)] for name, (dims, values) in variables.items()}
                for section, variables in saved.draws.items()
            },
        }
        for key, saved in chain_sets.items()
    }
    header = json.dumps([index, notes], check_circular=False).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # as `np.savez` would, which takes twice as long
        for name, content in (("index", [header]), ("arrays", parts)):
            content = [_npy_header(sum(map(len, content))), *content]
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), b"".join(content))
    return buffer.getvalue()


@cache
def _type_code(dtype: np.dtype) -> str:
    return dtype.str


@lru_cache(64)
def _npy_header(n_bytes: int) -> bytes:
    form = {"descr": "|u1", "fortran_order": False, "shape": (n_bytes,)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), form)
    return buffer.getvalue()


def decode(content: bytes | None) -> tuple[dict[str, Saved], Any]:
    """The chain sets and the notes. A damaged file gives none: a new start leads to the same draws."""
    try:
        with np.load(io.BytesIO(content or b""), allow_pickle=False) as members:  # which checks their CRCs
            (index, notes), arrays = json.loads(members["index"].tobytes()), members["arrays"]
        return _chain_sets(index, arrays), notes
    except (
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ):
        return {}, None


def _chain_sets(index: Mapping[str, Any], arrays: np.ndarray) -> dict[str, Saved]:
    offset = 0

    def take(dtype: str, shape: list[int]) -> np.ndarray:
        nonlocal offset
        start, offset = offset, offset + prod(shape) * np.dtype(dtype).itemsize
        return arrays[start:offset].copy().view(dtype).reshape(shape)

    return {
        key: Saved(
            Checkpoint(
                entry["sweep"],
                {name: take(*form) for name, form in entry["state"].items()},
                entry.get("version", "0.1.0"),
            ),
            {
                section: {name: Variable(tuple(dims), take(*form)) for name, (dims, *form) in forms.items()}
                for section, forms in entry["draws"].items()
            },
        )
        for key, entry in index.items()
    }
