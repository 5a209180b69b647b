"""Plots of the groups' densities."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.plots.style import (
    COLOURS,
    GREY,
    INK,
    cluster_legend,
    height_for,
    name_panel,
    name_rows,
    new_figure,
    stack,
)
from gpubnp.analysis.points import bulk_of, column_index, positions, values_of
from gpubnp.analysis.safe_text import plot_text
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.likelihoods.observed import Observed

if TYPE_CHECKING:
    import pandas as pd


PANELS, MOST_PANELS = 12, 60
MOST_ROWS = 1000  # of the overview, which has no more pixels than that
MOST_BARS = 15


def by_mean(data: Dataset, column: int | None = None) -> np.ndarray:
    """The groups in order of their mean value. Those with none come last."""
    y = values_of(data, column)
    seen, n = ~np.isnan(y), len(data.groups)
    with np.errstate(invalid="ignore"):
        means = np.bincount(data.group_index[seen], y[seen], n) / np.bincount(
            data.group_index[seen], minlength=n
        )
    return np.argsort(means, kind="stable")


def _spanning(order: np.ndarray, most: int) -> np.ndarray:
    return order[np.linspace(0, len(order) - 1, min(most, len(order))).round().astype(int)]


class _Axis:
    """The values along the horizontal axis: the points of the curves, and the edges of the bars."""

    def __init__(self, fit: Estimates, column: str | None) -> None:
        self.data, self.support = fit.data, fit.model.likelihood.support
        self.column = column_index(self.data, column)
        self.y = values_of(self.data, self.column)
        self.name = "value" if self.data.columns is None else plot_text(self.data.columns[self.column])
        if (x := self.data.covariates) is not None and "beta" in fit._states.dims:
            slopes = fit._states["beta"].mean(axis=0)[self.data.group_index]
            self.y = self.y - ((x - x.mean(axis=0)) * slopes).sum(axis=1)  # to where the curves are
            self.name += ", moved to the mean covariates"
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

    def _set_labels(self) -> None:
        atoms = Observed.labels(self.data)
        shown = np.sort(np.argsort(-np.bincount(atoms), kind="stable")[:MOST_BARS])
        self.points, self.at = Observed.values(self.data)[shown], np.arange(len(shown))
        self.y = np.where(np.isin(atoms, shown), np.searchsorted(shown, atoms), np.inf)
        self.low, self.high = -0.5, len(shown) - 0.5
        if len(shown) <= atoms.max():
            self.name = f"the {len(shown)} commonest of {atoms.max() + 1:,} values"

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


def _draw_histogram(panel: Axes, axis: _Axis, y: np.ndarray, clusters: np.ndarray | None) -> None:
    seen = ~np.isnan(y)
    edges, colours = axis.edges(seen.sum()), np.full(len(y), len(COLOURS))
    if clusters is not None:
        colours = np.minimum(clusters, colours)
    if len(present := np.unique(colours[seen])):
        counts = np.array([np.histogram(y[seen & (colours == colour)], edges)[0] for colour in present])
        stack(partial(panel.fill_between, alpha=0.8), edges, counts / (seen.sum() * np.diff(edges)), present)


def density(fit: Estimates, *, groups: Any = None, column: str | None = None, level: float = 0.95) -> Figure:
    """A panel for each group, or for a dozen that span the groups' means."""
    data, axis = fit.data, _Axis(fit, column)
    if groups is not None:
        shown = positions("group", groups, data.groups)
    elif len(data.groups) > PANELS:
        shown = _spanning(by_mean(data, axis.column), PANELS)
    else:
        shown = np.arange(len(data.groups))
    if len(shown) > MOST_PANELS:
        raise InputError(f"groups names {len(shown):,} groups, but one plot has room for {MOST_PANELS}")
    curves = fit.density(axis.points, groups=data.groups[shown], column=column, level=level)
    partition = None if axis.support == "labels" else fit.partition()
    columns = 2 if len(shown) in (2, 4) else 3
    figure, panels = new_figure(len(shown), columns, 2.6 if len(shown) <= 4 else 1.8, sharex=True)
    for i, (panel, group) in enumerate(zip(panels, shown, strict=True)):
        own = data.group_index == group
        _draw_histogram(panel, axis, axis.y[own], None if partition is None else partition.labels[own])
        axis.draw_curve(panel, curves.iloc[i * len(axis.at) : (i + 1) * len(axis.at)])
        name_panel(panel, f"{plot_text(data.groups[group], 20)}  (n = {own.sum():,})")
    figure.supxlabel(axis.name, fontsize=10)
    figure.supylabel(axis.height_name, fontsize=10)
    if partition is not None:
        cluster_legend(figure, partition.n_clusters)
    return figure


def new_group(fit: Estimates, *, column: str | None = None, level: float = 0.95) -> Figure:
    return _over_all_data(_Axis(fit, column), partial(fit.new_group_density, column=column, level=level))


def baseline(fit: Estimates, *, column: str | None = None, level: float = 0.95) -> Figure:
    return _over_all_data(_Axis(fit, column), partial(fit.baseline_density, column=column, level=level))


def _over_all_data(axis: _Axis, curve_at: Callable[[np.ndarray], "pd.DataFrame"]) -> Figure:
    figure, [panel] = new_figure(height=2.4)
    _draw_histogram(panel, axis, axis.y, None)
    axis.draw_curve(panel, curve_at(axis.points))
    panel.set(xlabel=axis.name, ylabel=axis.height_name)
    return figure


def overview(fit: Estimates, *, column: str | None = None) -> Figure:
    """The groups' mean densities as the rows of one image."""
    data, axis = fit.data, _Axis(fit, column)
    shown = _spanning(by_mean(data, axis.column), MOST_ROWS)
    means = fit.density(axis.points, groups=data.groups[shown], column=column)["mean"].to_numpy()
    figure, [panel] = new_figure(height=max(2.0, height_for(len(shown))))
    extent, top = (axis.low, axis.high, len(shown), 0), np.quantile(means, 0.995) or None
    image = panel.imshow(
        means.reshape(len(shown), -1), "Blues", aspect="auto", extent=extent, vmin=0, vmax=top
    )
    image.set_interpolation("nearest" if len(shown) < 300 else "antialiased")
    figure.colorbar(image, label=axis.height_name, pad=0.02).outline.set_edgecolor(GREY)
    name_rows(panel, data.groups[shown], "by mean value")
    axis.mark(panel)
    panel.set_xlabel(axis.name)
    return figure
