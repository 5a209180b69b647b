"""What an outside method returned, checked and scored as a fit is."""

from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from gpubnp.analysis.clustering.agreement import compare_densities, compare_partitions
from gpubnp.analysis.points import checked_points, default_grid, quadrature_weights
from gpubnp.analysis.prediction.curves import as_frame
from gpubnp.analysis.scores import GRID_POINTS, Scores
from gpubnp.data.dataset import Dataset
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model
from gpubnp.studies.functions import BadReturn, call_own
from gpubnp.studies.scoring.bands import Curves, curves_of, over_groups
from gpubnp.studies.scoring.estimands import as_interval, true_values

if TYPE_CHECKING:
    import pandas as pd


class NotGiven(AttributeError):
    """A metric's function asked for something that an outside method has not returned."""


def checked_labels(name: str, given: Any, size: int, items: str) -> np.ndarray:
    labels = np.asarray(given)
    if labels.shape != (size,):
        raise BadReturn(f"{name} must have one for each of the {size:,} {items}, not shape {labels.shape}")
    return labels


class OutsideFit(dict[str, Any]):
    """The method's dict. For the user's own metrics it has what it can of a `Fit`'s attributes."""

    def __init__(self, returned: Any, data: Dataset) -> None:
        if not isinstance(returned, Mapping) or not returned:
            what = "an empty one" if isinstance(returned, Mapping) else type(returned).__name__
            raise BadReturn(
                f"the function must return a dict of labels, density, group_labels or estimates, not {what}"
            )
        super().__init__({name: value for name, value in returned.items() if value is not None})
        self.data = data
        sizes = {"labels": (len(data), "observations"), "group_labels": (len(data.groups), "groups")}
        for name in sizes.keys() & self.keys():
            self[name] = checked_labels(name, self[name], *sizes[name])
        self.curves: Curves | None = None
        if "density" in self:
            if not callable(self["density"]):
                kind = type(self["density"]).__name__
                raise BadReturn(f"density must be a function from points to [group, point], not {kind}")
            self.curves = curves_of("density", partial(call_own, self["density"]), len(data.groups))

    def __missing__(self, name: str) -> NoReturn:
        raise NotGiven(name)

    def __getattr__(self, name: str) -> NoReturn:
        raise NotGiven(name)

    def partition(self, loss: str = "vi") -> "_Clusters":
        return _Clusters(self["labels"])

    def group_partition(self, loss: str = "vi") -> "_Clusters":
        return _Clusters(self["group_labels"])

    def density(self, y: Any = None) -> "pd.DataFrame":
        if self.curves is None:
            raise NotGiven("density")
        groups = np.arange(len(self.data.groups))
        grid = default_grid(self._plan(), None, GRID_POINTS) if y is None else checked_points("y", y)
        return as_frame(np.stack(self.curves(groups, grid)), self.data, groups, "y", grid)

    def _plan(self) -> FitPlan:
        """One that has the grid of a fit to these values."""
        y = self.data.y
        name = "poisson" if ((y >= 0) & (y % 1 == 0)).all() else "normal"
        return FitPlan(Model.from_dict({"likelihood": name}), Dataset(y), Settings(seed=0))

    def estimate(self, name: str) -> Any:
        """With the numbers of clusters that its labels imply. None if there is none."""
        given = true_values(self).get(name)
        return None if given is None else as_interval(name, given)

    def scores(self, truth: Mapping[str, Any], with_densities: bool) -> Scores:
        data, scores = self.data, Scores()
        if "labels" in self:
            rows = np.arange(len(data))
            if data.unit_index is not None:  # a fit clusters the units
                rows = np.unique(data.unit_index, return_index=True)[1]
            pair = [one["labels"][rows] for one in (self, truth) if "labels" in one]
            scores |= _of_partition(*pair)
            for number, group in enumerate(data.groups):
                own = _of_partition(*(labels[data.group_index[rows] == number] for labels in pair))
                scores |= {f"{name}[{group}]": value for name, value in own.items()}
        if count := self.estimate("n_clusters"):
            scores["n_clusters"] = float(count.estimate.mean())
        if "group_labels" in self:
            found = _of_partition(*(one["group_labels"] for one in (self, truth) if "group_labels" in one))
            scores |= {f"group_{name.removeprefix('estimated_')}": value for name, value in found.items()}
        if with_densities and self.curves and "density" in truth and data.y.ndim == 1:
            plan, groups = self._plan(), np.arange(len(data.groups))
            grid = np.sort(np.ravel(truth.get("grid", default_grid(plan, None, GRID_POINTS))))
            true = curves_of("the true density", truth["density"], len(groups))(groups, grid).estimate
            log_estimate = np.log(np.maximum(self.curves(groups, grid).estimate, 1e-300))
            scores |= over_groups(data, compare_densities(true, log_estimate, quadrature_weights(plan, grid)))
        return scores


class _Clusters(SimpleNamespace):
    """Numbered from 0 by falling size, as in a `Partition`."""

    def __init__(self, labels: np.ndarray) -> None:
        _, numbers, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        order = np.argsort(-sizes, kind="stable")
        super().__init__(labels=np.argsort(order)[numbers], n_clusters=len(sizes), sizes=sizes[order])

    def __getattr__(self, name: str) -> NoReturn:
        raise NotGiven(name)


def _of_partition(labels: np.ndarray, true: np.ndarray | None = None) -> Scores:
    """The partition stands for a posterior with all its mass there."""
    scores = dict.fromkeys(("n_clusters", "estimated_clusters"), float(len(np.unique(labels))))
    if true is not None:
        scores |= compare_partitions(true, labels)
        scores |= {"mean_rand": scores["rand"], "cce": (len(labels) - 1) * (1 - scores["rand"])}
    return scores
