"""Metrics against a grid, with a line for each model."""

from collections import defaultdict
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from gpubnp.analysis.plots.style import INK, WIDTH, name_panel, new_figure
from gpubnp.analysis.safe_text import plot_text
from gpubnp.studies.planning.metrics import OF_TIME
from gpubnp.studies.reporting.axes import Axes
from gpubnp.studies.reporting.columns import nominal
from gpubnp.studies.storage.rows import Rows

MOST_PANELS, MOST_LINES, COLUMNS = 48, 18, 4
# The darker of Paul Tol's muted scheme, since lines are thin. With the markers they also serve in grey.
LINE_COLOURS, MARKERS = ("#332288", "#cc6677", "#117733", "#999933", "#44aa99", "#aa4499", "#882255"), "os^Dv"
LEGEND_ROW, SLANTED_LETTER = 0.22, 0.04  # inches of height
Line = dict[int, tuple[str, str]]  # by position on the axis, the scenario and the model
LEVEL_LINE = -1  # the position of a model that has no grid


def facets(axes: Axes, grid: str | None) -> dict[str, dict[str, Line]]:
    """By panel and by label, the lines of one metric. With no grid the scenarios are the axis."""
    found: dict[str, dict[str, Line]] = defaultdict(lambda: defaultdict(dict))
    section, key = axes.columns[grid] if grid else (axes.scenarios, "")
    places = {text: i for i, text in enumerate(_values(axes, grid))}
    for scenario, model in axes.cells():
        if grid is None:
            found[""][model][places[scenario]] = scenario, model
        elif section is axes.models:
            if key in (varied := section.varied[model]) or not varied:
                place = places[varied[key]] if varied else LEVEL_LINE
                found[scenario][section.without(model, key)][place] = scenario, model
        elif key in section.varied[scenario]:
            found[section.without(scenario, key)][model][places[section.varied[scenario][key]]] = (
                scenario,
                model,
            )
    return found


def curves(rows: Rows, columns: list[str], grid: str | None, most_panels: int = MOST_PANELS) -> Figure:
    """A panel for each metric, and for each combination of the scenarios' other settings."""
    axes, known = Axes(rows.manifest), {one[:3]: one for one in rows.digest.statistics}
    lines = facets(axes, grid)
    panels = [(title, column) for title in lines for column in columns]
    labels = list(dict.fromkeys(label for some in lines.values() for label in some))
    across = len(columns) if 1 < len(columns) <= COLUMNS else 3
    texts = _values(axes, grid)
    slanted = max(len(plot_text(text)) for text in texts) if len("".join(texts[:8])) > 24 else 0
    width = min(WIDTH + 1, 1.5 + (3 + slanted / 8) * min(across, len(panels)))
    figure, drawn = new_figure(min(len(panels), most_panels), across, 2.5 + SLANTED_LETTER * slanted, width)
    styles = dict(zip(labels[:MOST_LINES], zip(cycle(LINE_COLOURS), cycle(MARKERS)), strict=False))
    handles: dict[str, Any] = {}
    for panel, (title, column) in zip(drawn, panels, strict=False):
        x = _set_axis(panel, axes, grid, bool(slanted))
        for label in (label for label in styles if label in lines[title]):
            points = {
                i: known[*cell, column] for i, cell in lines[title][label].items() if (*cell, column) in known
            }
            if points:
                handles.setdefault(plot_text(label, 40), _draw(panel, x, points, *styles[label], bool(grid)))
        if (mark := nominal(column, rows.level)) is not None:
            handles.setdefault("nominal", panel.axhline(mark, color=INK, linestyle="--", linewidth=0.9))
        if column in OF_TIME and panel.dataLim.ymax > 10 * panel.dataLim.ymin > 0:
            panel.set_yscale("log")
            steps = (1, 2, 5) if panel.dataLim.ymax < 1000 * panel.dataLim.ymin else (1,)
            panel.yaxis.set(major_locator=LogLocator(subs=steps), major_formatter="{x:g}", minor_formatter="")
        else:
            panel.locator_params(axis="y", nbins=6)
        panel.set_ylabel(plot_text(column))
        name_panel(panel, plot_text(title, 40) if len(lines) > 1 else "")
    if len(panels) > most_panels or len(labels) > MOST_LINES:
        figure.suptitle(f"Up to {most_panels} panels and {MOST_LINES} lines are drawn", fontsize=9)
    names = sorted(handles, key=lambda name: name == "nominal")
    across = max(1, int(10 * width / (6 + max(map(len, names), default=0))))
    figure.legend([handles[n] for n in names], names, loc="outside lower center", ncols=across, frameon=False)
    figure.set_figheight(figure.get_figheight() + LEGEND_ROW * ((len(names) - 1) // across))
    return figure


def _values(axes: Axes, grid: str | None) -> list[str]:
    return axes.columns[grid][0].grids[axes.columns[grid][1]] if grid else axes.scenarios.names


def _set_axis(panel: Any, axes: Axes, grid: str | None, is_slanted: bool) -> np.ndarray:
    """Gives each value's place. A grid that is more even in its logarithms gets that scale."""
    section, key = axes.columns[grid] if grid else (axes.scenarios, "scenario")
    texts, numbers = _values(axes, grid), section.numbers(key) if grid else None
    x = np.arange(len(texts), dtype=float) if numbers is None else np.array(numbers, float)
    if len(x) > 2 and x[0] > 0 and _unevenness(np.log(x)) < _unevenness(x):
        panel.set_xscale("log")
        panel.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    step = -(-len(x) // (8 if numbers else 16))
    slant = {"rotation": 30, "ha": "right"} if is_slanted else {}
    panel.set_xticks(x[::step], [plot_text(text) for text in texts[::step]], **slant)
    panel.set_xlabel(plot_text(key))
    panel.margins(x=0.08)
    return x


def _unevenness(x: np.ndarray) -> float:
    return float(np.diff(x).std() / (np.diff(x).mean() or 1))


def _draw(panel: Any, x: np.ndarray, points: dict[int, Any], colour: str, marker: str, joined: bool) -> Any:
    places = sorted(points)
    means = np.array([points[i].mean for i in places])
    errors = 2 * np.nan_to_num([points[i].mcse for i in places])
    if places == [LEVEL_LINE]:
        panel.axhspan(means[0] - errors[0], means[0] + errors[0], color=colour, alpha=0.12, linewidth=0)
        return panel.axhline(means[0], color=colour, linewidth=1.3)
    style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.3, "capsize": 2}
    return panel.errorbar(x[places], means, errors, linestyle="-" if joined else "", elinewidth=0.8, **style)
