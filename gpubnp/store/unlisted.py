"""A fit of format 1 has no list of files and no checksums. These are the checks that it allows."""

from collections.abc import Mapping

import numcodecs
import numpy as np

from gpubnp.data.dataset import Dataset, fingerprint
from gpubnp.store.checksums import Damaged, Files, damaged, fault_of, unsealed
from gpubnp.store.chunks import SECTIONS, Metadata, chunk_corners, open_array
from gpubnp.store.folder import Folder
from gpubnp.store.header import ROOT, Header
from gpubnp.store.variables import Draws

BLOSC_HEADER = 16  # bytes, of which the last four give the chunk's length


class _Unlisted(Files):
    """Its entries are the sizes that the chunks had when it was opened."""

    def _is_whole(self, name: str, content: bytes) -> bool:
        is_blosc = name.startswith(SECTIONS)
        if not content or [len(content)] != self.entries[name]:
            return False
        # Blosc would read past the end of a chunk that is cut short.
        if is_blosc and int.from_bytes(content[BLOSC_HEADER - 4 : BLOSC_HEADER], "little") != len(content):
            return False
        try:
            (numcodecs.Blosc() if is_blosc else numcodecs.Zstd()).decode(content)
        except (RuntimeError, ValueError, MemoryError, SystemError):
            return False
        return True


def list_files(folder: Folder, header: Header) -> tuple[Files, dict[str, Metadata]]:
    """Zarr left out each chunk that held only the fill value. Among the draws, those are of unused atoms."""
    sizes = folder.sizes()
    nodes = header.nodes or _own_nodes(folder, sizes)  # one fit of a list, opened by itself
    read = [
        path
        for path, node in nodes.items()
        if "/" in path and (len(node["shape"]) > 1 or not path.startswith(SECTIONS))
    ]
    chunks = [(path, name, corner) for path in read for name, corner in chunk_corners(path, nodes[path])]
    files = _Unlisted(folder, {name: [sizes[name]] for _, name, _ in chunks if name in sizes})
    for name in files.entries:
        if not sizes[name]:
            raise Damaged(fault_of(name, 0))
    absent = [chunk for chunk in chunks if chunk[1] not in sizes and chunk[0].startswith(SECTIONS)]
    for path, name, _ in absent:
        if "atom" not in nodes[path]["dimension_names"]:
            raise Damaged(fault_of(name, None))
    n_atoms = open_array(files, "states/n_atoms", nodes["states/n_atoms"])[...]
    for path, name, (chain, state, atom, *_) in absent:
        chains, states, *_ = nodes[path]["chunk_grid"]["configuration"]["chunk_shape"]
        if n_atoms[chain : chain + chains, state : state + states].max() > atom:
            raise Damaged(fault_of(name, None))
    return files, nodes


def _own_nodes(folder: Folder, sizes: Mapping[str, int]) -> dict[str, Metadata]:
    nodes = {}
    for path in {"/".join(name.split("/")[:2]) for name in sizes if name.count("/") > 1}:
        if (node := unsealed(content := folder.read(f"{path}/{ROOT}"), required=False)) is None:
            raise damaged(f"{path}/{ROOT}", content)
        nodes[path] = node
    return nodes


def check_data(files: Files, nodes: Mapping[str, Metadata], data: Dataset, expected: str) -> None:
    if fingerprint(data) != expected:
        paths = [path for path in nodes if path.startswith("observed_data/")]
        chunks = (name for path in paths for name, _ in chunk_corners(path, nodes[path]))
        absent = " or ".join(name for name in chunks if name not in files.entries)
        raise Damaged(fault_of(absent, None) if absent else "observed_data is not what was fitted")


def check_weights(draws: Draws, path: str, values: np.ndarray) -> None:
    """They sum to one with the dust."""
    states = draws["states"]
    if path == "states/log_weights" and values.shape == states["log_weights"].values.shape:
        with np.errstate(over="ignore"):
            total = np.nansum(np.exp(values), axis=2)
            total += np.exp(states["log_dust"].values[...]) if "log_dust" in states else 0
        if (np.abs(total - 1) > 0.01).any():
            raise Damaged(f"{path} has weights that do not sum to one")
