"""The arrays of many fits as one zipped Zarr group, with a first dimension `fit`. See docs/store.md."""

import io
import zipfile
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from math import prod
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from gpubnp.store.arrays import reading, safe, unzipped
from gpubnp.store.checksums import Damaged
from gpubnp.store.variables import Draws, Variable, fill_value

CHUNK_BYTES = 4 << 20
COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
_Key = tuple[str, str, tuple[str, ...], str]  # a variable's section, name, dimensions and type


def encode_pack(fits: Sequence[Draws], attributes: Mapping[str, Any]) -> bytes:
    """Fits may differ in their variables and sizes: each array is padded, and `shapes` tells by how much."""
    found: dict[_Key, dict[int, np.ndarray]] = defaultdict(dict)
    lengths = Counter[tuple[str, str]]()  # by section and dimension
    for i, fit in enumerate(fits):
        for section, variables in fit.items():
            for name, (dims, values) in variables.items():
                found[section, name, dims, _type_name(values.dtype)][i] = values
    shapes = np.full(
        (len(fits), len(found), 1 + max((len(key[2]) for key in found), default=0)), -1, np.int32
    )
    for column, ((section, _, dims, _), by_fit) in enumerate(found.items()):
        shapes[list(by_fit), column, : 1 + len(dims)] = [(len(dims), *one.shape) for one in by_fit.values()]
        for axis, dim in enumerate(dims, 1):
            lengths[section, dim] = max(lengths[section, dim], int(shapes[:, column, axis].max()))

    files: dict[str, Any] = {}
    root, listing, uses = zarr.open_group(MemoryStore(files), mode="w"), [], Counter[str]()
    for (section, name, dims, dtype), by_fit in found.items():
        uses[path := f"{section}/{name}"] += 1
        path += f"_{uses[path]}" * (uses[path] > 1)  # models may give one name to unlike arrays
        listing.append({"path": path, "section": section, "name": name, "dtype": dtype})
        shape = (len(fits), *(lengths[section, dim] for dim in dims))
        _write(root, path, ("fit", *dims), shape, _stored_type(dtype, by_fit), by_fit)
    _write(root, "shapes", ("fit", "array", "axis"), shapes.shape, shapes.dtype, dict(enumerate(shapes)))
    root.update_attributes({**attributes, "arrays": listing})
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            archive.writestr(zipfile.ZipInfo(name), files[name].as_numpy_array().data)
    return buffer.getvalue()


@cache
def _type_name(dtype: np.dtype) -> str:
    """As it is read back: labels may have been narrowed."""
    return "str" if dtype.kind in "UTO" else "int32" if dtype == np.int8 else dtype.name


def _stored_type(name: str, by_fit: Mapping[int, np.ndarray]) -> np.dtype:
    if name == "str":
        return np.dtypes.StringDType()
    return np.result_type(*{values.dtype for values in by_fit.values()})


def _write(
    root: zarr.Group,
    path: str,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    dtype: np.dtype,
    by_fit: Mapping[int, np.ndarray],
) -> None:
    rest = tuple(max(1, size) for size in shape[1:])
    step = min(shape[0], max(1, CHUNK_BYTES // (prod(rest) * dtype.itemsize)))
    fill = "" if dtype.kind == "T" else fill_value(dtype) if dtype.kind in "fi" else dtype.type(0)
    array = root.create_array(
        path,
        shape=shape,
        dtype=str if dtype.kind == "T" else dtype,
        chunks=(step, *rest),
        compressors=COMPRESSOR,
        fill_value=fill,
        dimension_names=dims,
        config={"write_empty_chunks": True},  # saves a pass that looks for them
    )
    for first in range(0, shape[0], step):
        present = [i for i in range(first, min(first + step, shape[0])) if i in by_fit]
        if present and all(shape):
            chunk: Any = np.full((min(step, shape[0] - first), *shape[1:]), fill, dtype)
            for i in present:
                chunk[(i - first, *map(slice, by_fit[i].shape))] = by_fit[i]
            array[first : first + len(chunk)] = chunk


def decode_pack(content: bytes, only: int | None = None) -> tuple[list[Draws], dict[str, Any]]:
    """All fits, or `only` the one at that position, and the attributes."""
    with reading("the archive"):
        files = {name: Buffer.from_bytes(member) for name, member in unzipped(content).items()}
        store = MemoryStore(files, read_only=True)  # type: ignore[arg-type]
        root: Any = zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=False)
        chosen = slice(None) if only is None else slice(only, only + 1)
        shapes = safe(root["shapes"])[chosen].tolist()
        fits: list[Draws] = [{} for _ in shapes]
        for column, entry in enumerate(root.attrs["arrays"]):
            array = safe(root[entry["path"]])
            dims, padded = array.metadata.dimension_names[1:], array[chosen]
            step, zeros = array.chunks[0], "/0" * len(dims)
            for i, (n_dims, *shape) in enumerate(forms[column] for forms in shapes):
                if n_dims >= 0:
                    chunk = f"{entry['path']}/c/{((only or 0) + i) // step}{zeros}"
                    if padded.size and chunk not in files:
                        raise Damaged(f"the archive lacks {chunk}")
                    values = padded[(i, *map(slice, shape[:n_dims]), ...)]
                    values = np.array(values.tolist() if entry["dtype"] == "str" else values, entry["dtype"])
                    fits[i].setdefault(entry["section"], {})[entry["name"]] = Variable(dims, values)
    return fits, dict(root.attrs)
