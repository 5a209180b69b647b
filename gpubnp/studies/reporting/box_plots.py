"""One metric's box plots, by scenario and model."""

from collections.abc import Sequence
from itertools import groupby

from matplotlib.figure import Figure

from gpubnp.analysis.plots.style import COLOURS, INK, new_figure
from gpubnp.analysis.safe_text import plot_text
from gpubnp.studies.storage.rows import Statistics

LINE_INCHES = 0.24
LABEL_LENGTH = 48


def box_plot(statistics: Sequence[Statistics], models: list[str]) -> Figure:
    """Each scenario has a line for its name, and below that a box for each model."""
    lines: list[Statistics | str] = []
    for scenario, boxes in groupby(statistics, lambda one: one.scenario):
        lines += [scenario, *boxes]
    figure, (axes,) = new_figure(height=LINE_INCHES * len(lines))
    places = [place for place, line in enumerate(lines) if not isinstance(line, str)]
    drawn = axes.bxp(
        [{"whislo": s.min, "q1": s.q25, "med": s.median, "q3": s.q75, "whishi": s.max} for s in statistics],
        places,
        widths=0.7,
        orientation="horizontal",
        patch_artist=True,
        showfliers=False,
        showcaps=False,
        manage_ticks=False,
        boxprops={"linewidth": 0.6},
        whiskerprops={"linewidth": 0.6},
        medianprops={"color": INK},
    )
    for box, one in zip(drawn["boxes"], statistics, strict=True):
        box.set(
            alpha=0.75,
            facecolor=COLOURS[models.index(one.model) % len(COLOURS)],
        )
    errors = [2 * one.mcse if one.n > 1 else 0 for one in statistics]
    axes.errorbar([one.mean for one in statistics], places, xerr=errors, fmt="D", ms=4, lw=2, c=INK, zorder=3)
    names = [plot_text(line if isinstance(line, str) else line.model, LABEL_LENGTH) for line in lines]
    axes.set_yticks(range(len(lines)), names)
    for place, label in enumerate(axes.get_yticklabels()):
        if isinstance(lines[place], str):
            label.set_fontweight("bold")
            axes.axhline(place, color="#d9dee4", linewidth=0.8)
    axes.set(
        ylim=(len(lines) - 0.3, -0.5), xlabel=plot_text(statistics[0].metric, LABEL_LENGTH), axisbelow=True
    )
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", labeltop=len(lines) > 30)
    axes.grid(axis="x", color="#eef1f4")
    axes.spines["left"].set_visible(False)
    return figure
