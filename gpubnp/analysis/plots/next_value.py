"""The law of each group's next value under `correlated_observed`: point masses, and a continuous part."""

import numpy as np
from matplotlib.figure import Figure

from gpubnp.analysis.estimates import Estimates, checked_level
from gpubnp.analysis.plots.axis import ValueAxis
from gpubnp.analysis.plots.style import COLOURS, INK, name_panel, new_figure
from gpubnp.analysis.prediction.curves import mean_and_band
from gpubnp.analysis.safe_text import plot_text


def next_value(fit: Estimates, axis: ValueAxis, shown: np.ndarray, level: float) -> Figure:
    """A row of two panels for each group."""
    data, masses = fit.data, fit.weights()
    figure, panels = new_figure(2 * len(shown), 2, 2.3, sharex=True)
    for group, old, new in zip(shown, panels[::2], panels[1::2], strict=True):
        values, counts = np.unique(data.y[data.group_index == group], return_counts=True)
        draws = masses.isel(group=group).sel(value=values).values.reshape(-1, len(values))
        mean, low, high = mean_and_band(draws, checked_level(level))
        old.vlines(values, low, high, color=COLOURS[0], linewidth=2.5)
        old.plot(values, mean, "o", color=INK, markersize=3.5)
        old.plot(values, counts / counts.sum(), "_", color=COLOURS[1], markersize=8)
        old.set(ylabel="probability", ylim=(0, None))
        axis.draw_curve(new, fit.density(axis.points, groups=data.groups[group], level=level))
        new.set_ylabel("density")
        name = plot_text(data.groups[group], 16)
        name_panel(old, f"{name}: seen values")
        name_panel(new, f"{name}: new values ({1 - mean.sum():.1%})")
    figure.supxlabel(axis.name, fontsize=10)
    return figure
