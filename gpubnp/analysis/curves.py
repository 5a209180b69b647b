"""Each group's density or tail probability at given points, with pointwise credible bands."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpubnp.analysis.points import grid_data, in_support
from gpubnp.analysis.states import Method, States
from gpubnp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

BLOCK_VALUES = 1 << 22


@dataclass(frozen=True)
class Quantity:
    """What is averaged over a mixture's atoms."""

    of_atom: Method
    of_fresh_atom: Method
    linear: Callable[[np.ndarray], np.ndarray]  # from what those give to the value itself


def _exp(logs: np.ndarray) -> np.ndarray:
    """Zero where a product of two could be subnormal, and so slow."""
    return np.exp(logs, out=np.zeros(logs.shape), where=logs > -340)


def density(
    states: States, groups: np.ndarray | None, grid: np.ndarray, column: int | None, level: float
) -> np.ndarray:
    """The mean and the band's ends, as [3, group, point]. With no groups, those of a new group."""
    likelihood = states.likelihood
    quantity = Quantity(likelihood.log_density, likelihood.log_predictive, _exp)
    inside = in_support(likelihood.support, grid)
    return np.where(inside, _bands(states, quantity, groups, np.where(inside, grid, 1), column, level), 0)


def exceedance(
    states: States, groups: np.ndarray, thresholds: np.ndarray, column: int | None, level: float
) -> np.ndarray:
    likelihood = states.likelihood
    quantity = Quantity(likelihood.cdf, likelihood.predictive_cdf, lambda cdf: 1 - cdf)
    points = np.floor(thresholds) if likelihood.support == "counts" else thresholds
    inside = in_support(likelihood.support, points)  # the others lie below every value
    values = _bands(states, quantity, groups, np.where(inside, points, 1), column, level)
    return np.where(inside, np.clip(values, 0, 1), 1)


def atoms_are_shared(states: States, column: int | None = None) -> bool:
    """Whether an atom gives the same law in every group, as it does without a parameter for each."""
    if states.labels_are_known:
        return True
    data = states.trace.problem.data
    y = data.y if data.y.ndim == 1 else data.y[:, column or 0]
    probe = grid_data(data, np.arange(len(data.groups)), y[~np.isnan(y)][:1], column)
    values = states.likelihood.log_density(states.state(0), probe)
    return bool(np.allclose(values, values[:, :1], rtol=1e-12, atol=0))


def require_shared_atoms(states: States, column: int | None) -> None:
    if not atoms_are_shared(states, column):
        name = states.likelihood.name
        raise InputError(f"the likelihood {name} has parameters for each group, and none for a new group")


def _bands(
    states: States,
    quantity: Quantity,
    groups: np.ndarray | None,
    grid: np.ndarray,
    column: int | None,
    level: float,
) -> np.ndarray:
    log_weights, log_dust = states.log_weights(new_group=groups is None)
    if groups is None:
        require_shared_atoms(states, column)
        groups = np.zeros(1, int)
    shared, n_terms = atoms_are_shared(states, column), log_weights.shape[1] + 1
    result = np.empty((3, len(groups), len(grid)))
    n_points = min(len(grid), max(1, BLOCK_VALUES // (len(states) * n_terms)))
    n_groups = max(1, BLOCK_VALUES // (len(states) * max(n_points, n_terms))) if shared else 1
    for points in _slices(len(grid), n_points):
        for some in _slices(len(groups), n_groups):
            if some.start == 0 or not shared:
                terms = _terms(states, quantity, groups[some][:1], grid[points], column)
            logs = log_weights[:, :, groups[some]]
            if log_dust is not None:
                logs = np.concatenate([logs, log_dust[:, None, groups[some]]], axis=1)
            draws = _exp(logs).transpose(0, 2, 1) @ terms
            result[:, some, points] = mean_and_band(draws, level)
    return result


def _slices(total: int, step: int) -> list[slice]:
    return [slice(first, first + step) for first in range(0, total, step)]


def _terms(
    states: States, quantity: Quantity, group: np.ndarray, grid: np.ndarray, column: int | None
) -> np.ndarray:
    """As [state, atom, point], with any dust last."""
    data, every = grid_data(states.trace.problem.data, group, grid, column), slice(0, len(states))
    terms = states.of_atoms(quantity.of_atom, data, every, 0.0)
    if states.has_dust:
        fresh = states.of_fresh_atom(quantity.of_fresh_atom, data, every)
        terms = np.concatenate([terms, fresh[:, None]], axis=1)
    return quantity.linear(terms)


def mean_and_band(draws: np.ndarray, level: float) -> np.ndarray:
    """Over the first axis. A sort along contiguous rows is several times quicker than `numpy.quantile`."""
    draws = np.moveaxis(draws, 0, -1).astype(float, order="C")
    draws.sort(axis=-1)
    last, ends = draws.shape[-1] - 1, []
    for probability in ((1 - level) / 2, (1 + level) / 2):
        below, part = divmod(probability * last, 1)
        ends.append((1 - part) * draws[..., int(below)] + part * draws[..., min(int(below) + 1, last)])
    return np.stack([draws.mean(axis=-1), *ends])


def as_frame(values: np.ndarray, groups: np.ndarray | None, name: str, grid: np.ndarray) -> "pd.DataFrame":
    import pandas as pd

    columns = {} if groups is None else {"group": np.repeat(groups, len(grid))}
    columns[name] = np.tile(grid, values.shape[1])
    return pd.DataFrame(columns | dict(zip(("mean", "low", "high"), values.reshape(3, -1), strict=True)))
