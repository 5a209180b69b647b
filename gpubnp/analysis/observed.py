"""Summaries for the likelihood `observed`, whose first atoms are the distinct values themselves."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpubnp.analysis.curves import as_frame, mean_and_band
from gpubnp.analysis.points import positions
from gpubnp.analysis.prediction import weight_array
from gpubnp.analysis.states import States
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.likelihoods.observed import Observed

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def weights(states: States) -> "xr.DataArray":
    data = states.trace.problem.data
    seen = _value_weights(states, np.arange(len(data.groups)))[..., :-1]
    return weight_array(states, seen, "value", Observed.values(data))


def predictive_law(states: States, given: Any, groups: np.ndarray | None, level: float) -> "pd.DataFrame":
    data = states.trace.problem.data
    atoms, values = _chosen_values(data, given)
    law = mean_and_band(_value_weights(states, groups)[..., atoms], level)
    return as_frame(law, None if groups is None else data.groups[groups], "y", values)


def _value_weights(states: States, groups: np.ndarray | None) -> np.ndarray:
    """As [state, group, value], with the mass of all unseen values last. With no groups, of a new one."""
    log_weights, log_dust = states.log_weights(new_group=groups is None)
    chosen = slice(None) if groups is None else groups
    weights, n_values = np.exp(log_weights[:, :, chosen]), int(states["n_clusters"][0])
    unseen = weights[:, n_values:].sum(axis=1) + (0 if log_dust is None else np.exp(log_dust[:, chosen]))
    return np.concatenate([weights[:, :n_values], unseen[:, None]], axis=1).transpose(0, 2, 1)


def _chosen_values(data: Dataset, given: Any) -> tuple[np.ndarray, np.ndarray]:
    """The atoms of the `given` values, and those values. By default all, then None for an unseen one."""
    values = Observed.values(data)
    if given is None:
        return np.arange(len(values) + 1), np.array([*values.tolist(), None], object)
    if data.categories is None and np.asarray(given).dtype.kind in "iuf":
        given = np.ravel(given)
        if not np.isin(given, values).all():
            raise InputError(f"there is no value {given[~np.isin(given, values)][0]:g} in the fitted data")
        atoms = np.searchsorted(values, given)
    else:
        atoms = positions("value", given, values)
    return atoms, values[atoms]
