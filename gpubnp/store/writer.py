"""The worker's side of a fit's store: one chain set of chains, whose chunks and checkpoint are its own."""

from typing import Any

import zarr

from gpubnp.samplers.plan import ChainSet
from gpubnp.store.arrays import safe
from gpubnp.store.checkpoints import Saved, decode, encode
from gpubnp.store.folder import Folder
from gpubnp.store.variables import Draws, Variable


def _checkpoint_name(chain_set: ChainSet) -> str:
    return f"checkpoints/{chain_set.chains.start}.npz"


def load_checkpoint(folder: Folder, chain_set: ChainSet) -> Saved | None:
    return decode(folder.read(_checkpoint_name(chain_set)))[0].get("block")


class ChainWriter:
    """A chunk is written once, when it is full, so two runs of one task only ever write the same bytes."""

    def __init__(self, folder: Folder, chain_set: ChainSet) -> None:
        self.folder, self.chain_set = folder, chain_set
        self._group: Any = zarr.open_group(folder.url, mode="r+", zarr_format=3, use_consolidated=False)
        self._arrays: dict[str, zarr.Array] = {}

    def save(self, saved: Saved) -> None:
        self.folder.write(_checkpoint_name(self.chain_set), encode({"block": saved}))

    def drain(self, draws: Draws, sweep: int) -> Draws:
        """Write the full chunks among the latest draws, and return the rest."""
        plan = self.chain_set.plan
        made, is_last = plan.settings.draws_by(sweep), sweep == plan.settings.sweeps
        rest: Draws = {section: {} for section in draws}
        for section, variables in draws.items():
            stop = -(-made // plan.state_every) if section == "states" else made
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
        corner = (self.chain_set.chains.start, first, *[0] * (values.ndim - 2))
        region = tuple(slice(at, at + size) for at, size in zip(corner, values.shape, strict=True))
        # The stored shape gets its atoms only when the run ends, so write through a wider view of it.
        shape = tuple(max(size, part.stop) for size, part in zip(array.shape, region, strict=True))
        if shape != array.shape:
            array = zarr.Array.from_dict(array.store_path, {**array.metadata.to_dict(), "shape": shape})
        array[region] = values
