"""The draws of one fit, with all that is needed to make sense of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpubnp.data.dataset import ARRAYS, to_arrays
from gpubnp.model.component import State
from gpubnp.model.declarations import structs
from gpubnp.samplers.plan import FitPlan
from gpubnp.store import format_1, menus
from gpubnp.store.hyperpriors import Hyperpriors, in_force
from gpubnp.store.variables import Draws, Variable

if TYPE_CHECKING:
    import xarray as xr


def coordinates(plan: FitPlan) -> dict[str, np.ndarray]:
    """Labels by dimension."""
    settings = plan.settings
    labels = {
        "chain": np.arange(settings.chains),
        "draw": np.arange(settings.draws),
        "state": np.arange(0, settings.draws, plan.state_every),  # the draw that each state belongs to
        "group": plan.data.groups,
        **plan.model.prior.coordinates(),
        **plan.encoding.coordinates,
    }
    return {name: np.asarray(values) for name, values in labels.items()}


def observed_variables(plan: FitPlan) -> dict[str, Variable]:
    return {name: Variable(ARRAYS[name][: array.ndim], array) for name, array in to_arrays(plan.data).items()}


def _widened(values: Any) -> np.ndarray:
    """A study holds labels in bytes, in which a user's sums would overflow."""
    return np.asarray(values, np.int32 if values.dtype == np.int8 else None)


@dataclass(frozen=True)
class Trace:
    plan: FitPlan
    draws: Draws
    attributes: dict[str, Any] = field(default_factory=dict)  # how it was made

    def posterior(self, name: str) -> np.ndarray:
        """As [chain, draw, ...]."""
        return _widened(self.draws["posterior"][name].values[...])

    @property
    def has_menus(self) -> bool:
        return "owner" in self.draws["states"]

    def states(self, name: str) -> np.ndarray:
        """As [chain, state, ...], from either section."""
        if name == "log_weights" and self.has_menus:
            stored = {name: self.states(name) for name in menus.NAMES}
            return menus.log_weights(stored, np.arange(self.plan.layout.n_groups))
        if name in self.draws["states"]:
            return _widened(self.draws["states"][name].values[...])
        return _widened(self.draws["posterior"][name].values[:, :: self.plan.state_every])

    @cached_property
    def hyperpriors(self) -> Hyperpriors:
        """Those that it was made with, whatever the defaults are now."""
        if self.attributes.get("format_version") == 1:
            return format_1.hyperpriors_of(self.plan)
        return self.attributes.get("hyperpriors") or in_force(self.plan)

    @cached_property
    def fixed_hypers(self) -> dict[str, np.ndarray]:
        """In the user's units and the kernels' shapes, defaults included; and the encoding's constants."""
        plan, found = self.plan, dict(self.plan.encoding.constants)
        start = plan.start(0)
        for kind, (struct, component) in zip(("prior", "likelihood"), plan.components.items(), strict=True):
            for declared in structs()[struct].fields:
                name = declared.name
                if declared.kind != "HYPER" or name in self.draws["posterior"]:
                    continue
                shape = plan.shape(struct, declared, 0)
                values = plan.encoding.scaling.restore(start[struct][name], component.unit_of(name))
                if self.attributes and getattr(component, name, None) is None:  # the default may have changed
                    then = np.array(self.hyperpriors[kind].get(name, values))
                    values = values if then.dtype == object else np.broadcast_to(then, np.shape(values))
                found[name] = np.reshape(values, shape)
        return found

    def each_state(self) -> Iterator[State]:
        """The kept states, chain by chain."""
        dims = {
            name: v.dims for section in ("posterior", "states") for name, v in self.draws[section].items()
        }
        arrays = {name: self.states(name) for name in dims}
        for index in np.ndindex(arrays["n_atoms"].shape):
            atoms = slice(arrays["n_atoms"][index])
            state = {k: v[index][atoms] if "atom" in dims[k] else v[index] for k, v in arrays.items()}
            if self.has_menus:
                state["log_weights"] = menus.log_weights(state, np.arange(self.plan.layout.n_groups))
            yield self.fixed_hypers | state

    def to_datatree(self) -> "xr.DataTree":
        import xarray as xr

        from gpubnp.store.lazy_weights import with_log_weights

        labels, nodes = coordinates(self.plan), {"/": xr.Dataset(attrs=self.attributes)}
        for section, variables in {**self.draws, "observed_data": observed_variables(self.plan)}.items():
            read = np.asarray if section == "observed_data" else _widened
            node = xr.Dataset({name: (dims, read(values[...])) for name, (dims, values) in variables.items()})
            if section == "states" and self.has_menus:
                node = with_log_weights(node)
            nodes[section] = node.assign_coords({dim: labels[dim] for dim in labels if dim in node.dims})
        return xr.DataTree.from_dict(nodes)
