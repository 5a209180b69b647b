"""One fit in a Zarr group. Workers write whole chunks of it, each its own."""

from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import zarr

import gpubnp
from gpubnp.data.dataset import fingerprint, from_arrays
from gpubnp.errors import InputError
from gpubnp.limits import MAX_ATOMS
from gpubnp.model.model import Model
from gpubnp.sampling.problem import Problem
from gpubnp.sampling.settings import Settings
from gpubnp.traces.trace import Trace, coordinates, observed_variables
from gpubnp.traces.variables import Draws, Variable, fill_value

FORMAT_VERSION = 1
CHUNK_ATOMS = 64
SECTIONS = ("posterior", "states")


@dataclass(frozen=True)
class Chunking:
    """A task owns a block of chains, and writes a segment of its draws at a time."""

    block_chains: int
    segment_draws: int  # a multiple of the problem's `state_every`


def describe(problem: Problem, backend: str) -> dict[str, Any]:
    return {
        "format": "gpubnp fit",
        "format_version": FORMAT_VERSION,
        "model": problem.model.to_dict(),
        "settings": problem.settings.to_dict() | {"state_every": problem.state_every},
        "stream": list(problem.stream),
        "data_fingerprint": fingerprint(problem.data),
        "backend": backend,
        "versions": {"gpubnp": gpubnp.__version__} | {name: version(name) for name in ("numpy", "zarr")},
    }


def create(group: zarr.Group, problem: Problem, blank: Draws, chunking: Chunking, backend: str) -> None:
    """Declare every array. `blank` has the variables, with no draws yet."""
    labels = coordinates(problem)
    sizes = {"atom": MAX_ATOMS} | {dim: len(values) for dim, values in labels.items()}
    chunks = {
        "chain": chunking.block_chains,
        "draw": chunking.segment_draws,
        "state": chunking.segment_draws // problem.state_every,
        "atom": CHUNK_ATOMS,
    }
    for section, variables in {**blank, "observed_data": observed_variables(problem)}.items():
        node = group.create_group(section)
        for dim in labels.keys() & {dim for variable in variables.values() for dim in variable.dims}:
            _write_whole(node, dim, Variable((dim,), labels[dim]))
        for name, (dims, values) in variables.items():
            if section == "observed_data":
                _write_whole(node, name, Variable(dims, values))
                continue
            shape = [sizes.get(dim, size) for dim, size in zip(dims, values.shape, strict=True)]
            node.create_array(
                name,
                shape=shape,
                dtype=values.dtype,
                chunks=tuple(chunks.get(dim, size) for dim, size in zip(dims, shape, strict=True)),
                fill_value=fill_value(values.dtype),
                dimension_names=dims,
            )
    group.update_attributes(
        describe(problem, backend) | {"chunking": asdict(chunking), "status": "unfinished"}
    )


def _write_whole(node: zarr.Group, name: str, variable: Variable) -> None:
    dims, values = variable
    dtype = str if values.dtype.kind in "UTO" else values.dtype
    node.create_array(name, shape=values.shape, dtype=dtype, dimension_names=dims)[...] = values


def write_segment(
    group: zarr.Group, problem: Problem, first_chain: int, first_draw: int, draws: Draws
) -> None:
    for section, variables in draws.items():
        first = first_draw if section == "posterior" else first_draw // problem.state_every
        for name, (_, values) in variables.items():
            corner = (first_chain, first, *[0] * (values.ndim - 2))
            region = tuple(slice(at, at + size) for at, size in zip(corner, values.shape, strict=True))
            group[f"{section}/{name}"][region] = values  # type: ignore[index]


def finish(group: zarr.Group) -> None:
    """Cut the atoms to those in use, and mark the fit as whole."""
    states: Any = group["states"]
    n_atoms = int(states["n_atoms"][...].max())
    for _, array in states.arrays():
        if "atom" in array.metadata.dimension_names:
            shape = (*array.shape[:2], n_atoms, *array.shape[3:])
            zarr.core.sync.sync(array._async_array.resize(shape, delete_outside_chunks=False))
    group.update_attributes({"status": "finished"})


def read(group: Any) -> Trace:
    attributes = dict(group.attrs)
    if attributes.get("format") != "gpubnp fit":
        raise InputError("it is not the store of a fit")
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError("it was written by a later gpubnp; upgrade to open it")
    if attributes["status"] != "finished":
        raise InputError("its run is unfinished")
    arrays = {name: array[...] for name, array in group["observed_data"].arrays()}
    data = from_arrays(
        {k: np.array(v.tolist(), str) if v.dtype.kind in "TO" else v for k, v in arrays.items()}
    )
    model, settings = Model.from_dict(attributes["model"]), Settings(**attributes["settings"])
    draws = {
        section: {
            name: Variable(array.metadata.dimension_names, array)
            for name, array in sorted(group[section].arrays())
            if array.ndim > 1
        }
        for section in SECTIONS
    }
    return Trace(Problem(model, data, settings, tuple(attributes["stream"])), draws, attributes)
