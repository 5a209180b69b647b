"""Plots of densities that pool several groups: of two columns jointly, and of the clusters of groups."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.label_draws import evenly
from gpubnp.analysis.plots.axis import ValueAxis, draw_histogram
from gpubnp.analysis.plots.style import COLOURS, INK, cluster_legend, colour_of, new_figure
from gpubnp.analysis.points import bulk_of, grid_data, positions
from gpubnp.analysis.prediction.curves import atoms_are_shared, mean_and_band, pooled_density
from gpubnp.analysis.safe_text import plot_text
from gpubnp.errors import InputError

MOST_COLUMNS, MOST_DOTS, MOST_STATES, SIDE = 4, 4000, 60, 48
MASSES = (0.95, 0.8, 0.5)  # inside the contours


def joint(fit: Estimates, *, columns: Sequence[str] | None = None, loss: str = "vi") -> Figure:
    """For each pair of columns: the rows by cluster, under contours of the density of all groups together."""
    data = fit.data
    if data.columns is None:
        raise InputError("the joint plot needs a fit of several value columns")
    if fit._states.is_categorical:
        raise InputError("the joint plot needs measured values, not labels")
    every = np.arange(len(data.columns))
    chosen = every[:MOST_COLUMNS] if columns is None else positions("column", columns, data.columns)
    if not 2 <= len({*chosen}) == len(chosen) <= MOST_COLUMNS:
        raise InputError(f"columns must name from 2 to {MOST_COLUMNS} different value columns")
    pairs, partition = [list(pair) for pair in combinations(chosen, 2)], fit.partition(loss)
    figure, panels = new_figure(len(pairs), 3, *((4.6, 6.2) if len(pairs) == 1 else (2.8,)))
    colours = np.array([colour_of(k) for k in range(len(COLOURS) + 1)])
    for panel, pair in zip(panels, pairs, strict=True):
        both = np.flatnonzero(~np.isnan(data.y[:, pair]).any(axis=1))
        both = both[evenly(len(both), MOST_DOTS)]
        shades = colours[np.minimum(partition.labels[both], len(COLOURS))]
        x, y = data.y[both][:, pair].T
        panel.scatter(x, y, s=14 if len(both) < 1000 else 5, c=shades, linewidths=0)
        across, up, density = joint_density(fit, pair)
        falling = np.sort(density, axis=None)[::-1]
        levels = np.unique(falling[np.searchsorted(falling.cumsum(), np.multiply(MASSES, falling.sum()))])
        panel.contour(across, up, density, levels, colors=INK, linewidths=0.8)
        names = [plot_text(name) for name in data.columns[pair]]
        panel.set(xlabel=names[0], ylabel=names[1], xlim=across[[0, -1]], ylim=up[[0, -1]])
    cluster_legend(figure, partition.n_clusters)
    return figure


def joint_density(fit: Estimates, pair: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two axes, and the posterior mean as [second, first]."""
    data, axes = fit.data, []
    for y in data.y[:, pair].T:
        low, high = bulk_of(y[~np.isnan(y)])
        margin = 0.1 * (high - low) or abs(low) or 1.0
        axes.append(np.linspace(low - margin, high + margin, SIDE))
    across, up = np.meshgrid(*axes)
    points = grid_data(data, np.zeros(1, int), across.ravel(), pair[0])
    points.y[:, pair[1]] = up.ravel()
    draws = pooled_density(fit._states.thinned(MOST_STATES), np.zeros(len(data.groups), int), 1, points)
    return axes[0], axes[1], draws.mean(axis=0).reshape(SIDE, SIDE)


def group_clusters(
    fit: Estimates, *, column: str | None = None, level: float = 0.95, loss: str = "vi"
) -> Figure:
    """The density of each of the largest clusters of groups, over all the data."""
    partition, axis = fit.group_partition(loss), ValueAxis(fit, column)
    if not atoms_are_shared(fit._states, axis.column):
        raise InputError(f"under {fit.model.likelihood.name}, groups of one cluster have different densities")
    shown = min(partition.n_clusters, len(COLOURS))
    axis.refine(fit, np.unique(partition.labels, return_index=True)[1][:shown])
    points = grid_data(
        fit.data, np.zeros(1, int), axis.codes if axis.support == "labels" else axis.points, axis.column
    )
    bands = mean_and_band(pooled_density(fit._states, partition.labels, shown, points), level)
    figure, [panel] = new_figure(height=3.2)
    draw_histogram(panel, axis, axis.y, None, 0.35)
    for cluster, (mean, low, high) in enumerate(bands.swapaxes(0, 1)):
        panel.fill_between(axis.at, low, high, color=colour_of(cluster), alpha=0.3, linewidth=0)
        panel.plot(axis.at, mean, color=colour_of(cluster), linewidth=2)
    axis.mark(panel)
    panel.set(xlabel=axis.name, ylabel=axis.height_name, ylim=(0, None))
    cluster_legend(figure, shown, "cluster of groups")
    return figure
