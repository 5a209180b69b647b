"""What a fit says of new observations, and of the weights of its estimated clusters."""

from typing import TYPE_CHECKING

import numpy as np

from gpubnp.analysis.clustering.partition import overlaps
from gpubnp.analysis.points import group_labels
from gpubnp.analysis.rows import Rows, row_groups
from gpubnp.analysis.states import States
from gpubnp.data.dataset import Dataset
from gpubnp.store.trace import coordinates

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

NEW_CLUSTER = -1


def _clusters_of_terms(states: States, estimate: np.ndarray) -> list[np.ndarray]:
    """For each state's terms: the estimated cluster that has most of its rows, or NEW_CLUSTER."""
    found = []
    for n_terms, draw in zip(states.n_terms, states["labels"], strict=True):
        clusters, (atoms, matched, _) = np.full(n_terms, NEW_CLUSTER), overlaps(draw, estimate)
        atoms, first = np.unique(atoms, return_index=True)
        clusters[atoms] = matched[first]
        found.append(clusters)
    return found


def _add_by_cluster(totals: np.ndarray, clusters: np.ndarray, values: np.ndarray) -> None:
    present = np.unique(clusters)
    totals[present] += (present[:, None] == clusters).astype(values.dtype) @ values


def cluster_weights(states: States, estimate: np.ndarray) -> "xr.DataArray":
    groups, n_clusters = np.arange(len(states.trace.plan.data.groups)), int(estimate.max()) + 1
    weights = np.zeros((len(states), n_clusters + 1, len(groups)), np.float32)
    of_terms = _clusters_of_terms(states, estimate)
    for some, part in states.group_blocks(groups):
        for index, clusters in enumerate(of_terms):
            values = np.exp(part.log_weights(index, groups[some]))
            _add_by_cluster(weights[index, :, some], clusters[part.whole_terms(index)], values)
    return weight_array(states, weights[:, :-1].transpose(0, 2, 1), "cluster", np.arange(n_clusters))


def weight_array(states: States, weights: np.ndarray, name: str, along: np.ndarray) -> "xr.DataArray":
    import xarray as xr

    labels = coordinates(states.trace.plan)
    coords = {dim: labels[dim] for dim in ("chain", "state", "group")} | {name: along}
    values = weights.reshape([len(axis) for axis in coords.values()])
    return xr.DataArray(values, coords, tuple(coords), name="weight")


def _cluster_masses(
    states: States, clusters: list[np.ndarray], rows: Rows, n_clusters: int, new_group: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Sums weight x density over the states and over each cluster's terms. Gives its log scale first."""
    top, mass = np.full(len(rows.numbers), -1e300), np.zeros((n_clusters + 1, len(rows.numbers)))
    for index, of_terms in enumerate(clusters):
        terms = states.log_terms(index, rows, new_group)
        before, top = top, np.maximum(top, terms.max(axis=0))
        mass *= np.exp(before - top)
        _add_by_cluster(mass, of_terms[states.whole_terms(index)], np.exp(terms - top))
    return top, mass


def predict(states: States, estimate: np.ndarray, data: Dataset, new_group: bool) -> "pd.DataFrame":
    import pandas as pd

    groups, n_clusters = row_groups(data)[0], int(estimate.max()) + 1
    clusters = _clusters_of_terms(states, estimate)
    top, mass = np.empty(len(groups)), np.empty((n_clusters + 1, len(groups)))
    for rows, part in states.row_blocks(data):
        top[rows.numbers], mass[:, rows.numbers] = _cluster_masses(
            part, clusters, rows, n_clusters, new_group
        )
    total = mass.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_density, shares = top + np.log(total / len(states)), mass / total
    likeliest = np.append(np.arange(n_clusters), NEW_CLUSTER)[mass.argmax(axis=0)]
    columns = {} if new_group else {"group": group_labels(data)[groups]}
    columns |= {"density": np.exp(log_density), "log_density": log_density, "cluster": likeliest}
    return pd.DataFrame(
        columns | {f"p_{k}": p for k, p in zip([*range(n_clusters), "new"], shares, strict=True)}
    )


def log_likelihood(states: States) -> "xr.DataArray":
    import xarray as xr

    plan = states.trace.plan
    labels, values = coordinates(plan), np.empty((len(states), plan.layout.n_rows))
    for rows, part in states.row_blocks(plan.data):
        values[:, rows.numbers] = part.log_mixture(rows)
    by_chain = values.reshape(len(labels["chain"]), len(labels["state"]), -1)
    coords = {"chain": labels["chain"], "draw": labels["state"]}
    return xr.DataArray(by_chain, coords, ("chain", "draw", "row"), name="log_likelihood")
