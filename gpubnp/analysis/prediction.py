"""What a fit says of new observations, and of the weights of its estimated clusters."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpubnp.analysis.curves import require_shared_atoms
from gpubnp.analysis.partition import match_clusters
from gpubnp.analysis.points import column_index, positions
from gpubnp.analysis.states import States
from gpubnp.data.dataset import Dataset, from_arrays, to_arrays
from gpubnp.errors import InputError
from gpubnp.traces.trace import coordinates

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

NEW_CLUSTER = -1


def _clusters_of_atoms(states: States, estimate: np.ndarray) -> np.ndarray:
    """As [state, atom]: the estimated cluster that has most of the atom's rows, or NEW_CLUSTER."""
    clusters = np.full(states.in_use.shape, NEW_CLUSTER)
    for of_state, draw in zip(clusters, states["labels"], strict=True):
        matched = match_clusters(draw, estimate)[0]
        of_state[: len(matched)] = np.where(np.bincount(draw) > 0, matched, NEW_CLUSTER)
    return clusters


def cluster_weights(states: States, estimate: np.ndarray) -> "xr.DataArray":
    log_weights, n_clusters = states.log_weights()[0], int(estimate.max()) + 1
    weights = np.zeros((len(states), n_clusters + 1, log_weights.shape[2]), np.float32)
    for total, clusters, logs in zip(weights, _clusters_of_atoms(states, estimate), log_weights, strict=True):
        np.add.at(total, clusters, np.exp(logs))
    return weight_array(states, weights[:, :-1].transpose(0, 2, 1), "cluster", np.arange(n_clusters))


def weight_array(states: States, weights: np.ndarray, name: str, along: np.ndarray) -> "xr.DataArray":
    import xarray as xr

    labels = coordinates(states.trace.problem)
    coords = {dim: labels[dim] for dim in ("chain", "state", "group")} | {name: along}
    values = weights.reshape([len(axis) for axis in coords.values()])
    return xr.DataArray(values, coords, tuple(coords), name="weight")


def like_fitted(new: Dataset, fitted: Dataset, ungrouped: bool) -> Dataset:
    """`new`, with the fit's numbers for its groups."""
    for what, given, needed in (
        ("value columns", new.y.shape[1:], fitted.y.shape[1:]),
        ("covariates", np.shape(new.covariates)[1:], np.shape(fitted.covariates)[1:]),
    ):
        if given != needed:
            least = int(what == "value columns")
            raise InputError(
                f"the new data have {sum(given) or least} {what}, and the fit {sum(needed) or least}"
            )
    arrays = to_arrays(new)
    for values, names in (("y", "columns"), ("covariates", "covariate_names")):
        if names in arrays and sorted(arrays[names]) == sorted(getattr(fitted, names)):
            arrays[values] = arrays[values][:, positions(names, getattr(fitted, names), arrays[names])]
            arrays[names] = getattr(fitted, names)
    numbers = np.zeros(len(new.groups), int) if ungrouped else positions("group", new.groups, fitted.groups)
    return from_arrays(
        arrays | {"groups": fitted.groups, "group_index": numbers[new.group_index].astype(np.int32)}
    )


def predict(states: States, estimate: np.ndarray, data: Dataset, new_group: bool) -> "pd.DataFrame":
    """Sums weight x density over the states and over the atoms of each cluster, on a running scale."""
    import pandas as pd

    groups, n_clusters = states.row_groups(data), int(estimate.max()) + 1
    clusters = np.pad(
        _clusters_of_atoms(states, estimate), [(0, 0), (0, states.has_dust)], constant_values=NEW_CLUSTER
    )
    top, mass = np.full(len(groups), -1e300), np.zeros((n_clusters + 1, len(groups)))
    for chunk, terms in states.log_terms(data, new_group):
        before, top = top, np.maximum(top, terms.max(axis=(0, 1)))
        mass *= np.exp(before - top)
        ratios = np.exp(terms - top)
        for cluster in np.unique(clusters[chunk]):
            mass[cluster] += ratios[clusters[chunk] == cluster].sum(axis=0)
    total = mass.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_density, shares = top + np.log(total / len(states)), mass / total
    likeliest = np.append(np.arange(n_clusters), NEW_CLUSTER)[mass.argmax(axis=0)]
    columns = {} if new_group else {"group": data.groups[groups]}
    columns |= {"density": np.exp(log_density), "log_density": log_density, "cluster": likeliest}
    return pd.DataFrame(
        columns | {f"p_{k}": p for k, p in zip([*range(n_clusters), "new"], shares, strict=True)}
    )


def new_data(states: States, y: Dataset | ArrayLike, group: Any) -> tuple[Dataset, bool]:
    """The observations as the likelihood reads them, and whether they are of a new group."""
    fitted = states.trace.problem.data
    if states.labels_are_known:
        raise InputError("under the likelihood observed a value is its own cluster; density() predicts it")
    if isinstance(y, Dataset):
        if group is not None:
            raise InputError("group goes with plain values, since a Dataset has its own groups")
        new, ungrouped = y, y.groups.tolist() == ["all"] and "all" not in fitted.groups.tolist()
    else:
        values = np.atleast_2d(y) if fitted.y.ndim == 2 else np.atleast_1d(y)
        labels = np.full(len(values), group) if group is not None and np.ndim(group) == 0 else group
        new, ungrouped = Dataset(values, labels), group is None
        if len(new) < len(values):
            raise InputError("y has a missing value, for which there is nothing to predict")
    states.likelihood.check_data(new)
    new_group = ungrouped and len(fitted.groups) > 1
    if new_group:
        require_shared_atoms(states, column_index(fitted, None))
    return like_fitted(new, fitted, ungrouped), new_group


def log_likelihood(states: States) -> "xr.DataArray":
    import xarray as xr

    labels = coordinates(states.trace.problem)
    values = states.log_mixture(states.trace.problem.data).reshape(
        len(labels["chain"]), len(labels["state"]), -1
    )
    coords = {"chain": labels["chain"], "draw": labels["state"]}
    return xr.DataArray(values, coords, ("chain", "draw", "row"), name="log_likelihood")
