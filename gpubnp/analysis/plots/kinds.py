"""Plots of the chains and the clusters, and the list of all plots."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gpubnp.analysis.clustering.partition import Partition, counts_by_group
from gpubnp.analysis.diagnostics.quantities import scalars
from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.label_draws import evenly
from gpubnp.analysis.natural_order import natural_order
from gpubnp.analysis.plots import check, densities, pooled
from gpubnp.analysis.plots.style import (
    COLOURS,
    GREY,
    INK,
    MOST_NAMES,
    cluster_legend,
    colour_of,
    group_noun,
    height_for,
    name_panel,
    name_rows,
    new_figure,
    stack,
)
from gpubnp.analysis.points import column_index, values_of
from gpubnp.analysis.safe_text import plot_text
from gpubnp.errors import refuse_unknown

MOST_CHAINS, MOST_DRAWS = 8, 1000
MOST_SIMILAR = 400


def trace(fit: Estimates) -> Figure:
    """Each scalar quantity along the draws, with a colour for each chain."""
    quantities = scalars(fit._trace)
    figure, panels = new_figure(len(quantities), 2, 1.6, sharex=True)
    for panel, (name, draws) in zip(panels, quantities.items(), strict=True):
        shown = evenly(draws.shape[1], MOST_DRAWS)
        for chain, values in enumerate(draws[:MOST_CHAINS]):
            panel.plot(shown, values[shown], color=colour_of(chain), linewidth=0.7, alpha=0.8)
        name_panel(panel, name)
        if draws.dtype.kind == "i":
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        elif draws.min() > 0 and draws.max() > 1000 * draws.min():
            panel.set_yscale("log")
    figure.supxlabel("draw", fontsize=10)
    return figure


def n_clusters(fit: Estimates) -> Figure:
    """The posterior distribution of the number of clusters as bars, and each chain's as dots."""
    counts = fit._trace.posterior("n_clusters")
    step = 1 + int(np.ptp(counts)) // 40
    edges = np.arange(counts.min(), counts.max() + step + 1, step) - 0.5
    centres = edges[:-1] + step / 2
    figure, [panel] = new_figure(height=2.2)
    panel.bar(centres, np.histogram(counts, edges)[0] / counts.size, 0.85 * step, color=GREY)
    shown = counts[:MOST_CHAINS] if len(counts) > 1 else counts[:0]
    for chain, draws in enumerate(shown):
        shares = np.histogram(draws, edges)[0] / len(draws)
        at = centres + step * 0.6 * ((chain + 0.5) / len(shown) - 0.5)
        panel.plot(at[shares > 0], shares[shares > 0], "o", color=colour_of(chain), mec=INK, mew=0.4, ms=4.5)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="n_clusters", ylabel="probability", xlim=(edges[0] - 1, edges[-1] + 1))
    return figure


def clusters(fit: Estimates, *, loss: str = "vi") -> Figure:
    """Each group's shares of the estimated clusters."""
    data, partition = fit.data, fit.partition(loss)
    counts = counts_by_group(data, partition, len(COLOURS))
    shares = counts / counts.sum(axis=1, keepdims=True)
    many = len(shares) > MOST_NAMES
    order = np.lexsort((-shares.max(axis=1), shares.argmax(axis=1))) if many else natural_order(data.groups)
    figure, [panel] = new_figure(height=height_for(len(shares)) + 0.3)
    rows = np.arange(len(shares) + 1)
    stack(panel.fill_betweenx, rows, shares[order].T, range(counts.shape[1]))
    if not many:
        panel.hlines(rows, 0, 1, color="white", linewidth=2)
    name_rows(panel, data.groups[order], "by their largest cluster", group_noun(data))
    panel.set(xlim=(0, 1), xlabel="share of the group's observations")
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    cluster_legend(figure, partition.n_clusters)
    return figure


def _similarity(partition: Partition, within: np.ndarray, noun: str, names: np.ndarray | None) -> Figure:
    order = np.lexsort((within, partition.labels))[evenly(len(partition), MOST_SIMILAR)]
    figure, [panel] = new_figure(height=4.6 if names is None else 5.6, width=6.2 if names is None else 7.2)
    n = len(order)
    image = panel.imshow(partition.similarity(order), "Blues", vmin=0, vmax=1, extent=(0, n, n, 0))
    image.set_interpolation("nearest")
    figure.colorbar(image, label="probability of being together", shrink=0.85).outline.set_edgecolor(GREY)
    panel.spines[:].set(visible=True, color=GREY)
    sizes = np.bincount(partition.labels[order])
    large = np.flatnonzero(sizes >= n / 25)
    centres = (np.cumsum(sizes) - sizes / 2)[large]
    panel.set_xticks(centres, map(str, large))
    if names is not None and n <= MOST_NAMES:
        panel.set_yticks(np.arange(n) + 0.5, [plot_text(name) for name in names[order]])
    else:
        panel.set_yticks(centres, map(str, large))
    count = f"{n:,}" if n == len(partition) else f"{n:,} of the {len(partition):,}"
    panel.set_xlabel(f"{count} {noun}, by cluster")
    return figure


def similarity(fit: Estimates, *, loss: str = "vi") -> Figure:
    return _similarity(
        fit.partition(loss), values_of(fit.data, column_index(fit.data, None)), "observations", None
    )


def group_similarity(fit: Estimates, *, loss: str = "vi") -> Figure:
    partition = fit.group_partition(loss)
    return _similarity(partition, -partition.certainty, "groups", fit.data.groups)


KINDS: dict[str, Callable[..., Figure]] = {
    "density": densities.density,
    "overview": densities.overview,
    "new_group": densities.new_group,
    "baseline": densities.baseline,
    "joint": pooled.joint,
    "group_clusters": pooled.group_clusters,
    "check": check.check,
    "clusters": clusters,
    "n_clusters": n_clusters,
    "similarity": similarity,
    "group_similarity": group_similarity,
    "trace": trace,
}


def plot(fit: Estimates, kind: str, **options: Any) -> Figure:
    refuse_unknown("plot", [kind], KINDS)
    refuse_unknown(f"{kind} plot option", options, list(signature(KINDS[kind]).parameters)[1:])
    return KINDS[kind](fit, **options)
