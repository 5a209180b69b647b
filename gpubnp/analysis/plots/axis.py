"""The axis of values that the plots of densities share, and the histograms along it."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.plots.style import (
    COLOURS,
    INK,
    stack,
)
from gpubnp.analysis.points import bulk_of, column_index, value_names, values_of
from gpubnp.analysis.prediction.grid import refined
from gpubnp.analysis.safe_text import plot_text
from gpubnp.analysis.states import Whose
from gpubnp.data.dataset import label_names

if TYPE_CHECKING:
    import pandas as pd


MOST_BARS = 15


class ValueAxis:
    """The values along the horizontal axis: the points of the curves, and the edges of the bars."""

    def __init__(self, fit: Estimates, column: str | None, as_observed: bool = False) -> None:
        """Unless wanted `as_observed`, values move to where curves are drawn: the mean covariates."""
        self.data, self.support = fit.data, fit.model.likelihood.support
        self.column = column_index(self.data, column)
        self.y = values_of(self.data, self.column)
        named = self.data.value_name or self.data.columns is not None
        self.name = plot_text(value_names(self.data)[self.column or 0], 40) if named else "value"
        if (x := self.data.covariates) is not None and not as_observed:
            slopes = fit._states["beta"].mean(axis=0)[self.data.group_index]
            self.y = self.y - ((x - x.mean(axis=0)) * slopes).sum(axis=1)
            self.name += ", at the mean covariates"
        if self.support == "labels":
            self._set_labels()
            return
        low, high = bulk_of(self.y[~np.isnan(self.y)])
        margin = 0.08 * (high - low) or abs(low) or 1.0
        self.low, self.high = low - margin, high + margin
        if self.support == "positive":
            self.low = max(self.low, low / 4)
        self.points = np.linspace(self.low, self.high, 240)
        if self.support == "counts":
            self.points = np.unique(np.maximum(self.points, 0).round())
            self.low, self.high = self.points[0] - 0.5, self.points[-1] + 0.5
        self.at: np.ndarray = self.points

    def refine(self, fit: Estimates, whose: Whose) -> None:
        """Adds points where peaks would fall between them."""
        if self.support != "labels":
            self.at = self.points = refined(fit._states, whose, self.column, self.points, widen=False)

    def place(self, values: np.ndarray) -> np.ndarray:
        """Where values in the shape of the data's lie on the axis. A label that is not shown lies off it."""
        y = values if self.column is None else values[:, self.column]
        if self.support != "labels":
            return y
        return np.where(np.isin(y, self.codes), np.searchsorted(self.codes, y), np.inf)

    def _set_labels(self) -> None:
        gaps = np.isnan(self.y)
        values, counts = np.unique(self.y[~gaps], return_counts=True)
        shown = np.sort(np.argsort(-counts, kind="stable")[:MOST_BARS])
        self.points, self.at = label_names(self.data, values)[shown], np.arange(len(shown))
        self.codes = values[shown]  # the points as `data.y` has them
        self.y = np.where(gaps, np.nan, self.place(self.data.y))
        self.low, self.high = -0.5, len(shown) - 0.5
        if len(shown) < len(values):
            self.name = f"{self.name}: the {len(shown)} commonest of {len(values):,}"

    @cached_property
    def _lattice(self) -> tuple[float, float]:
        """A value, and the step to which the values were rounded, if any."""
        values = np.unique(self.y[(self.y >= self.low) & (self.y <= self.high)])
        if self.support in ("counts", "labels"):
            return 0.0, 1.0
        gaps = np.diff(values)
        steps = gaps / gaps.min(initial=np.inf)
        rounded = len(values) > 5 and np.abs(steps - steps.round()).max() < 1e-3
        return values[0], gaps.min() if rounded else 0.0

    def edges(self, n_values: int) -> np.ndarray:
        """Bars hold equal numbers of the possible values, or rounding would show as spikes."""
        bars, (origin, step) = int(np.clip(3 * np.sqrt(n_values), 20, 60)), self._lattice
        width, first = (self.high - self.low) / bars, self.low
        if step:
            width = step * max(1, round(width / step))
            first = origin + step * (np.ceil((self.low - origin) / step) - 0.5)
        return first + width * np.arange(np.ceil((self.high - first) / width - 1e-9) + 1)

    def draw_curve(self, panel: Axes, curve: "pd.DataFrame") -> None:
        if self.support == "labels":
            panel.vlines(self.at, curve["low"], curve["high"], color=INK, linewidth=1.2)
            panel.plot(self.at, curve["mean"], "o", color=INK, markersize=3.5)
        else:
            panel.fill_between(self.at, curve["low"], curve["high"], color=INK, alpha=0.16, linewidth=0)
            panel.plot(self.at, curve["mean"], color=INK, linewidth=1.3)
        panel.set_ylim(bottom=0)
        self.mark(panel)

    def mark(self, panel: Axes) -> None:
        panel.set_xlim(self.low, self.high)
        if self.support == "labels":
            names = [plot_text(value, 14) for value in self.points]
            panel.set_xticks(self.at, names, rotation=90 if sum(map(len, names)) > 24 else 0)

    @property
    def height_name(self) -> str:
        return "probability" if self.support in ("counts", "labels") else "density"


def draw_histogram(
    panel: Axes, axis: ValueAxis, y: np.ndarray, clusters: np.ndarray | None, alpha: float = 0.8
) -> None:
    seen = ~np.isnan(y)
    edges, colours = axis.edges(seen.sum()), np.full(len(y), len(COLOURS))
    if clusters is not None:
        colours = np.minimum(clusters, colours)
    if len(present := np.unique(colours[seen])):
        counts = np.array([np.histogram(y[seen & (colours == colour)], edges)[0] for colour in present])
        stack(
            partial(panel.fill_between, alpha=alpha), edges, counts / (seen.sum() * np.diff(edges)), present
        )
