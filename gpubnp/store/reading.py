"""Opens a finished fit. Its draws stay in the store, and are checked each time that they are read."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpubnp.data.dataset import Dataset, from_arrays
from gpubnp.errors import InputError
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model
from gpubnp.store import unlisted
from gpubnp.store.arrays import reading
from gpubnp.store.checksums import Damaged, Files
from gpubnp.store.chunks import SECTIONS, Metadata, open_array
from gpubnp.store.description import FITS, identity
from gpubnp.store.folder import Folder
from gpubnp.store.header import ROOT, Header, read_header
from gpubnp.store.trace import Trace
from gpubnp.store.validation import check_data, check_shapes, check_values
from gpubnp.store.variables import Draws, Variable

UNFINISHED = "its run is unfinished; the command that started it goes on from where it stopped"


def read(folder: Folder, header: Header, thorough: bool = False) -> list[Trace]:
    """Every file must be there, and of its size. If `thorough`, each is also read now."""
    if not header.is_finished:
        raise InputError(UNFINISHED)
    if header.damage:
        raise header.damage
    if header.attributes["format"] != FITS:
        return [_read_fit(folder, header, thorough)]
    traces, nodes = [], defaultdict[str, dict[str, Metadata]](dict)
    for path, node in header.nodes.items():  # in format 1, only the list's root has them
        name, _, rest = path.partition("/")
        nodes[name][rest] = node
    for name in map(str, range(header.attributes["count"])):
        try:
            if (own := read_header(folder / name)) is None:
                raise Damaged(f"{ROOT} is missing")
            traces += read(folder / name, replace(own, nodes=own.nodes or nodes[name]), thorough)
        except Damaged as error:
            raise Damaged(f"{name}/{error.fault}") from None
    return traces


@contextmanager
def with_remedy(header: Header) -> Iterator[None]:
    try:
        yield
    except Damaged as error:
        raise InputError(f"{error}; {header.remedy}") from None


def stored_data(arrays: Mapping[str, np.ndarray]) -> Dataset:
    texts = {name: np.array(v.tolist(), str) for name, v in arrays.items() if v.dtype.kind in "TO"}
    check_data(data := from_arrays({**arrays, **texts}))
    return data


def _read_fit(folder: Folder, header: Header, thorough: bool) -> Trace:
    attributes, is_listed = header.attributes, header.attributes["format_version"] > 1
    with reading(ROOT):
        files, nodes = (
            (Files(folder, header.entries), header.nodes)
            if is_listed
            else unlisted.list_files(folder, header)
        )
        files.check_contents() if thorough else files.check_sizes()
        data = stored_data({name: a[...] for name, a in _arrays(files, nodes, "observed_data").items()})
        if not is_listed:
            unlisted.check_data(files, nodes, data, attributes["data_fingerprint"])
        model, settings = Model.from_dict(attributes["model"]), Settings(**attributes["settings"])
        plan = FitPlan(model, data, settings, tuple(attributes["stream"]))
        return stored_trace(plan, files, Header(attributes, nodes, files.entries))


def _arrays(files: Files, nodes: Mapping[str, Metadata], section: str) -> dict[str, Any]:
    paths = sorted(path for path in nodes if path.startswith(f"{section}/"))
    return {path.partition("/")[2]: open_array(files, path, nodes[path]) for path in paths}


def stored_trace(plan: FitPlan, files: Files, header: Header) -> Trace:
    draws: Draws = {}
    source = _Source(plan, draws, files, header)
    for section in SECTIONS:
        draws[section] = {
            name: Variable(array.metadata.dimension_names, StoredArray(array, source))
            for name, array in _arrays(files, header.nodes, section).items()
            if array.ndim > 1
        }
    check_shapes(plan, draws)
    return Trace(plan, draws, header.attributes)


@dataclass(frozen=True)
class _Source:
    plan: FitPlan
    draws: Draws
    files: Files
    header: Header

    def read(self, array: Any, selection: Any) -> np.ndarray:
        try:
            with reading(array.path):
                values = array[selection]
            check_values(self.plan, self.draws, array.path, np.asarray(values))
            if self.header.attributes["format_version"] == 1:
                unlisted.check_weights(self.draws, array.path, values)
            return values
        except Damaged as error:
            now, url = self._header_now(), self.files.folder.url
            if now is None or _run_of(now) != _run_of(self.header):
                raise InputError(f"{url}: the store is gone, or has changed since it was opened") from None
            if not now.is_finished and self.header.is_finished:
                raise InputError(f"{url}: {UNFINISHED}") from None
            if not now.entries or now.entries == self.files.entries:
                raise InputError(f"{url}: {error}; {self.header.remedy}") from None
        self.files.entries = now.entries  # it has been extended, and the earlier draws are the same
        return self.read(array, selection)

    def _header_now(self) -> Header | None:
        try:
            return read_header(self.files.folder)
        except InputError:
            return None


def _run_of(header: Header) -> tuple[Any, ...]:
    settings = header.attributes.get("settings", {})
    chunks = header.attributes.get("block_chains"), header.attributes.get("chunk_draws")
    return identity(header.attributes), settings.get("warmup"), settings.get("thin"), chunks


class StoredArray:
    """It is read on slicing."""

    def __init__(self, array: Any, source: _Source) -> None:
        self._array, self._source = array, source
        self.shape, self.ndim, self.dtype = array.shape, array.ndim, array.dtype

    def __getitem__(self, selection: Any) -> np.ndarray:
        return self._source.read(self._array, selection)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)
