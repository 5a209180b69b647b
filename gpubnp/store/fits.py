"""One fit in a Zarr group, or a list of them in numbered groups. docs/store.md has the format."""

import json
import warnings
from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from gpubnp.data.dataset import Dataset, from_arrays
from gpubnp.errors import InputError
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model
from gpubnp.store.arrays import reading, safe
from gpubnp.store.description import (
    ELSEWHERE,
    FIT,
    FITS,
    another_run,
    check_readable,
    check_same_version,
    describe,
    heading,
    refuse_changes,
)
from gpubnp.store.folder import Folder
from gpubnp.store.lock import is_vacant
from gpubnp.store.sizes import blank_draws
from gpubnp.store.trace import Trace, coordinates, observed_variables
from gpubnp.store.variables import Draws, Variable, fill_value

SECTIONS = ("posterior", "states")
COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle")  # labels shrink to their few bits
CHUNK_ATOMS = 32
CHUNK_BYTES = 4 << 20
CHUNK_SECONDS = 60  # so that a slow run shows draws as it goes
ROOM_DRAWS = 1000  # the chunks of a shorter run are no shorter, in case it is extended


def stored_attributes(folder: Folder) -> dict[str, Any] | None:
    """Those of a fit or a list of fits, if one is here."""
    root = folder.read_json("zarr.json")
    attributes = root.get("attributes") if isinstance(root, dict) else None
    if not isinstance(attributes, dict) or attributes.get("format") not in (FIT, FITS):
        return None
    check_readable(attributes)
    return attributes


class FitStore:
    """The driver's side of a store. Nothing is written before `prepare`."""

    def __init__(self, folder: Folder, count: int | None) -> None:
        """`count` is the length of a list of data sets, or None for a single one."""
        self.folder, self.count = folder, count
        self.folders = [folder] if count is None else [folder / str(i) for i in range(count)]
        self.root = stored_attributes(folder)
        if self.root is None and not is_vacant(folder):
            raise InputError(f"it already exists, and is not the store of a fit; {ELSEWHERE}")
        if self.root and (held := self.root.get("count")) != count:
            raise another_run("of one data set" if held is None else f"of a list of {held:,} data sets")
        self.stored = [stored_attributes(one) or {} for one in self.folders]

    def check(self, plans: Sequence[FitPlan]) -> None:
        """Raise an InputError unless these are the stored runs, or longer ones."""
        for stored, plan in zip(self.stored, plans, strict=True):
            if not stored:
                continue
            wanted = json.loads(json.dumps(describe(plan, "")))
            if stored["data_fingerprint"] != wanted["data_fingerprint"]:
                raise another_run("of other data")
            refuse_changes(stored["model"], wanted["model"])
            draws = min(stored["settings"]["draws"], plan.settings.draws)
            target = {name: stored["settings"].get(name) for name in ("ess", "max_sweeps")}
            refuse_changes(stored["settings"], wanted["settings"] | {"draws": draws} | target)

    def check_version(self) -> None:
        if self.root:
            check_same_version(self.root)

    def is_complete(self, plans: Sequence[FitPlan]) -> bool:
        finished = self.root is not None and self.root["status"] == "finished"
        return finished and all(
            stored["settings"]["draws"] == plan.settings.draws
            for stored, plan in zip(self.stored, plans, strict=True)
        )

    def trace(self, index: int, plan: FitPlan) -> Trace:
        """A fit whose round is over. Its states have their atoms only after `finish`."""
        with reading():
            return Trace(plan, _draws_of(_open(self.folders[index])), self.stored[index])

    def prepare(self, plans: Sequence[FitPlan], block_chains: int, backend: str) -> list[int]:
        """Create or lengthen the arrays, and give each fit's chains in a block. It is safe to redo."""
        if self.count is not None:
            self._mark(self.folder, heading(FITS) | {"count": self.count, "status": "unfinished"})
        for i, (folder, stored, plan) in enumerate(zip(self.folders, self.stored, plans, strict=True)):
            described = describe(plan, backend)
            attributes: dict[str, Any] = (
                described | stored | {"settings": described["settings"], "status": "unfinished"}
            )
            if stored and stored["settings"]["warmup"] != plan.settings.warmup:
                attributes["stale"] = True  # the arrays hold an earlier round's draws
            group = self._mark(folder, attributes)
            if "block_chains" in attributes and not attributes.pop("stale", False):
                _lengthen(group, plan)
            else:
                _create(group, plan, attributes.setdefault("block_chains", block_chains))
                self._mark(folder, attributes)  # says that the arrays exist
            self.stored[i] = attributes
        self._consolidate()
        return [stored["block_chains"] for stored in self.stored]

    def finish(self) -> None:
        """Give the arrays their atoms, and mark the run as whole."""
        for folder in self.folders:
            states: Any = _open(folder)["states"]
            n_atoms = int(safe(states["n_atoms"])[...].max())
            for _, array in states.arrays():
                if "atom" in array.metadata.dimension_names:
                    array.resize((*array.shape[:2], n_atoms, *array.shape[3:]))
        if self.root:
            self.folder.remove_partial_files()
        if self.count is not None:
            for folder in self.folders:
                _open(folder).update_attributes({"status": "finished"})
        # Last, and in one write with the arrays' shapes.
        self._consolidate().update_attributes({"status": "finished"})

    def _mark(self, folder: Folder, attributes: dict[str, Any]) -> zarr.Group:
        folder.write_json("zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": attributes})
        return _open(folder)

    def _consolidate(self) -> zarr.Group:
        with warnings.catch_warnings(action="ignore"):  # of files that are not Zarr's, and of its own draft
            return zarr.consolidate_metadata(self.folder.url)


def _open(folder: Folder) -> zarr.Group:
    return zarr.open_group(folder.url, mode="r+", zarr_format=3, use_consolidated=False)


def _create(group: zarr.Group, plan: FitPlan, block_chains: int) -> None:
    labels, settings = coordinates(plan), plan.settings
    for section, variables in {**blank_draws(plan), "observed_data": observed_variables(plan)}.items():
        node = group.create_group(section, overwrite=True)
        for dim in labels.keys() & {dim for variable in variables.values() for dim in variable.dims}:
            _write_whole(node, dim, Variable((dim,), labels[dim]))
        every = plan.state_every if section == "states" else 1
        in_time = CHUNK_SECONDS / (plan.sweep_seconds * settings.thin * block_chains)
        longest = -(-min(in_time, max(settings.draws, ROOM_DRAWS)) // every)
        for name, (dims, values) in variables.items():
            if section == "observed_data":
                _write_whole(node, name, Variable(dims, values))
                continue
            rest = [CHUNK_ATOMS if d == "atom" else n for d, n in zip(dims, values.shape, strict=True)][2:]
            length = min(longest, CHUNK_BYTES // (block_chains * prod(rest) * values.itemsize))
            node.create_array(
                name,
                shape=(settings.chains, len(labels[dims[1]]), *values.shape[2:]),
                dtype=values.dtype,
                chunks=(block_chains, max(1, int(length)), *rest),
                compressors=COMPRESSOR,
                fill_value=fill_value(values.dtype),
                dimension_names=dims,
            )


def _lengthen(group: Any, plan: FitPlan) -> None:
    labels = coordinates(plan)
    for section, dim in zip(SECTIONS, ("draw", "state"), strict=True):
        node = group[section]
        _write_whole(node, dim, Variable((dim,), labels[dim]))
        for _, array in node.arrays():
            if array.ndim > 1 and array.shape[1] < len(labels[dim]):
                array.resize((array.shape[0], len(labels[dim]), *array.shape[2:]))


def _write_whole(node: zarr.Group, name: str, variable: Variable) -> None:
    dims, values = variable
    dtype = str if values.dtype.kind in "UTO" else values.dtype
    array = node.create_array(name, shape=values.shape, dtype=dtype, dimension_names=dims, overwrite=True)
    array[...] = values


def read(folder: Folder, attributes: Mapping[str, Any]) -> Trace | list[Trace]:
    if attributes["status"] != "finished":
        raise InputError("its run is unfinished; the command that started it goes on from where it stopped")
    with reading():
        with warnings.catch_warnings(action="ignore"):
            root: Any = zarr.open_group(folder.url, mode="r", zarr_format=3)
        if attributes["format"] == FITS:
            return [_read_fit(root[str(i)]) for i in range(attributes["count"])]
        return _read_fit(root)


def stored_data(arrays: Mapping[str, np.ndarray]) -> Dataset:
    texts = {name: np.array(v.tolist(), str) for name, v in arrays.items() if v.dtype.kind in "TO"}
    return from_arrays({**arrays, **texts})


def _read_fit(group: Any) -> Trace:
    attributes = dict(group.attrs)
    data = stored_data({name: safe(array)[...] for name, array in group["observed_data"].arrays()})
    model, settings = Model.from_dict(attributes["model"]), Settings(**attributes["settings"])
    return Trace(FitPlan(model, data, settings, tuple(attributes["stream"])), _draws_of(group), attributes)


def _draws_of(group: Any) -> Draws:
    return {
        section: {
            name: Variable(safe(array).metadata.dimension_names, array)
            for name, array in sorted(group[section].arrays())
            if array.ndim > 1
        }
        for section in SECTIONS
    }
