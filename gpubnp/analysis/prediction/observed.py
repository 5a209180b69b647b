"""Summaries for the likelihood `observed`, whose first atoms are the distinct values themselves."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpubnp.analysis.points import positions
from gpubnp.analysis.prediction.curves import as_frame, mean_and_band
from gpubnp.analysis.prediction.predictive import weight_array
from gpubnp.analysis.states import States, Whose
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.likelihoods.observed import Observed

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def weights(states: States) -> "xr.DataArray":
    data = states.trace.plan.data
    values = Observed.values(data)
    seen = np.exp(states["log_weights"][:, : len(values)]).transpose(0, 2, 1)
    return weight_array(states, seen, "value", values)


def predictive_distribution(states: States, given: Any, whose: Whose, level: float) -> "pd.DataFrame":
    data = states.trace.plan.data
    atoms, values = _chosen_values(data, given)
    blocks = [whose]
    if isinstance(whose, np.ndarray):
        blocks = list(
            np.array_split(whose, min(len(whose), 1 + len(whose) * len(atoms) // states.block_rows))
        )
    bands = [mean_and_band(_value_weights(states, block, atoms), level) for block in blocks]
    return as_frame(np.concatenate(bands, axis=1), data, whose, "y", values)


def _value_weights(states: States, whose: Whose, atoms: np.ndarray) -> np.ndarray:
    """As [state, group, atom]. The atom after the last value has the mass of all unseen values."""
    n_values, found = int(states["n_clusters"][0]), []
    for index in range(len(states)):
        weights = np.exp(states.log_weights(index, whose))
        found.append(np.vstack([weights[:n_values], weights[n_values:].sum(axis=0)])[atoms].T)
    return np.stack(found)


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
