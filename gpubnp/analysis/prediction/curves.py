"""Each group's density or tail probability at given points, with pointwise credible bands."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpubnp.analysis.points import grid_data, group_labels, in_support
from gpubnp.analysis.states import BLOCK_VALUES, Method, States, Whose
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Quantity:
    """What is averaged over a mixture's atoms."""

    of_atom: Method
    of_fresh_atom: Method
    linear: Callable[[np.ndarray], np.ndarray]  # from what those give to the value itself

    def terms(self, states: States, data: Dataset) -> Iterator[np.ndarray]:
        """Of each state in turn, as [term, row]."""
        for index in range(len(states)):
            yield self.linear(states.terms(index, self.of_atom, self.of_fresh_atom, data))


def _exp(logs: np.ndarray) -> np.ndarray:
    """Zero where a product of two could be subnormal, and so slow."""
    return np.exp(logs, out=np.zeros(logs.shape), where=logs > -340, dtype=float)


def density(states: States, whose: Whose, grid: np.ndarray, column: int | None, level: float) -> np.ndarray:
    """The mean and the band's ends, as [3, group, point]."""
    likelihood = states.likelihood
    quantity = Quantity(likelihood.log_density, likelihood.log_predictive, _exp)
    inside = in_support(likelihood.support, grid)
    return np.where(inside, _bands(states, quantity, whose, np.where(inside, grid, 1), column, level), 0)


def exceedance(
    states: States, whose: Whose, thresholds: np.ndarray, column: int | None, level: float
) -> np.ndarray:
    likelihood = states.likelihood
    quantity = Quantity(likelihood.cdf, likelihood.predictive_cdf, lambda cdf: 1 - cdf)
    points = np.floor(thresholds) if likelihood.support == "counts" else thresholds
    inside = in_support(likelihood.support, points)  # the others lie below every value
    values = _bands(states, quantity, whose, np.where(inside, points, 1), column, level)
    return np.where(inside, np.clip(values, 0, 1), 1)


def pooled_density(states: States, pool_of_group: np.ndarray, n_pools: int, points: Dataset) -> np.ndarray:
    """Draws of the density of the first pools of groups, as [state, pool, point], where atoms are shared.

    A group counts by its size.
    """
    likelihood, sizes = states.likelihood, np.bincount(states.trace.plan.data.group_index)
    shares = (pool_of_group == np.arange(n_pools)[:, None]) * sizes
    shares, groups = shares / shares.sum(axis=1, keepdims=True), np.arange(len(sizes))
    quantity = Quantity(likelihood.log_density, likelihood.log_predictive, _exp)
    draws = np.zeros((len(states), n_pools, len(points)))
    for some, part in states.group_blocks(groups):
        for index, terms in enumerate(quantity.terms(part, points)):
            draws[index] += shares[:, some] @ _exp(part.log_weights(index, groups[some])).T @ terms
    return draws


def atoms_are_shared(states: States, column: int | None = None) -> bool:
    """Whether an atom gives the same density in every group, as it does without a parameter for each."""
    if states.labels_are_known or states.has_point_masses:
        return states.labels_are_known
    data = states.trace.plan.data
    y = data.y if data.y.ndim == 1 else data.y[:, column or 0]
    probe = grid_data(data, np.arange(len(data.groups)), y[~np.isnan(y)][:1], column)
    values = states.likelihood.log_density(states.open_to(np.zeros(1, int)).state(0), probe)
    return bool(np.allclose(values, values[:, :1], rtol=1e-12, atol=0))


def require_shared_atoms(states: States, column: int | None) -> None:
    if not atoms_are_shared(states, column):
        name = states.likelihood.name
        raise InputError(f"the likelihood {name} has parameters for each group, and none for a new group")


def _bands(
    states: States, quantity: Quantity, whose: Whose, grid: np.ndarray, column: int | None, level: float
) -> np.ndarray:
    if not isinstance(whose, np.ndarray):
        require_shared_atoms(states, column)
        return _some_bands(states.open_to(np.empty(0, int)), quantity, whose, grid, column, level, True)
    shared, result = atoms_are_shared(states, column), np.empty((3, len(whose), len(grid)))
    for some, part in states.group_blocks(whose):
        result[:, some] = _some_bands(part, quantity, whose[some], grid, column, level, shared)
    return result


def _some_bands(
    states: States,
    quantity: Quantity,
    whose: Whose,
    grid: np.ndarray,
    column: int | None,
    level: float,
    shared: bool,
) -> np.ndarray:
    groups, data = whose if isinstance(whose, np.ndarray) else np.zeros(1, int), states.trace.plan.data
    result = np.empty((3, len(groups), len(grid)))
    # Terms that serve every group are made once, and held for all states.
    most_points = max(1, 4 * BLOCK_VALUES // int(states.n_terms.sum())) if shared else states.block_rows
    for points in _slices(len(grid), most_points):
        at = grid[points]
        common = list(quantity.terms(states, grid_data(data, groups[:1], at, column))) if shared else []
        for some in _slices(len(groups), max(1, states.block_rows // len(at))):
            draws = np.empty((len(states), len(groups[some]), len(at)))
            each = common or quantity.terms(states, grid_data(data, groups[some], at, column))
            for index, terms in enumerate(each):
                weights = _exp(states.log_weights(index, groups[some] if groups is whose else whose))
                if shared:
                    draws[index] = weights.T @ terms
                else:
                    draws[index] = np.einsum("tg,tgp->gp", weights, terms.reshape(*weights.shape, -1))
            result[:, some, points] = mean_and_band(draws, level)
    return result


def _slices(total: int, step: int) -> list[slice]:
    return [slice(first, first + step) for first in range(0, total, step)]


def mean_and_band(draws: np.ndarray, level: float) -> np.ndarray:
    """Over the first axis. A sort along contiguous rows is several times quicker than `numpy.quantile`."""
    draws = np.moveaxis(draws, 0, -1).astype(float, order="C")
    draws.sort(axis=-1)
    last, ends = draws.shape[-1] - 1, []
    for probability in ((1 - level) / 2, (1 + level) / 2):
        below, part = divmod(probability * last, 1)
        ends.append((1 - part) * draws[..., int(below)] + part * draws[..., min(int(below) + 1, last)])
    return np.stack([draws.mean(axis=-1), *ends])


def as_frame(values: np.ndarray, data: Dataset, whose: Whose, name: str, grid: np.ndarray) -> "pd.DataFrame":
    import pandas as pd

    columns = (
        {"group": np.repeat(group_labels(data)[whose], len(grid))} if isinstance(whose, np.ndarray) else {}
    )
    columns[name] = np.tile(grid, values.shape[1])
    return pd.DataFrame(columns | dict(zip(("mean", "low", "high"), values.reshape(3, -1), strict=True)))
