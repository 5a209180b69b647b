"""The worker's side of a fit's store: one block of chains, whose chunks and checkpoint are its own."""

from typing import Any

import zarr

from gpubnp.sampling.memory import Block
from gpubnp.traces.arrays import safe
from gpubnp.traces.checkpoints import Saved, decode, encode
from gpubnp.traces.folder import Folder
from gpubnp.traces.variables import Draws, Variable


def _checkpoint_name(block: Block) -> str:
    return f"checkpoints/{block.chains.start}.npz"


def load_checkpoint(folder: Folder, block: Block) -> Saved | None:
    return decode(folder.read(_checkpoint_name(block)))[0].get("block")


class BlockWriter:
    """A chunk is written once, when it is full, so two runs of one task only ever write the same bytes."""

    def __init__(self, folder: Folder, block: Block) -> None:
        self.folder, self.block = folder, block
        self._group: Any = zarr.open_group(folder.url, mode="r+", zarr_format=3, use_consolidated=False)
        self._arrays: dict[str, zarr.Array] = {}

    def save(self, saved: Saved) -> None:
        self.folder.write(_checkpoint_name(self.block), encode({"block": saved}))

    def drain(self, draws: Draws, sweep: int) -> Draws:
        """Write the full chunks among the latest draws, and return the rest."""
        problem = self.block.problem
        made, is_last = problem.settings.draws_by(sweep), sweep == problem.settings.sweeps
        rest: Draws = {section: {} for section in draws}
        for section, variables in draws.items():
            stop = -(-made // problem.state_every) if section == "states" else made
            for name, (dims, values) in variables.items():
                path = f"{section}/{name}"
                if path not in self._arrays:
                    self._arrays[path] = safe(self._group[path])
                array, first = self._arrays[path], stop - values.shape[1]
                ready = max(0, (stop if is_last else stop - stop % array.chunks[1]) - first)
                if ready:
                    self._write(array, first, values[:, :ready])
                rest[section][name] = Variable(dims, values[:, ready:])
        return rest

    def _write(self, array: zarr.Array, first: int, values: Any) -> None:
        corner = (self.block.chains.start, first, *[0] * (values.ndim - 2))
        region = tuple(slice(at, at + size) for at, size in zip(corner, values.shape, strict=True))
        # The stored shape gets its atoms only when the run ends, so write through a wider view of it.
        shape = tuple(max(size, part.stop) for size, part in zip(array.shape, region, strict=True))
        if shape != array.shape:
            array = zarr.Array.from_dict(array.store_path, {**array.metadata.to_dict(), "shape": shape})
        array[region] = values
