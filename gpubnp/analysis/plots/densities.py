"""Plots of the groups' densities."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.natural_order import natural_order
from gpubnp.analysis.plots.axis import ValueAxis, draw_histogram
from gpubnp.analysis.plots.next_value import next_value
from gpubnp.analysis.plots.style import (
    GREY,
    MOST_NAMES,
    cluster_legend,
    group_noun,
    height_for,
    name_panel,
    name_rows,
    new_figure,
)
from gpubnp.analysis.points import positions, values_of
from gpubnp.analysis.safe_text import plot_text
from gpubnp.analysis.states import Whose
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError

PANELS, MOST_PANELS = 12, 60
MOST_ROWS = 1000  # of the overview, which has no more pixels than that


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


def density(
    fit: Estimates, *, groups: Any = None, column: str | None = None, level: float = 0.95, loss: str = "vi"
) -> Figure:
    """A panel for each group, or for a dozen that span the groups' means."""
    data, axis = fit.data, ValueAxis(fit, column)
    if groups is not None:
        shown = positions("group", groups, data.groups)
    else:
        shown = _spanning(by_mean(data, axis.column), PANELS)
        shown = shown[natural_order(data.groups[shown])]
    if len(shown) > MOST_PANELS:
        raise InputError(f"groups names {len(shown):,} groups, but one plot has room for {MOST_PANELS}")
    if fit._states.has_point_masses:
        return next_value(fit, axis, shown, level)
    axis.refine(fit, shown)
    curves = fit.density(axis.points, groups=data.groups[shown], column=column, level=level)
    partition = None if fit._states.labels_are_known else fit.partition(loss)
    columns = 2 if len(shown) in (2, 4) else 3
    figure, panels = new_figure(len(shown), columns, 2.6 if len(shown) <= 4 else 1.8, sharex=True)
    for i, (panel, group) in enumerate(zip(panels, shown, strict=True)):
        own = data.group_index == group
        draw_histogram(panel, axis, axis.y[own], None if partition is None else partition.labels[own])
        axis.draw_curve(panel, curves.iloc[i * len(axis.at) : (i + 1) * len(axis.at)])
        name_panel(panel, f"{plot_text(_titled(data, group), 24)}  (n = {own.sum():,})")
    figure.supxlabel(axis.name, fontsize=10)
    figure.supylabel(axis.height_name, fontsize=10)
    if partition is not None:
        cluster_legend(figure, partition.n_clusters)
    return figure


def _titled(data: Dataset, group: int) -> str:
    """A bare number gets the name of its column."""
    label = str(data.groups[group])
    return f"{(data.group_name or 'group')[:12]} {label}" if label.isdecimal() else label


def new_group(fit: Estimates, *, column: str | None = None, level: float = 0.95) -> Figure:
    return _over_all_data(fit, "new_group", column, level)


def baseline(fit: Estimates, *, column: str | None = None, level: float = 0.95) -> Figure:
    return _over_all_data(fit, "baseline", column, level)


def _over_all_data(fit: Estimates, whose: Whose, column: str | None, level: float) -> Figure:
    axis = ValueAxis(fit, column)
    axis.refine(fit, whose)
    figure, [panel] = new_figure(height=2.4)
    draw_histogram(panel, axis, axis.y, None)
    axis.draw_curve(panel, fit._density(axis.points, whose, column, level))
    panel.set(xlabel=axis.name, ylabel=axis.height_name)
    return figure


def _mean_heights(fit: Estimates, axis: ValueAxis, shown: np.ndarray, column: str | None) -> np.ndarray:
    """At even steps. Where peaks are narrower than a step, each step gets its mean height."""
    even, groups = axis.points, fit.data.groups[shown]
    axis.refine(fit, shown)
    if len(axis.points) == len(even):
        return fit.density(even, groups=groups, column=column)["mean"].to_numpy()
    edges = np.linspace(axis.low, axis.high, len(even) + 1)
    above = fit.exceedance(edges, groups=groups, column=column)["mean"].to_numpy().reshape(len(shown), -1)
    return -np.diff(above) / np.diff(edges)


def overview(fit: Estimates, *, column: str | None = None) -> Figure:
    """The groups' mean densities as the rows of one image."""
    data, axis = fit.data, ValueAxis(fit, column)
    shown = _spanning(by_mean(data, axis.column), MOST_ROWS)
    if len(shown) <= MOST_NAMES:
        shown = natural_order(data.groups)
    means = _mean_heights(fit, axis, shown, column)
    figure, [panel] = new_figure(height=max(2.0, height_for(len(shown))))
    extent, top = (axis.low, axis.high, len(shown), 0), np.quantile(means, 0.995) or None
    image = panel.imshow(
        means.reshape(len(shown), -1), "Blues", aspect="auto", extent=extent, vmin=0, vmax=top
    )
    image.set_interpolation("nearest" if len(shown) < 300 else "antialiased")
    figure.colorbar(image, label=axis.height_name, pad=0.02).outline.set_edgecolor(GREY)
    name_rows(panel, data.groups[shown], "by mean value", group_noun(data))
    axis.mark(panel)
    panel.set_xlabel(axis.name)
    return figure
