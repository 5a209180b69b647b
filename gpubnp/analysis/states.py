"""The kept states of a fit as random mixtures, evaluated through the likelihood's own methods."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from math import prod
from typing import Literal

import numpy as np

from gpubnp.analysis.label_draws import LabelDraws, evenly
from gpubnp.analysis.rows import Rows, row_blocks
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.likelihoods.normal import Normal
from gpubnp.likelihoods.observed import Observed
from gpubnp.model.component import State
from gpubnp.samplers.menus import MENUS_AT_ONCE
from gpubnp.store import menus
from gpubnp.store.trace import Trace

Method = Callable[[State, Dataset], np.ndarray]  # one of a likelihood's analysis methods
Whose = np.ndarray | Literal["new_group", "baseline"]  # the numbers of some groups, or a measure beyond them
BLOCK_VALUES = 1 << 21  # of any one array made along the way
MENU_ROWS = 2048  # in a block, where groups have menus


class _LazyState(Mapping[str, np.ndarray]):
    """Loads only what is asked for. With a slice for `index`, it is many states along a first axis."""

    def __init__(self, states: "States", index: int | tuple[slice, None]) -> None:
        self._states, self._index = states, index

    def __getitem__(self, name: str) -> np.ndarray:
        states = self._states
        if name not in states.dims:
            return states.trace.fixed_hypers[name]
        values = states[name][self._index]
        return values[: states["n_atoms"][self._index]] if states.dims[name][:1] == ("atom",) else values

    def __iter__(self) -> Iterator[str]:
        return iter({**self._states.trace.fixed_hypers, **self._states.dims})

    def __len__(self) -> int:
        return sum(1 for _ in self)


class States:
    """The states of all chains along one axis: all of them, or `most` evenly spread.

    A state's terms are its atoms and then, under a truncated prior, its dust.
    """

    def __init__(self, trace: Trace, most: int | None = None) -> None:
        self.trace, self.likelihood = trace, trace.plan.model.likelihood
        self.dims = {
            name: v.dims[2:] for part in ("posterior", "states") for name, v in trace.draws[part].items()
        }
        self.has_dust = "log_dust" in self.dims
        self.labels_are_known = isinstance(self.likelihood, Observed)  # and then no state holds them
        self.is_categorical = self.likelihood.support == "labels" and not self.labels_are_known
        self.has_point_masses = self.likelihood.support == "mixed"  # beside a density
        self.total = prod(trace.draws["states"]["n_atoms"].values.shape)
        self._chosen = evenly(self.total, most or self.total)
        self._arrays: dict[str, np.ndarray] = {}
        self._source: States | None = None

    def __len__(self) -> int:
        return len(self._chosen)

    def __getitem__(self, name: str) -> np.ndarray:
        """As [state, ...]."""
        if name not in self._arrays:
            if self._source:
                values = self._source[name]
            else:
                values = self.trace.states(name)
                values = values.reshape(self.total, *values.shape[2:])
            self._arrays[name] = values if len(self) == self.total else values[self._chosen]
        return self._arrays[name]

    def thinned(self, most: int) -> "States":
        """It shares the arrays that are loaded."""
        fewer = States(self.trace, min(most, len(self)))
        fewer._source = self if len(self) == self.total else None
        return fewer

    @cached_property
    def labels(self) -> LabelDraws:
        """Of the rows, which are units where observations repeat."""
        if self.labels_are_known:
            return LabelDraws(Observed.labels(self.trace.plan.data)[None])
        return LabelDraws(self["labels"])

    @cached_property
    def labels_as_held(self) -> LabelDraws:
        """The same, but left in bytes if they are in bytes."""
        held = self.trace.draws["states"].get("labels")
        if held is None or held.values.dtype != np.int8 or len(self) < self.total:
            return self.labels
        return LabelDraws(held.values.reshape(self.total, -1))

    @cached_property
    def n_terms(self) -> np.ndarray:
        return self["n_atoms"] + self.has_dust

    @property
    def block_rows(self) -> int:
        """So many rows keep both [term, row] and [state, row] small."""
        return max(1, BLOCK_VALUES // max(len(self), int(self.n_terms.max())))

    def open_to(self, groups: np.ndarray) -> "States":
        """Where groups have menus, it leaves out the atoms that have no weight in these."""
        return _OpenStates(self, groups) if self.trace.has_menus else self

    def group_blocks(self, groups: np.ndarray) -> Iterator[tuple[slice, "States"]]:
        """Parts of `groups`, each with the states open to it. Only menus make more than one."""
        step = MENUS_AT_ONCE if self.trace.has_menus else max(1, len(groups))
        for some in (slice(first, first + step) for first in range(0, len(groups), step)):
            yield some, self.open_to(groups[some])

    def row_blocks(self, data: Dataset, most_groups: int | None = None) -> Iterator[tuple[Rows, "States"]]:
        """Blocks of rows, each with the states open to its groups."""
        most = (MENU_ROWS, MENUS_AT_ONCE) if self.trace.has_menus else (self.block_rows, most_groups)
        return ((rows, self.open_to(rows.group)) for rows in row_blocks(data, *most))

    def whole_terms(self, index: int) -> np.ndarray:
        """The numbers that a state's terms have when none is left out."""
        return np.arange(self.n_terms[index])

    def state(self, index: int) -> State:
        return _LazyState(self, index)

    def log_weights(self, index: int, whose: Whose) -> np.ndarray:
        """As [term, group]."""
        state = self.state(index)
        if isinstance(whose, np.ndarray):
            logs = menus.log_weights(state, whose) if self.trace.has_menus else state["log_weights"][:, whose]
            return np.concatenate([logs, state["log_dust"][None, whose]]) if self.has_dust else logs
        logs = np.append(state["log_base_weights"], state["log_base_dust"] if self.has_dust else [])
        if whose == "new_group":
            logs = self.trace.plan.model.prior.new_group_log_weights(logs, state)
        return logs[:, None]

    def terms(self, index: int, of_atom: Method, of_fresh_atom: Method, data: Dataset) -> np.ndarray:
        """As [term, row]."""
        state = self.state(index)
        values = of_atom(state, data)
        return np.concatenate([values, of_fresh_atom(state, data)[None]]) if self.has_dust else values

    def log_terms(self, index: int, rows: Rows, new_group: bool = False) -> np.ndarray:
        """log(weight x density), as [term, row]."""
        terms = self.terms(index, self.likelihood.log_density, self.likelihood.log_predictive, rows.data)
        return terms + self.log_weights(index, "new_group" if new_group else rows.group)

    def log_predictive(self, data: Dataset) -> np.ndarray:
        """Of each row under a fresh atom, as [state, row]."""
        method = self.likelihood.log_predictive
        if type(self.likelihood).log_predictive is Normal.log_predictive:  # which broadcasts
            return np.broadcast_to(method(_LazyState(self, np.s_[:, None]), data), (len(self), len(data)))
        return np.stack([method(self.state(index), data) for index in range(len(self))])

    def check_criteria(self) -> None:
        if self.has_point_masses:
            raise InputError(
                f"the likelihood {self.likelihood.name} has no criteria for comparing fits: a value that is "
                "left out has a probability if it is tied, and a density if not"
            )

    def log_mixture(self, rows: Rows) -> np.ndarray:
        """log p(row | state), as [state, row]."""
        if self.has_point_masses:  # which serves the fitted rows alone
            return self["log_weights"][np.c_[: len(self)], self["labels"][:, rows.numbers], rows.group]
        if self.labels_are_known:
            values, y = self._observed_values, rows.data.y
            atoms = np.minimum(np.searchsorted(values, y), len(values) - 1)
            return np.where(values[atoms] == y, self["log_weights"][:, atoms, rows.group], -np.inf)
        return np.stack([_log_sum(self.log_terms(index, rows)) for index in range(len(self))])

    @cached_property
    def _observed_values(self) -> np.ndarray:
        return np.unique(self.trace.plan.data.y)


class _OpenStates(States):
    """The shared atoms, and those that some groups own. Labels still number the atoms of the whole."""

    def __init__(self, whole: States, groups: np.ndarray) -> None:
        vars(self).update(vars(whole))
        vars(self).pop("n_terms", None)
        self._whole, is_wanted = whole, np.zeros(len(whole.trace.plan.data.groups) + 1, bool)
        is_wanted[groups] = is_wanted[menus.SHARED] = True
        state, atom = np.nonzero(is_wanted[whole["owner"]])
        state, atom = (index[atom < whole["n_atoms"][state]] for index in (state, atom))
        n_atoms = np.bincount(state, minlength=len(whole))
        self._arrays, self._atoms = {"n_atoms": n_atoms}, np.zeros((len(whole), n_atoms.max()), int)
        self._atoms[np.arange(n_atoms.max()) < n_atoms[:, None]] = atom

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            values, by_atom = self._whole[name], self.dims[name][:1] == ("atom",)
            self._arrays[name] = values[np.c_[: len(self)], self._atoms] if by_atom else values
        return self._arrays[name]

    def whole_terms(self, index: int) -> np.ndarray:
        return np.append(self._atoms[index, : self["n_atoms"][index]], self._whole["n_atoms"][index])


def _log_sum(terms: np.ndarray) -> np.ndarray:
    top = np.maximum(terms.max(axis=0), -1e300)
    ratios = np.maximum(terms - top, -80).astype(np.float32)
    return top + np.log(np.exp(ratios, out=ratios).sum(axis=0))
