"""The kept states of a fit as random mixtures, evaluated through the likelihood's own methods."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from gpubnp.analysis.search import LabelDraws, evenly
from gpubnp.data.dataset import Dataset
from gpubnp.likelihoods.normal import Normal
from gpubnp.likelihoods.observed import Observed
from gpubnp.model.likelihood import State
from gpubnp.traces.trace import Trace

Method = Callable[[State, Dataset], np.ndarray]  # one of a likelihood's analysis methods
CHUNK_VALUES = 1 << 21  # [state, atom, row] values held at once


class _LazyState(Mapping[str, np.ndarray]):
    """Loads only what the likelihood asks for, and notes the names."""

    def __init__(self, states: "States", value: Callable[[str], np.ndarray]) -> None:
        self._states, self._value = states, value
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._states.dims:
            return self._states.trace.fixed_hypers[name]
        self.read.add(name)
        return self._value(name)

    def __iter__(self) -> Iterator[str]:
        return iter({**self._states.trace.fixed_hypers, **self._states.dims})

    def __len__(self) -> int:
        return sum(1 for _ in self)


class States:
    """The states of all chains along one axis: all of them, or `most` evenly spread."""

    def __init__(self, trace: Trace, most: int | None = None) -> None:
        self.trace, self.likelihood = trace, trace.problem.model.likelihood
        self.dims = {
            name: v.dims[2:] for part in ("posterior", "states") for name, v in trace.draws[part].items()
        }
        self.has_dust = "log_dust" in self.dims
        self.labels_are_known = isinstance(self.likelihood, Observed)  # and then no state holds them
        self.total = int(np.prod(trace.draws["states"]["n_atoms"].values.shape))
        self._chosen = evenly(self.total, most or self.total)
        self._arrays: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._chosen)

    def __getitem__(self, name: str) -> np.ndarray:
        """As [state, ...]."""
        if name not in self._arrays:
            values = self.trace.states(name)
            values = values.reshape(self.total, *values.shape[2:])
            self._arrays[name] = values if len(self) == self.total else values[self._chosen]
        return self._arrays[name]

    @cached_property
    def labels(self) -> LabelDraws:
        """Of the rows, which are units where observations repeat."""
        if self.labels_are_known:
            return LabelDraws(Observed.labels(self.trace.problem.data)[None])
        return LabelDraws(self["labels"])

    @cached_property
    def in_use(self) -> np.ndarray:
        """As [state, atom]."""
        return np.arange(self.trace.draws["states"]["log_weights"].values.shape[2]) < self["n_atoms"][:, None]

    def log_weights(self, new_group: bool = False) -> tuple[np.ndarray, np.ndarray | None]:
        """Of the atoms as [state, atom, group], -inf for those unused, and of any dust as [state, group]."""
        key = f"padded {new_group}"
        if key not in self._arrays:
            values = self["log_base_weights"][..., None] if new_group else self["log_weights"]
            self._arrays[key] = np.where(self.in_use[..., None], values, -np.inf)
        if not self.has_dust:
            return self._arrays[key], None
        return self._arrays[key], self["log_base_dust"][:, None] if new_group else self["log_dust"]

    def state(self, index: int) -> _LazyState:
        def value(name: str) -> np.ndarray:
            values = self[name][index]
            return values[: self["n_atoms"][index]] if self.dims[name][:1] == ("atom",) else values

        return _LazyState(self, value)

    def chunks(self, n_rows: int) -> Iterator[slice]:
        step = max(1, CHUNK_VALUES // (self.in_use.shape[1] * n_rows))
        return (slice(first, min(first + step, len(self))) for first in range(0, len(self), step))

    def of_atoms(self, method: Method, data: Dataset, chunk: slice, unused: float) -> np.ndarray:
        """`log_density` or `cdf`, as [state, atom, row]."""
        first, in_use = self.state(chunk.start), self.in_use[chunk]
        values = method(first, data)
        if all(self.dims[name][:1] == ("atom",) for name in first.read):
            # It reads atoms alone, so the atoms of many states can pass as one state's.
            if len(in_use) > 1:
                values = method(_LazyState(self, lambda name: self[name][chunk][in_use]), data)
        else:
            rest = (method(self.state(index), data) for index in range(chunk.start + 1, chunk.stop))
            values = np.concatenate([values, *rest])
        result = np.full((*in_use.shape, values.shape[1]), unused)
        result[in_use] = values
        return result

    def of_fresh_atom(self, method: Method, data: Dataset, chunk: slice) -> np.ndarray:
        """`log_predictive` or `predictive_cdf`, as [state, row]."""
        first, count = self.state(chunk.start), chunk.stop - chunk.start
        values = method(first, data)
        if not first.read:
            return np.broadcast_to(values, (count, len(values)))
        if getattr(method, "__func__", None) in (Normal.log_predictive, Normal.predictive_cdf):
            return method(_LazyState(self, lambda name: self[name][chunk, None]), data)  # these broadcast
        return np.stack([values, *(method(self.state(i), data) for i in range(chunk.start + 1, chunk.stop))])

    def row_groups(self, data: Dataset) -> np.ndarray:
        if data is self.trace.problem.data:
            return self.trace.problem.encoding.row_group
        if data.unit_index is None or len(np.unique(data.unit_index)) == len(data):
            return data.group_index
        return self.likelihood.encode(data).row_group

    def log_terms(self, data: Dataset, new_group: bool = False) -> Iterator[tuple[slice, np.ndarray]]:
        """log(weight x density) as [state, atom, row], by chunks of states. Any dust is the last atom."""
        groups = self.row_groups(data) * (not new_group)
        weights, dust = self.log_weights(new_group)
        for chunk in self.chunks(len(data)):
            terms = self.of_atoms(self.likelihood.log_density, data, chunk, -np.inf)
            terms += weights[chunk][:, :, groups]
            if dust is not None:
                fresh = self.of_fresh_atom(self.likelihood.log_predictive, data, chunk)
                terms = np.concatenate([terms, (dust[chunk][:, groups] + fresh)[:, None]], axis=1)
            yield chunk, terms

    def log_mixture(self, data: Dataset) -> np.ndarray:
        """log p(row | state), as [state, row]."""
        if self.labels_are_known:
            values = np.unique(self.trace.problem.data.y)
            atoms = np.minimum(np.searchsorted(values, data.y), len(values) - 1)
            return np.where(values[atoms] == data.y, self["log_weights"][:, atoms, data.group_index], -np.inf)
        return np.concatenate([log_sum_atoms(terms) for _, terms in self.log_terms(data)])


def log_sum_atoms(terms: np.ndarray) -> np.ndarray:
    top = np.maximum(terms.max(axis=1), -1e300)
    ratios = np.maximum(terms - top[:, None], -80).astype(np.float32)
    return top + np.log(np.exp(ratios, out=ratios).sum(axis=1))
