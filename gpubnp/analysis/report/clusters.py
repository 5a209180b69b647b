"""The report's account of the clusters: one estimate, and each count explained once."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpubnp.analysis.clustering.partition import Partition, count_large, counts_by_group, large_in_draws
from gpubnp.analysis.diagnostics.quantities import scalars
from gpubnp.analysis.diagnostics.summary import counted
from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.natural_order import natural_order
from gpubnp.analysis.plots.kinds import plot
from gpubnp.analysis.plots.pooled import MOST_COLUMNS
from gpubnp.analysis.points import column_index
from gpubnp.analysis.prediction.curves import atoms_are_shared
from gpubnp.analysis.report.page import details, heading, paragraph, table
from gpubnp.analysis.report.page import responsive_figure as figure
from gpubnp.analysis.safe_text import format_number

MOST_CLUSTERS, MOST_TABLE_CLUSTERS = 20, 12
_LOSSES = {
    "vi": "variation of information",
    "vi_bound": "variation of information, taken through Jensen's bound, which merges fewer clusters",
    "binder": "Binder loss",
}


def reader_loss(search: Callable[[str], Partition]) -> str:
    """The default, "vi", unless it merges large clusters that its bound keeps apart."""
    large = count_large(search("vi").item_labels)
    if large_in_draws(search("vi"), 0.5) > large and count_large(search("vi_bound").item_labels) > large:
        return "vi_bound"
    return "vi"


def clusters(fit: Estimates, loss: str) -> Iterator[str]:
    partition, data = fit.partition(loss), fit.data
    yield heading("Clusters")
    yield paragraph(
        f"The observations fall into {counted(partition.n_clusters, 'cluster')}. This is the partition of "
        f"least expected {_LOSSES[loss]}. An observation's certainty is the share of the draws that put it "
        "with its cluster. For the labels:",
        f"gpubnp export STORE partition --loss {loss}",
    )
    yield from _profiles(partition, "observations", 3)
    if data.columns is not None and not fit._states.is_categorical:
        yield figure(
            plot(fit, "joint", loss=loss),
            "The contours hold 50%, 80% and 95% of the fitted density of all groups together.",
        )
    if len(data.groups) > 1 and partition.n_clusters > 1:
        yield figure(plot(fit, "clusters", loss=loss), "How each group divides among the clusters.")
        yield details("Counts of the clusters in each group", _counts_table(fit, partition))
    yield figure(
        plot(fit, "similarity", loss=loss),
        "The probability that two observations share a component. Sharp blocks are clusters that the data "
        "are sure of.",
    )
    yield paragraph(
        f"A single draw of the mixture occupies {_range(fit._trace.posterior('n_clusters'))} components: "
        "this is n_clusters in the table of parameters. It can be more than the clusters above, since it "
        "counts tiny components, and each of several that overlap to give one cluster its shape."
    )
    yield figure(
        plot(fit, "n_clusters"), "Occupied components, in all draws (bars) and in each chain (dots)."
    )


def _range(counts: np.ndarray) -> str:
    low, high = np.quantile(counts, [0.025, 0.975], method="inverted_cdf")
    return f"{low:,}" if low == high else f"{low:,} to {high:,} (95% interval)"


def _profiles(partition: Partition, items: str, most_names: int) -> Iterator[str]:
    found = partition.profiles()
    levels = [name for name in found.columns if "=" in name] if partition._as_shares else []
    moments = [] if levels else [name for name in found.columns if name.startswith(("mean", "sd"))]
    shown = moments[: 2 * MOST_COLUMNS]

    def row(cluster: int) -> list[Any]:
        own = found.iloc[cluster]
        cells = [str(cluster), own["size"], f"{own['share']:.1%}", f"{own['certainty']:.2f}"]
        for mean, sd in own[shown].to_numpy(float).reshape(-1, 2):
            cells.append(format_number(mean, sd) + f" ({format_number(sd)})" * (not np.isnan(sd)))
        names = own["groups"]
        if len(names) == len(partition._data.groups) > most_names:
            return [*cells, f"all {len(names):,}"]
        if len(names) <= most_names:
            names = [names[i] for i in natural_order(names)]
        return [*cells, _listing(names, most_names)]

    header = [
        "cluster",
        items,
        "share",
        "certainty",
        *(f"{name.removeprefix('mean_')} (sd)" for name in shown[::2]),
    ]
    rows = map(row, range(min(len(found), MOST_CLUSTERS)))
    yield table([*header, "members" if items == "groups" else "groups"], rows, ends_in_text=True)
    if rest := partition.sizes[MOST_CLUSTERS:].sum():
        yield paragraph(f"Only the {MOST_CLUSTERS} largest are listed. The others hold {rest:,} {items}.")
    if len(shown) < len(moments):
        yield paragraph(f"Only the first {MOST_COLUMNS} value columns are listed.")
    if levels:
        listed = found[levels][:MOST_TABLE_CLUSTERS].T
        yield paragraph("Each label's share of the answers in its column:")
        yield table(
            ["label", *(f"cluster {k}" for k in listed.columns)],
            ([name, *("" if np.isnan(x) else f"{x:.0%}" for x in own)] for name, own in listed.iterrows()),
        )
    if len(shown) > 2:
        yield paragraph("Each value column has its mean, and its standard deviation in brackets.")


def _listing(names: Sequence[Any], most: int) -> str:
    listed = "; ".join(map(str, names[:most]))
    return listed if len(names) <= most else f"{len(names):,}, led by {listed}"


def _counts_table(fit: Estimates, partition: Partition) -> str:
    order = natural_order(fit.data.groups)
    counts = counts_by_group(fit.data, partition, MOST_TABLE_CLUSTERS)[order]
    header = [f"cluster {k}" if k < MOST_TABLE_CLUSTERS else "others" for k in range(counts.shape[1])]
    rows = zip(map(str, fit.data.groups[order]), counts.sum(axis=1).tolist(), *counts.T.tolist(), strict=True)
    return table([fit.data.group_name or "group", "n", *header], rows)


def group_clusters(fit: Estimates, loss: str) -> Iterator[str]:
    partition, groups = fit.group_partition(loss), fit.data.groups
    yield heading("Clusters of groups")
    yield paragraph(
        f"The groups fall into {counted(partition.n_clusters, 'cluster')}, each with one distribution. "
        f"A draw has {_range(scalars(fit._trace)['n_group_clusters'])}: this is n_group_clusters in the "
        "table of parameters. For the labels:",
        f"gpubnp export STORE groups --loss {loss}",
    )
    yield from _profiles(partition, "groups", 12)
    if atoms_are_shared(fit._states, column_index(fit.data, None)):
        yield figure(
            plot(fit, "group_clusters", loss=loss),
            "The density of each cluster of groups, with its 95% band, over all the data.",
        )
    yield figure(
        plot(fit, "group_similarity", loss=loss),
        "The probability that two groups have the same distribution.",
    )
    rows = (
        [str(groups[j]), str(partition[j]), f"{partition.certainty[j]:.2f}"] for j in natural_order(groups)
    )
    yield details(
        "Each group's cluster", table([fit.data.group_name or "group", "cluster", "certainty"], rows)
    )
