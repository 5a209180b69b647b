"""Summaries for the likelihood `correlated_observed`, whose states name the values that each atom has."""

from typing import TYPE_CHECKING

import numpy as np

from gpubnp.analysis.prediction.predictive import weight_array
from gpubnp.analysis.states import States
from gpubnp.errors import InputError
from gpubnp.likelihoods.correlated_observed import UNSEEN

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def weights(states: States) -> "xr.DataArray":
    """The point masses. A group has none on a value that only the other has shown."""
    values, position = np.unique(states.trace.fixed_hypers["value"], return_inverse=True)
    state, atom, group = np.nonzero(states["seen"] != UNSEEN)
    masses = np.zeros((len(states), 2, len(values)), np.float32)
    value = position[states["seen"][state, atom, group]]
    masses[state, group, value] = np.exp(states["log_weights"][state, atom, group])
    return weight_array(states, masses, "value", values)


def pairs(states: States) -> "pd.DataFrame":
    import pandas as pd

    if not states.has_point_masses:
        raise InputError(
            f"a matching is for the likelihood correlated_observed, not {states.likelihood.name}"
        )
    seen = states["seen"]
    found, counts = np.unique(seen[(seen != UNSEEN).any(axis=-1)], axis=0, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    first, second = np.append(states.trace.fixed_hypers["value"], np.nan)[found[order].T]
    return pd.DataFrame({"first": first, "second": second, "probability": counts[order] / len(states)})
