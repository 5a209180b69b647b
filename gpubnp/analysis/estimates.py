"""The numbers that a fit gives."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpubnp.analysis.clustering.partition import Partition, group_partition, observation_partition
from gpubnp.analysis.diagnostics import summary
from gpubnp.analysis.diagnostics.model_checks import about_new_group, all_warnings
from gpubnp.analysis.diagnostics.warnings import diagnose
from gpubnp.analysis.points import checked_points, column_index, positions
from gpubnp.analysis.prediction import categories, curves, observed, predictive, replicates
from gpubnp.analysis.prediction.grid import grid_for
from gpubnp.analysis.prediction.new_data import new_data
from gpubnp.analysis.prediction.ordinates import criteria, ordinates_of
from gpubnp.analysis.scores import Truth, scorable, score_traces
from gpubnp.analysis.states import States, Whose
from gpubnp.checks import real_number, whole_number
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError, warn
from gpubnp.specification import Model
from gpubnp.store.trace import Trace

if TYPE_CHECKING:
    from collections.abc import Callable

    import pandas as pd
    import xarray as xr

GRID_POINTS = 200


class Estimates:
    """The part of `Fit` that draws nothing. Plots and reports read it."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._partitions: dict[tuple[Any, ...], Partition] = {}

    @property
    def model(self) -> Model:
        return self._trace.plan.model

    @property
    def data(self) -> Dataset:
        return self._trace.plan.data

    @cached_property
    def _states(self) -> States:
        return States(self._trace)

    def to_datatree(self) -> "xr.DataTree":
        """All draws, in the layout of the store."""
        from gpubnp.analysis.inference_data import datatree

        return datatree(self._trace)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """An `InferenceData` for ArviZ 0.x, or a `DataTree` for 1.x, with the pointwise log-likelihood.

        Its draws are the kept states. With `log_likelihood=False` they are all the draws.
        """
        from gpubnp.analysis.inference_data import to_arviz

        return to_arviz(self._states, log_likelihood)

    # ---- Whether to believe it

    def summary(self, *, level: float = 0.95) -> "pd.DataFrame":
        """The mean, interval and diagnostics of each traced quantity that ignores the clusters' labels."""
        return summary.table(self._trace, checked_level(level))

    def warnings(self) -> list[str]:
        """What is amiss with the chains, the truncation or the model, in plain words."""
        return all_warnings(self._trace, diagnose(self._trace, summary.MOST_ELEMENTS))

    # ---- Clusters

    def partition(
        self, loss: str = "vi", *, group: Any = None, restarts: int | None = None, search: str = "greedy"
    ) -> Partition:
        """The clustering of the observations, or of one `group`'s, with the least expected loss.

        The losses are "vi", "vi_bound" and "binder". `search="draws"` gives the best of the kept states.
        A given number of `restarts` makes the greedy search more thorough: each then uses every kept state.
        """
        number = None if group is None else int(positions("group", [group], self.data.groups)[0])
        key = (loss, number, restarts, search)
        if key not in self._partitions:
            self._partitions[key] = observation_partition(self._states, loss, number, restarts, search)
        return self._partitions[key]

    def group_partition(
        self, loss: str = "vi", *, restarts: int | None = None, search: str = "greedy"
    ) -> Partition:
        """The clustering of the groups, under a nested prior such as `ncorm`."""
        key = (loss, "groups", restarts, search)
        if key not in self._partitions:
            self._partitions[key] = group_partition(self._trace, loss, restarts, search)
        return self._partitions[key]

    def weights(self, *, loss: str = "vi") -> "xr.DataArray":
        """Draws of each group's weight on each cluster of `partition(loss)`, or on each value under
        `observed` and `correlated_observed`.

        What they lack of one is on new clusters.
        """
        if self._states.has_point_masses:
            from gpubnp.analysis.prediction import matching  # which loads its likelihood

            return matching.weights(self._states)
        if self._states.labels_are_known:
            return observed.weights(self._states)
        return predictive.cluster_weights(self._states, self.partition(loss).item_labels)

    def matching(self) -> "pd.DataFrame":
        """The chance that two values are one atom, as `first, second, probability`, likeliest first.

        It is for `correlated_observed`. A missing value stands for no partner.
        """
        from gpubnp.analysis.prediction import matching

        return matching.pairs(self._states)

    # ---- Densities

    def density(
        self,
        y: ArrayLike | None = None,
        *,
        groups: Any = None,
        column: str | None = None,
        level: float = 0.95,
    ) -> "pd.DataFrame":
        """Each group's density at `y`, by default on a grid, as `group, y, mean, low, high`.

        For `observed` it is the chance of each value, and a missing `y` stands for any value not yet seen.
        For `correlated_observed` it is the continuous part, beside the point masses of `weights()`.
        """
        return self._density(y, self._group_numbers(groups), column, level)

    def new_group_density(
        self, y: ArrayLike | None = None, *, column: str | None = None, level: float = 0.95
    ) -> "pd.DataFrame":
        """The mean density of a group that has no data yet, as `y, mean, low, high`."""
        return self._with_warnings(self._density(y, "new_group", column, level))

    def baseline_density(
        self, y: ArrayLike | None = None, *, column: str | None = None, level: float = 0.95
    ) -> "pd.DataFrame":
        """The mixture under CoRM's normalised jumps. For other priors it is `new_group_density`."""
        return self._density(y, "baseline", column, level)

    def exceedance(
        self, threshold: ArrayLike, *, groups: Any = None, column: str | None = None, level: float = 0.95
    ) -> "pd.DataFrame":
        """Each group's P(Y > threshold), as `group, threshold, mean, low, high`."""
        return self._exceedance(threshold, self._group_numbers(groups), column, level)

    def new_group_exceedance(
        self, threshold: ArrayLike, *, column: str | None = None, level: float = 0.95
    ) -> "pd.DataFrame":
        """P(Y > threshold) in a group that has no data yet, as `threshold, mean, low, high`."""
        return self._with_warnings(self._exceedance(threshold, "new_group", column, level))

    def _exceedance(self, threshold: Any, whose: Whose, column: str | None, level: float) -> "pd.DataFrame":
        points, index = checked_points("threshold", threshold), column_index(self.data, column)
        values = curves.exceedance(self._states, whose, points, index, checked_level(level))
        return curves.as_frame(values, self.data, whose, "threshold", points)

    @cached_property
    def _new_group_warnings(self) -> list[str]:
        return about_new_group(self._trace)

    def _with_warnings(self, of_new_group: "pd.DataFrame") -> "pd.DataFrame":
        for message in self._new_group_warnings:
            warn(message)
        return of_new_group

    def _group_numbers(self, groups: Any) -> np.ndarray:
        known = self.data.groups
        return np.arange(len(known)) if groups is None else positions("group", groups, known)

    def _density(self, y: Any, whose: Whose, column: str | None, level: float) -> "pd.DataFrame":
        index, level = column_index(self.data, column), checked_level(level)
        if self._states.labels_are_known:
            return observed.predictive_distribution(self._states, y, whose, level)
        if self._states.is_categorical:
            return categories.chances(self._states, y, whose, index, level)
        grid = grid_for(self._states, whose, index, GRID_POINTS) if y is None else checked_points("y", y)
        values = curves.density(self._states, whose, grid, index, level)
        return curves.as_frame(values, self.data, whose, "y", grid)

    # ---- Prediction

    def predict(self, y: Dataset | ArrayLike, group: Any = None, *, loss: str = "vi") -> "pd.DataFrame":
        """The predictive density of new observations, and their chances of each cluster of `partition(loss)`.

        `group` is one of the fit's groups, or one for each value; with none, a fit of several groups takes
        them to come from a new group. A data frame gives its values, groups and covariates by the names that
        they had in the fit. Give a Dataset where there are units.
        """
        new, new_group = new_data(self._states, y, group)
        found = predictive.predict(self._states, self.partition(loss).item_labels, new, new_group)
        return self._with_warnings(found) if new_group else found

    def replicate(self, *, seed: int | None = None) -> "xr.DataArray":
        """Posterior predictive data, as [chain, draw, observation]: a new data set for each kept state.

        Each has the fitted groups, units, covariates and missing entries.
        """
        return replicates.replicate_array(self._states, generator(seed))

    def impute(self, *, level: float = 0.95) -> "pd.DataFrame":
        """Each missing entry's mean and predictive interval, as `row, group, column, mean, low, high`.

        Under `categorical` it is the likeliest label, as `row, group, column, value, probability`.
        """
        level = checked_level(level)
        return (
            categories.imputed(self._states)
            if self._states.is_categorical
            else replicates.imputed(self._states, level)
        )

    # ---- Comparing models

    def log_likelihood(self) -> "xr.DataArray":
        """log p(row | state) with the row's label summed out, as [chain, draw, row], for the kept states."""
        return predictive.log_likelihood(self._states)

    def criteria(self) -> dict[str, float]:
        """`lpml`, `alcpo`, `mlcpo` (higher is better), `waic` (lower is better) and its penalty `p_waic`."""
        self._states.check_criteria()
        return criteria(ordinates_of([(self._states, self.data)])[0])

    def score(
        self,
        labels: ArrayLike | None = None,
        *,
        density: "Callable[[np.ndarray], np.ndarray] | None" = None,
        group_labels: ArrayLike | None = None,
        grid: ArrayLike | None = None,
        loss: str = "vi",
    ) -> dict[str, float]:
        """Distances from a known truth. `density(y)` gives the true densities as [group, point]."""
        points = None if grid is None else checked_points("grid", grid)
        truth = Truth(_array(labels), _array(group_labels), density, points)
        return score_traces([self._trace], [truth], scorable(truth), loss=loss)[0]


def _array(values: ArrayLike | None) -> np.ndarray | None:
    return None if values is None else np.asarray(values)


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, 0, 2**63 - 1))


def checked_level(level: float) -> float:
    if not 0 < real_number("level", level) < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    return float(level)
