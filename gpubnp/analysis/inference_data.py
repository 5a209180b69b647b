"""A fit in the forms that ArviZ and netCDF take."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpubnp.analysis.diagnostics.quantities import array_sizes, scalars
from gpubnp.analysis.points import input_rows
from gpubnp.analysis.prediction.predictive import log_likelihood
from gpubnp.analysis.states import States
from gpubnp.store.trace import Trace, coordinates, observed_variables
from gpubnp.version import __version__

_SAMPLE_STATS = ("coarse", "dust_share")
# ArviZ keeps this name for the pointwise values.
_RENAMED = {"log_likelihood": "total_log_likelihood"}


def flat_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """netCDF holds texts and 64-bit numbers. All else becomes JSON."""

    def is_plain(value: Any) -> bool:
        return isinstance(value, str | float | np.ndarray) or (type(value) is int and abs(value) < 2**63)

    return {k: v if is_plain(v) else json.dumps(v, default=str) for k, v in attributes.items()}


class Tree(xr.DataTree):
    """Its root's attributes are nested, as in the store, and are flattened on their way to netCDF."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        flat = self.copy()
        flat.attrs = flat_attributes(self.attrs)
        return xr.DataTree.to_netcdf(flat, *arguments, **options)


def datatree(trace: Trace) -> xr.DataTree:
    return Tree.from_dict(trace.to_datatree().to_dict())


def to_arviz(states: States, pointwise: bool) -> Any:
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs the package arviz; install it with: pip install arviz") from None

    groups = _groups(states, pointwise)
    library = {"inference_library": "gpubnp", "inference_library_version": __version__}
    attributes = flat_attributes(states.trace.attributes) | library
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=attributes, **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})


def _groups(states: States, pointwise: bool) -> dict[str, Any]:
    """ArviZ takes all groups to have the same draws, so with the log-likelihood these are the kept states."""
    trace, data = states.trace, states.trace.plan.data
    stored, every = trace.draws["posterior"], trace.plan.state_every if pointwise else 1
    labels = coordinates(trace.plan) | {"observation": input_rows(data)}
    labels["draw"] = labels["draw"][::every]

    def node(variables: Mapping[str, Any]) -> xr.Dataset:
        found = xr.Dataset(variables)
        return found.assign_coords({dim: labels[dim] for dim in labels if dim in found.dims})

    def drawn(names: Any) -> dict[str, Any]:
        return {name: (stored[name].dims, np.asarray(stored[name].values[:, ::every])) for name in names}

    posterior = {_RENAMED.get(k, k): (("chain", "draw"), v[:, ::every]) for k, v in scalars(trace).items()}
    observed = {name: tuple(variable) for name, variable in observed_variables(trace.plan).items()}
    constant = ("group_index", "unit_index", "covariates", "categories")
    groups = {
        "posterior": node(posterior | drawn(array_sizes(trace))),
        "sample_stats": node(drawn(name for name in _SAMPLE_STATS if name in stored)),
        "observed_data": node({"y": observed["y"]}),
        "constant_data": node({name: observed[name] for name in constant if name in observed}),
    }
    if pointwise:
        row = "observation" if data.unit_index is None else "unit"
        groups["log_likelihood"] = node({"y": (("chain", "draw", row), log_likelihood(states).values)})
    return {name: group for name, group in groups.items() if group.data_vars}
