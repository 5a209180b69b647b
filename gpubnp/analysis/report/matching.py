"""The report's account of a fit of `correlated_observed`: the predictions, and the matching."""

from collections.abc import Iterator

import numpy as np

from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.plots.kinds import plot
from gpubnp.analysis.report.page import heading, paragraph, responsive_figure, table

MOST_PAIRS = 20


def predictions_and_matching(fit: Estimates) -> Iterator[str]:
    yield heading("Each group's next value")
    yield responsive_figure(
        plot(fit, "density"),
        "It repeats a value that the group has shown, or is new. Posterior means and 95% intervals; "
        "a red dash is the value's share of the data.",
    )
    yield paragraph(
        "In the table of parameters, next_mean is its mean, and next_new its chance of being new."
    )
    yield heading("Matching")
    pairs, n_values = fit.matching().dropna(), len(fit._trace.fixed_hypers["value"])
    counts = n_values - fit._trace.posterior("n_clusters")
    low, high = np.quantile(counts, [0.025, 0.975], method="inverted_cdf")
    yield paragraph(
        f"Two values are a pair if they are one atom, and only pairs tell of rho. The {n_values:,} values "
        f"form on average {counts.mean():,.1f} pairs (95% interval {low:,} to {high:,})."
        + " These are the likeliest:"
        * bool(len(pairs))
    )
    if len(pairs):
        rows = ([f"{x:.8g}", f"{y:.8g}", f"{p:.2f}"] for x, y, p in pairs.to_numpy()[:MOST_PAIRS])
        yield table([*map(str, fit.data.groups), "probability"], rows)
    yield responsive_figure(
        plot(fit, "n_clusters"), "Values less pairs, in all draws (bars) and in each chain (dots)."
    )
