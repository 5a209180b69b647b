"""The posterior predictive check: the data against data sets replicated from the fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpubnp.analysis.estimates import Estimates, checked_level, generator
from gpubnp.analysis.plots.axis import ValueAxis
from gpubnp.analysis.plots.style import COLOURS, INK, name_panel, new_figure
from gpubnp.analysis.prediction.curves import mean_and_band
from gpubnp.analysis.prediction.replicates import replicates
from gpubnp.analysis.safe_text import plot_text

MOST_REPLICATES, MOST_VALUES, FEWEST_REPLICATES = 200, 4_000_000, 32
MOST_GROUPS, MOST_NAMES = 200, 12
WITHIN, OUTSIDE = COLOURS[0], COLOURS[1]


def check(fit: Estimates, *, column: str | None = None, level: float = 0.95, seed: int | None = 0) -> Figure:
    """The counts in bins of the values; and, among several groups, their means and spreads."""
    data, axis, level = fit.data, ValueAxis(fit, column, as_observed=True), checked_level(level)
    seen = ~np.isnan(axis.y)
    edges, group = axis.edges(seen.sum()), data.group_index[seen]
    sizes = np.bincount(group)
    groups = np.argsort(-sizes, kind="stable")[: min(MOST_GROUPS, np.count_nonzero(sizes > 1))]
    by_group = len(groups) > 1 and axis.support != "labels"

    def statistics(values: np.ndarray) -> list[np.ndarray]:
        y = axis.place(values)[seen]
        found = [np.histogram(y, edges)[0]]
        if by_group:
            means = np.bincount(group, y) / np.maximum(sizes, 1)
            squares = np.bincount(group, (y - means[group]) ** 2)
            found += [means[groups], np.sqrt(squares[groups] / (sizes[groups] - 1))]
        return found

    count = int(np.clip(MOST_VALUES // data.y.size, FEWEST_REPLICATES, MOST_REPLICATES))
    drawn = [statistics(values) for values in replicates(fit._states.thinned(count), generator(seed))]
    bands = [mean_and_band(np.array(one), level)[1:] for one in zip(*drawn, strict=True)]
    observed = statistics(data.y)
    figure, panels = new_figure(len(observed), 3, 2.9)
    _draw(panels[0], (edges[:-1] + edges[1:]) / 2, observed[0], bands[0], "values in each bin")
    axis.mark(panels[0])
    panels[0].set(xlabel=axis.name, ylabel="count", ylim=(0, None))
    for panel, name, values, band in zip(panels[1:], ("mean", "sd"), observed[1:], bands[1:], strict=False):
        order = np.argsort(values, kind="stable")
        _draw(panel, np.arange(len(order)), values[order], band[:, order], f"each group's {name}")
        panel.set(xticks=[], xlim=(-1, len(order)), ylabel=axis.name)
        if len(groups) <= MOST_NAMES:
            names = [plot_text(label, 16) for label in data.groups[groups[order]]]
            panel.set_xticks(range(len(order)), names, rotation=90 if sum(map(len, names)) > 24 else 0)
        else:
            panel.set_xlabel(
                f"{len(groups):,} {'largest ' * (len(groups) < len(data.groups))}groups, by {name}"
            )
    return figure


def _draw(panel: Axes, at: np.ndarray, observed: np.ndarray, band: np.ndarray, title: str) -> None:
    outside = (observed < band[0]) | (observed > band[1])
    panel.vlines(at, *band, color=WITHIN, linewidth=np.clip(110 / len(at), 0.8, 8))
    panel.scatter(at, observed, np.where(outside, 18, 7), np.where(outside, OUTSIDE, INK), lw=0, zorder=3)
    name_panel(panel, f"{title}: {outside.sum():,} of {len(at):,} out")
