"""A fit's arrays as the files of a Zarr group. Zarr encodes and decodes them in memory."""

import json
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore, StorePath

from gpubnp.samplers.plan import FitPlan
from gpubnp.store.arrays import safe
from gpubnp.store.checksums import Files
from gpubnp.store.sizes import blank_draws
from gpubnp.store.trace import coordinates, observed_variables
from gpubnp.store.variables import Variable, fill_value

SECTIONS = ("posterior", "states")
COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle")  # labels shrink to their few bits
CHUNK_ATOMS = 32
CHUNK_BYTES = 4 << 20
CHUNK_SECONDS = 60  # so that a slow run shows draws as it goes
ROOM_DRAWS = 1000  # the chunks of a shorter run are no shorter, in case it is extended
Contents = dict[str, bytes]  # by a file's name
Metadata = dict[str, Any]  # what a zarr.json holds


def chunk_draws(plan: FitPlan, block_chains: int) -> int:
    """The most that a chunk spans."""
    in_time = CHUNK_SECONDS / (plan.sweep_seconds * plan.settings.thin * block_chains)
    return max(1, int(min(in_time, max(plan.settings.draws, ROOM_DRAWS))))


class _Encoder:
    """An array in memory, which gives up its files."""

    def __init__(self, path: str, dims: tuple[str, ...], **form: Any) -> None:
        self._path, self._files = path, dict[str, Any]()
        self.array = zarr.create_array(
            MemoryStore(self._files), dimension_names=dims, config={"write_empty_chunks": True}, **form
        )

    def contents(self) -> Contents:
        return {f"{self._path}/{name}": buffer.to_bytes() for name, buffer in self._files.items()}


@dataclass(frozen=True)
class DrawArray:
    """One variable's place in a store. Its number of atoms is known only when the run ends."""

    path: str
    dims: tuple[str, ...]
    dtype: Any
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    def _encoder(self, atoms: int) -> _Encoder:
        return _Encoder(
            self.path,
            self.dims,
            shape=[atoms if dim == "atom" else n for dim, n in zip(self.dims, self.shape, strict=True)],
            dtype=self.dtype,
            chunks=self.chunks,
            compressors=(COMPRESSOR, Crc32cCodec()),
            fill_value=fill_value(self.dtype),
        )

    def metadata(self, atoms: int) -> Metadata:
        return json.loads(self._encoder(atoms).contents()[f"{self.path}/zarr.json"])

    def encode(self, chain: int, draw: int, values: Any) -> Contents:
        """The chunks of values that start at the corner of one."""
        encoder, corner = self._encoder(values.shape[2] if "atom" in self.dims else 0), (chain, draw)
        encoder.array[tuple(slice(at, at + n) for at, n in zip(corner, values.shape, strict=False))] = values
        return {name: content for name, content in encoder.contents().items() if "/c/" in name}

    def blank_chunk(self) -> bytes:
        encoder = self._encoder(1)
        encoder.array[0, 0] = fill_value(self.dtype)
        return next(content for name, content in encoder.contents().items() if "/c/" in name)


def draw_arrays(plan: FitPlan, block_chains: int, most_draws: int) -> dict[str, DrawArray]:
    arrays = {}
    for section, variables in blank_draws(plan).items():
        every = plan.state_every if section == "states" else 1
        for name, (dims, values) in variables.items():
            rest = [CHUNK_ATOMS if d == "atom" else n for d, n in zip(dims, values.shape, strict=True)][2:]
            length = min(
                -(-most_draws // every), CHUNK_BYTES // (block_chains * prod(rest) * values.itemsize)
            )
            shape = (plan.settings.chains, -(-plan.settings.draws // every), *values.shape[2:])
            path, chunks = f"{section}/{name}", (block_chains, max(1, length), *rest)
            arrays[path] = DrawArray(path, dims, values.dtype, shape, chunks)
    return arrays


def known_contents(plan: FitPlan) -> Contents:
    """The groups, the coordinates and the data."""
    labels, observed, contents = coordinates(plan), observed_variables(plan), {}
    for section, variables in {**blank_draws(plan), "observed_data": observed}.items():
        contents[f"{section}/zarr.json"] = json.dumps(group_metadata({})).encode()
        used = labels.keys() & {dim for variable in variables.values() for dim in variable.dims}
        whole = {dim: Variable((dim,), labels[dim]) for dim in sorted(used)}
        for name, (dims, values) in (whole | (observed if variables is observed else {})).items():
            dtype, codecs = str if values.dtype.kind in "UTO" else values.dtype, (ZstdCodec(), Crc32cCodec())
            encoder = _Encoder(f"{section}/{name}", dims, shape=values.shape, dtype=dtype, compressors=codecs)
            encoder.array[...] = values
            contents |= encoder.contents()
    return contents


def group_metadata(attributes: Mapping[str, Any]) -> Metadata:
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}


def chunk_corners(path: str, metadata: Metadata) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The name of each chunk of an array, and where it starts."""
    chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    for index in product(*(range(-(-n // step)) for n, step in zip(metadata["shape"], chunks, strict=True))):
        corner = tuple(i * step for i, step in zip(index, chunks, strict=True))
        yield "/".join([path, "c", *map(str, index)]), corner


class _Buffers(MutableMapping[str, Any]):
    """Files as Zarr's store in memory reads them."""

    def __init__(self, files: Files) -> None:
        self._files = files

    def __getitem__(self, name: str) -> Any:
        if name not in self._files.entries:
            raise KeyError(name)
        return Buffer.from_bytes(self._files.read(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._files.entries)

    def __len__(self) -> int:
        return len(self._files.entries)

    def __setitem__(self, name: str, value: Any) -> None:
        raise TypeError("it is read-only")

    def __delitem__(self, name: str) -> None:
        raise TypeError("it is read-only")


def open_array(files: Files, path: str, metadata: Metadata) -> Any:
    store = MemoryStore(_Buffers(files), read_only=True)
    return safe(zarr.Array.from_dict(StorePath(store, path), dict(metadata)))
