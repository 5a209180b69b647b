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
from gpubnp.data.dataset import Dataset

WIDTH, PHONE_WIDTH = 9.0, 4.6  # inches
INK, GREY = "#1f2933", "#b8c0c8"
# Paul Tol's muted scheme, which colour-blind readers can tell apart.
COLOURS = ("#88ccee", "#cc6677", "#ddcc77", "#117733", "#332288", "#44aa99", "#aa4499", "#999933", "#882255")
MOST_NAMES = 40  # on an axis


class Drawing(Figure):
    """A notebook shows it whether or not Matplotlib's inline mode is on."""

    panels: list[Axes]

    def narrow(self) -> None:
        """Lays the panels out again for a phone, so that their text stays legible."""
        before, n = self.panels[0].get_gridspec(), len(self.panels)
        assert before
        columns = 1 if n < 4 else 2
        rows, height = -(-n // columns), (self.get_figheight() - 0.5) / before.nrows
        if self.panels[0].get_aspect() == 1:  # a square shrinks with the width
            height *= PHONE_WIDTH / self.get_figwidth()
        if n > 1:
            grid = self.add_gridspec(rows, columns)
            shared = self.panels[0].get_shared_x_axes().joined(*self.panels[:2])
            for i, panel in enumerate(self.panels):
                panel.set_subplotspec(grid[i])
                panel.tick_params(labelbottom=not shared or i >= n - columns)
        self.set_size_inches(PHONE_WIDTH, rows * min(height, 2.1 if columns > 1 else height) + 0.5)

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
    figure.panels = axes[:panels]
    return figure, figure.panels


def name_panel(panel: Axes, text: str) -> None:
    panel.set_title(text, fontsize=10, y=1)  # with no `y`, each drawing measures the whole panel for it


def colour_of(cluster: int) -> str:
    return COLOURS[cluster] if cluster < len(COLOURS) else GREY


def stack(fill: Callable[..., Any], edges: np.ndarray, shares: np.ndarray, clusters: Iterable[int]) -> None:
    """Stacks [cluster, bar] through an axes' `fill_between` or `fill_betweenx`, far quicker than its bars."""
    bounds = np.pad(np.pad(shares.cumsum(axis=0), [(1, 0), (0, 0)]), [(0, 0), (0, 1)], "edge")
    for cluster, (below, above) in zip(clusters, pairwise(bounds), strict=True):
        fill(edges, below, above, step="post", color=colour_of(cluster), linewidth=0)


def cluster_legend(figure: Figure, n_clusters: int, title: str = "cluster") -> None:
    names = [str(k) for k in range(min(n_clusters, len(COLOURS)))] + ["others"] * (n_clusters > len(COLOURS))
    handles = [Patch(color=colour_of(k), label=name) for k, name in enumerate(names)]
    spacing: dict[str, Any] = {"handlelength": 1, "handletextpad": 0.3, "columnspacing": 0.9}
    figure.legend(
        handles=handles,
        title=title,
        loc="outside upper center",
        ncols=len(names),
        frameon=False,
        fontsize=9,
        **spacing,
    )


def height_for(n_groups: int) -> float:
    return 4.5 if n_groups > MOST_NAMES else 0.8 + 0.22 * n_groups


def group_noun(data: Dataset) -> str:
    return plot_text(data.group_name or "group")


def name_rows(panel: Axes, names: Sequence[Any] | np.ndarray, order: str, noun: str) -> None:
    """Row i spans i to i + 1, from the top. Too many rows to name get a count and their `order`."""
    panel.set_ylim(len(names), 0)
    if len(names) <= MOST_NAMES:
        panel.set_yticks(np.arange(len(names)) + 0.5, [plot_text(name) for name in names])
        panel.set_ylabel(noun)
    else:
        panel.set(ylabel=f"{len(names):,} groups, {order}", yticks=[])
