"""Values drawn from a fit: replicates of the whole data set, and the entries that it lacks."""

from collections import ChainMap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gpubnp.analysis.points import group_labels, input_rows, value_names
from gpubnp.analysis.rows import row_blocks, row_groups, subset
from gpubnp.analysis.states import BLOCK_VALUES, States
from gpubnp.store.trace import coordinates

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

HALVINGS = 32  # of the bracket about a quantile


def replicates(states: States, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """A data set for each state, with the fitted groups, units, covariates and missing entries.

    Each row gets a new label. One that falls in the dust gets a fresh atom of its own.
    """
    data, likelihood = states.trace.plan.data, states.likelihood
    groups, row_group = np.arange(len(data.groups)), row_groups(data)[0]
    blocks = [
        (groups[some], np.flatnonzero(np.isin(row_group, groups[some], kind="table")), part)
        for some, part in states.group_blocks(groups)
    ]
    for index in range(len(states)):
        state, n_atoms = states.state(index), int(states["n_atoms"][index])
        atoms = np.empty(len(row_group), np.int64)
        for some, rows, part in blocks:
            terms = _labels(part.log_weights(index, some), row_group[rows] - some[0], rng)
            atoms[rows] = part.whole_terms(index)[terms]
        if (in_dust := np.flatnonzero(atoms == n_atoms)).size:
            atoms[in_dust] += np.arange(len(in_dust))
            fresh = likelihood.draw_atoms(state, len(in_dust), len(groups), rng)
            joined: Any = {name: np.concatenate([state[name], more]) for name, more in fresh.items()}
            state = ChainMap(joined, state)  # type: ignore[arg-type]
        yield np.where(np.isnan(data.y), np.nan, likelihood.draw_values(state, atoms, data, rng))


def _labels(log_weights: np.ndarray, group: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From [term, group]. Group j's cumulative weights are moved to (j, j + 1], so one search serves all."""
    cumulative = np.exp(log_weights.T, dtype=float).cumsum(axis=1)
    n_groups, n_terms = cumulative.shape
    ends = cumulative / cumulative[:, -1:] + np.arange(n_groups)[:, None]
    found = np.searchsorted(ends.ravel(), group + rng.random(len(group)), side="right")
    return np.minimum(found - group.astype(np.int64) * n_terms, n_terms - 1)


def replicate_array(states: States, rng: np.random.Generator) -> "xr.DataArray":
    import xarray as xr

    data, labels = states.trace.plan.data, coordinates(states.trace.plan)
    values = np.fromiter(replicates(states, rng), (float, data.y.shape), len(states))
    if data.categories is not None:
        names = np.array([*data.categories.tolist(), None], object)
        values = names[np.nan_to_num(values, nan=-1).astype(int)]
    coords: dict[str, Any] = {"chain": labels["chain"], "draw": labels["state"]}
    values = values.reshape(*map(len, coords.values()), *data.y.shape)
    coords |= {
        "observation": input_rows(data),
        "group": ("observation", group_labels(data)[data.group_index]),
    }
    coords |= {} if data.columns is None else {"column": data.columns}
    return xr.DataArray(values, coords, ("chain", "draw", "observation", "column")[: values.ndim], name="y")


def imputed(states: States, level: float) -> "pd.DataFrame":
    """An entry's distribution is an equal mixture of one normal for each state."""
    import pandas as pd

    data = states.trace.plan.data
    missing = np.isnan(data.y).reshape(len(data), -1)
    rows, columns = np.nonzero(missing)
    found = np.empty((3, len(rows)))
    incomplete, place = np.unique(rows), (missing.cumsum() - 1).reshape(missing.shape)
    if len(rows):
        most = max(1, BLOCK_VALUES // (len(states) * missing.shape[1]))
        for block in row_blocks(subset(data, incomplete), most):
            own = incomplete[block.numbers]
            moments = [
                states.likelihood.missing_moments(states.state(index), labels, block.data)
                for index, labels in enumerate(states["labels"][:, own])
            ]
            mean, variance = np.array(moments, float).swapaxes(0, 1)
            ends = [_quantile(mean, np.sqrt(variance), p) for p in ((1 - level) / 2, (1 + level) / 2)]
            found[:, place[own][missing[own]]] = mean.mean(axis=0), *ends
    where = {"row": input_rows(data)[rows], "group": group_labels(data)[data.group_index[rows]]}
    where["column"] = np.asarray(value_names(data), object)[columns]
    return pd.DataFrame(where | dict(zip(("mean", "low", "high"), found, strict=True)))


def _quantile(mean: np.ndarray, sd: np.ndarray, probability: float) -> np.ndarray:
    """Of mixtures over the first axis. It lies between the least and the greatest of their parts'."""
    from scipy import special

    each = mean + sd * special.ndtri(probability)
    low, high = each.min(axis=0), each.max(axis=0)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        below = special.ndtr((middle - mean) / sd).mean(axis=0) < probability
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
