"""How often the pointwise bands of the densities hold the truth, and how wide they are.

The points are each group's own values. They depend on the data alone, which keeps the coverage nominal on
data from the model; and none lies in a far tail, where any band misses a density of next to nothing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpubnp.analysis.prediction import curves
from gpubnp.analysis.states import States
from gpubnp.data.dataset import Dataset
from gpubnp.store.trace import Trace
from gpubnp.studies.functions import BadReturn
from gpubnp.studies.scoring.estimands import Interval, as_interval

OF_BANDS = {
    "density_coverage": "share of the points at which the band holds the true density",
    "band_width": "mean width of the density's band",
}
MOST_POINTS = 40  # of a group
GROUPS_AT_ONCE = 8
Curves = Callable[[np.ndarray, np.ndarray], Interval]  # from groups' numbers and points, as [group, point]


def curves_of(name: str, density: Callable[[np.ndarray], Any], n_groups: int) -> Curves:
    """`density` is a scenario's or an outside method's."""

    def at(groups: np.ndarray, y: np.ndarray) -> Interval:
        found, shape = as_interval(f"what {name} gives", density(y.copy())), (n_groups, len(y))
        if found.estimate.shape not in (shape, (1, len(y)), y.shape):
            raise BadReturn(f"{name} must give [group, point], of shape {shape}, not {found.estimate.shape}")
        if (found.estimate < 0).any():
            raise BadReturn(f"{name} gives a negative value; it must give densities, not their logarithms")
        return Interval(*(np.broadcast_to(part, shape)[groups] for part in found))

    return at


def posterior_curves(trace: Trace, level: float) -> Curves | None:
    states = States(trace)
    if states.labels_are_known or states.has_point_masses:
        return None
    # The sample quantiles of n states hold only (n - 1) / (n + 1) of the share that they name.
    widened = min(1.0, level * (len(states) + 1) / max(len(states) - 1, 1))
    return lambda groups, y: Interval(*curves.density(states, groups, y, None, widened))


def band_scores(data: Dataset, found: Curves | None, density: Any) -> dict[str, float]:
    """`density` is the true one, or None."""
    if found is None or data.y.ndim > 1:
        return {}
    n_groups, order = len(data.groups), np.lexsort((data.y, data.group_index))
    values = np.split(data.y[order], np.bincount(data.group_index).cumsum()[:-1])
    counts = [min(len(own), MOST_POINTS) for own in values]
    points = [
        own[(2 * np.arange(n) + 1) * len(own) // (2 * n)] for own, n in zip(values, counts, strict=True)
    ]
    scores = np.full((2, n_groups), np.nan)
    for groups in np.split(np.arange(n_groups), range(GROUPS_AT_ONCE, n_groups, GROUPS_AT_ONCE)):
        y = np.unique(np.concatenate([points[j] for j in groups]))
        band = found(groups, y)
        true = density and curves_of("the true density", density, n_groups)(groups, y).estimate
        held = band.holds(true) if density else np.full_like(band.low, np.nan)
        for row, j in enumerate(groups):
            own = np.searchsorted(y, points[j])
            scores[:, j] = held[row, own].mean(), (band.high - band.low)[row, own].mean()
    return over_groups(data, dict(zip(OF_BANDS, scores, strict=True)))


def over_groups(data: Dataset, scores: dict[str, np.ndarray]) -> dict[str, float]:
    """Each score's mean over the groups, and its value in each."""
    return {name: float(values.mean()) for name, values in scores.items()} | {
        f"{name}[{group}]": float(value)
        for name, values in scores.items()
        for group, value in zip(data.groups, values, strict=True)
    }
