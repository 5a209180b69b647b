"""The arrays of many fits as one zipped Zarr group, with a first dimension `fit`. See docs/store.md."""

import io
import json
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from math import prod
from typing import IO, Any

import numpy as np

from gpubnp.store.arrays import reading, safe, unzipped
from gpubnp.store.checksums import Damaged
from gpubnp.store.variables import Draws, Variable, fill_value

CHUNK_BYTES = 1 << 20
_Key = tuple[str, str, tuple[str, ...], str]  # a variable's section, name, dimensions and type
Map = Callable[[Callable[[Any], bytes], Iterable[Any]], Iterator[bytes]]  # `map`, or that of some threads


def encode_pack(fits: Sequence[Draws], attributes: Mapping[str, Any]) -> bytes:
    write_pack(buffer := io.BytesIO(), fits, attributes)
    return buffer.getvalue()


def write_pack(
    file: IO[bytes], fits: Sequence[Draws], attributes: Mapping[str, Any], mapped: Map = map
) -> None:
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

    arrays, listing, uses = [], [], Counter[str]()
    for (section, name, dims, dtype), by_fit in found.items():
        uses[path := f"{section}/{name}"] += 1
        path += f"_{uses[path]}" * (uses[path] > 1)  # models may give one name to unlike arrays
        listing.append({"path": path, "section": section, "name": name, "dtype": dtype})
        shape = (len(fits), *(lengths[section, dim] for dim in dims))
        arrays.append(_Array(path, ("fit", *dims), shape, _stored_type(dtype, by_fit), by_fit))
    arrays.append(
        _Array("shapes", ("fit", "array", "axis"), shapes.shape, shapes.dtype, dict(enumerate(shapes)))
    )

    group = {"zarr_format": 3, "node_type": "group", "attributes": {}}
    nodes = {"": group | {"attributes": {**attributes, "arrays": listing}}}
    nodes |= {f"{key[0]}/": group for key in found} | {f"{one.path}/": one.metadata for one in arrays}
    chunks = [(array, first) for array in arrays for first in array.firsts]
    with zipfile.ZipFile(file, "w") as archive:
        for path, metadata in nodes.items():
            archive.writestr(zipfile.ZipInfo(f"{path}zarr.json"), json.dumps(metadata))
        for (array, first), content in zip(
            chunks, mapped(lambda one: one[0].chunk(one[1]), chunks), strict=True
        ):
            archive.writestr(zipfile.ZipInfo(array.name_of(first)), content)


@cache
def _type_name(dtype: np.dtype) -> str:
    """As it is read back: labels may have been narrowed."""
    return "str" if dtype.kind in "UTO" else "int32" if dtype == np.int8 else dtype.name


def _stored_type(name: str, by_fit: Mapping[int, np.ndarray]) -> np.dtype:
    if name == "str":
        return np.dtype(object)
    return np.result_type(*{values.dtype for values in by_fit.values()})


class _Array:
    """Zarr's own writer takes some milliseconds for each array, and copies each chunk several times."""

    def __init__(
        self,
        path: str,
        dims: tuple[str, ...],
        shape: tuple[int, ...],
        dtype: np.dtype,
        by_fit: Mapping[int, np.ndarray],
    ) -> None:
        self.path, self.dims, self.shape, self.dtype, self.by_fit = path, dims, shape, dtype, by_fit
        self.step = min(shape[0], max(1, CHUNK_BYTES // (max(1, prod(shape[1:])) * dtype.itemsize)))
        self.firsts = sorted({i - i % self.step for i in by_fit}) if all(shape) else []  # of the chunks
        self.is_text = dtype.kind == "O"
        self.fill = (
            "" if self.is_text else (fill_value(dtype) if dtype.kind in "fi" else dtype.type(0)).item()
        )
        # Zstandard would save a sixth of the space, at five times the cost. Labels use few of their bits.
        shuffle = "bitshuffle" if dtype.kind == "i" else "shuffle"
        self.blosc = {"cname": "lz4", "clevel": 5, "shuffle": shuffle, "blocksize": 0}

    @property
    def metadata(self) -> dict[str, Any]:
        serial = ("vlen-utf8", {}) if self.is_text else ("bytes", {"endian": "little"})
        blosc = self.blosc | {"typesize": 1 if self.is_text else self.dtype.itemsize}
        chunks = [self.step, *(max(1, size) for size in self.shape[1:])]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "attributes": {},
            "shape": self.shape,
            "dimension_names": self.dims,
            "data_type": "string" if self.is_text else self.dtype.name,
            "fill_value": "NaN" if self.dtype.kind == "f" else self.fill,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "codecs": [{"name": name, "configuration": own} for name, own in (serial, ("blosc", blosc))],
        }

    def name_of(self, first: int) -> str:
        return f"{self.path}/c/{first // self.step}{'/0' * (len(self.dims) - 1)}"

    def chunk(self, first: int) -> bytes:
        from numcodecs import Blosc, VLenUTF8

        rest, fits = self.shape[1:], [self.by_fit.get(i) for i in range(first, first + self.step)]
        if not self.is_text and all(values is not None and values.shape == rest for values in fits):
            chunk: Any = np.array(fits, self.dtype)
        else:
            chunk = np.full((self.step, *rest), self.fill, self.dtype)
            for i, values in enumerate(fits):
                if values is not None:
                    chunk[(i, *map(slice, values.shape), ...)] = values
        codec = Blosc(**self.blosc | {"shuffle": getattr(Blosc, str(self.blosc["shuffle"]).upper())})
        return codec.encode(VLenUTF8().encode(chunk) if self.is_text else chunk)


def decode_pack(content: bytes, only: int | None = None) -> tuple[list[Draws], dict[str, Any]]:
    """All fits, or `only` the one at that position, and the attributes."""
    import zarr  # it is slow to import
    from zarr.core.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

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
