"""The look that all plots share. They are made without pyplot, so they need no display and leave no state."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gpubnp.analysis.plots.png import png
from gpubnp.analysis.safe_text import plot_text

WIDTH = 9.0  # inches
INK, GREY = "#1f2933", "#b8c0c8"
# Paul Tol's muted scheme, which colour-blind readers can tell apart.
COLOURS = ("#88ccee", "#cc6677", "#ddcc77", "#117733", "#332288", "#44aa99", "#aa4499", "#999933", "#882255")
MOST_NAMES = 40  # on an axis


class Drawing(Figure):
    """A notebook shows it whether or not Matplotlib's inline mode is on."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self), {"width": round(96 * self.get_figwidth())}


def new_figure(
    panels: int = 1, columns: int = 1, height: float = 3.0, width: float = WIDTH, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """`height` is that of a row of panels."""
    columns = min(columns, panels)
    rows = -(-panels // columns)
    figure = Drawing(figsize=(width, rows * height + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in range(panels, len(axes)):
        axes[spare].remove()
        axes[spare - columns].tick_params(labelbottom=True)
    for panel in axes[:panels]:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        name_panel(panel, "")
        if panels > 2:  # ticks are most of the cost of drawing
            panel.locator_params(nbins=4)
    return figure, axes[:panels]


def name_panel(panel: Axes, text: str) -> None:
    panel.set_title(text, fontsize=10, y=1)  # with no `y`, each drawing measures the whole panel for it


def colour_of(cluster: int) -> str:
    return COLOURS[cluster] if cluster < len(COLOURS) else GREY


def stack(fill: Callable[..., Any], edges: np.ndarray, shares: np.ndarray, clusters: Iterable[int]) -> None:
    """Stacks [cluster, bar] through an axes' `fill_between` or `fill_betweenx`, far quicker than its bars."""
    bounds = np.pad(np.pad(shares.cumsum(axis=0), [(1, 0), (0, 0)]), [(0, 0), (0, 1)], "edge")
    for cluster, (below, above) in zip(clusters, pairwise(bounds), strict=True):
        fill(edges, below, above, step="post", color=colour_of(cluster), linewidth=0)


def cluster_legend(figure: Figure, n_clusters: int) -> None:
    names = [str(k) for k in range(min(n_clusters, len(COLOURS)))] + ["others"] * (n_clusters > len(COLOURS))
    handles = [Patch(color=colour_of(k), label=name) for k, name in enumerate(names)]
    figure.legend(handles=handles, title="cluster", loc="outside right upper", frameon=False, fontsize=9)


def height_for(n_groups: int) -> float:
    return 4.5 if n_groups > MOST_NAMES else 0.8 + 0.22 * n_groups


def name_rows(panel: Axes, names: Sequence[Any] | np.ndarray, order: str) -> None:
    """Row i spans i to i + 1, from the top. Too many rows to name get a count and their `order`."""
    panel.set_ylim(len(names), 0)
    if len(names) <= MOST_NAMES:
        panel.set_yticks(np.arange(len(names)) + 0.5, [plot_text(name) for name in names])
    else:
        panel.set_ylabel(f"{len(names):,} groups, {order}")
