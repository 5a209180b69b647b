"""A fit as one HTML page, and as a short view in a notebook."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from gpubnp.analysis.clustering.partition import Partition, counts_by_group, note_on_merging
from gpubnp.analysis.diagnostics import summary
from gpubnp.analysis.diagnostics.summary import counted
from gpubnp.analysis.diagnostics.warnings import diagnose, warnings_of
from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.plots.densities import PANELS
from gpubnp.analysis.plots.kinds import plot
from gpubnp.analysis.points import column_index
from gpubnp.analysis.prediction.curves import atoms_are_shared
from gpubnp.analysis.report.page import (
    SIGNATURE,
    details,
    figure,
    heading,
    join,
    notices,
    page,
    paragraph,
    table,
)
from gpubnp.analysis.safe_text import format_number
from gpubnp.errors import InputError
from gpubnp.model.prior import Prior

MOST_CLUSTERS, MOST_TABLE_CLUSTERS, MOST_COLUMNS = 50, 12, 4
NOTEBOOK_PLOT_ROWS = 50_000  # past this, showing a fit would keep its user waiting


def write_report(fit: Estimates, path: str | PathLike[str]) -> None:
    """It replaces an earlier report, and no other file."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder; name a file such as report.html")
    if not target.parent.is_dir():
        raise InputError(f"{path} cannot be written, since there is no folder {target.parent}")
    if target.is_file() and target.stat().st_size:
        with target.open("rb") as file:
            if SIGNATURE.encode() not in file.read(1024):
                raise InputError(f"{path} already exists and is not a report; choose another name")
    target.write_text(report(fit), encoding="utf-8")


def report(fit: Estimates) -> str:
    trace = fit._trace
    diagnosed = diagnose(trace, summary.MOST_ELEMENTS)
    warnings = warnings_of(trace, diagnosed)
    mixture = not fit._states.labels_are_known
    return page(
        f"gpubnp fit: {fit.model.prior.name} with {fit.model.likelihood.name}",
        paragraph(f"{summary.extent(trace)}."),
        notices(warnings)
        if warnings
        else paragraph("The checks of the chains and the truncation found nothing amiss."),
        *_densities(fit, mixture),
        *(_clusters(fit) if mixture else ()),
        *(_group_clusters(fit) if "group_labels" in fit._states.dims else ()),
        heading("Parameters and convergence"),
        paragraph(
            "The chains agree where r_hat is near 1. ess counts effective draws; mcse is the mean's error."
        ),
        table(summary.headings(summary.COLUMNS), summary.rows(diagnosed, summary.COLUMNS)),
        *(paragraph(f"{note}.") for note in summary.left_out(trace)),
        figure(plot(fit, "trace"), "The draws of each chain."),
        heading("Predictive fit"),
        table(["criterion", "value", "better is"], _criteria(fit)),
        heading("Model and settings"),
        paragraph("Hyperparameters that are not listed have their defaults."),
        table(["setting", "value"], _settings(fit), align_left=True),
    )


def _densities(fit: Estimates, mixture: bool) -> Iterator[str]:
    data, n_groups = fit.data, len(fit.data.groups)
    yield heading("Densities" if mixture else "Predictive laws")
    caption = (
        f"Posterior mean and pointwise 95% band from {counted(len(fit._states), 'state')}, over the data."
    )
    if n_groups > PANELS:
        caption += f" These {PANELS} of the {n_groups:,} groups span the range of the groups' means."
    columns = [None] if data.columns is None else data.columns[:MOST_COLUMNS].tolist()
    if data.columns is not None and len(data.columns) > MOST_COLUMNS:
        yield paragraph(f"These are the first {MOST_COLUMNS} of {len(data.columns):,} value columns.")
    for column in columns:
        yield figure(plot(fit, "density", column=column), caption)
        if n_groups > PANELS:
            yield figure(plot(fit, "overview", column=column), "Each row is one group's posterior mean.")
        if n_groups > 1 and atoms_are_shared(fit._states, column_index(data, column)):
            yield figure(plot(fit, "new_group", column=column), "A new group's mean, over all the data.")
            if type(fit.model.prior).new_group_log_weights is not Prior.new_group_log_weights:
                yield figure(plot(fit, "baseline", column=column), "The baseline, over all the data.")


def _clusters(fit: Estimates) -> Iterator[str]:
    partition = fit.partition()
    yield heading("Clusters")
    found = counted(partition.n_clusters, "cluster")
    if partition.n_clusters > MOST_CLUSTERS:
        found += f", of which the {MOST_CLUSTERS} largest are listed"
    yield paragraph(
        f"The partition of least expected variation of information has {found}. "
        "Certainty is the posterior probability that an observation is where the partition puts it."
    )
    if note := note_on_merging(partition):
        yield notices([note])
    columns = [""] if fit.data.columns is None else [f" {name}" for name in fit.data.columns[:MOST_COLUMNS]]
    moments = [f"{moment}{column}" for column in columns for moment in ("mean", "sd")]
    header = ["cluster", "observations", "share", "groups", *moments, "mean certainty"]
    yield table(
        header, (_cluster_row(fit, partition, k) for k in range(min(partition.n_clusters, MOST_CLUSTERS)))
    )
    if len(fit.data.groups) > 1:
        yield figure(plot(fit, "clusters"), "How each group divides among the clusters.")
        yield details("Counts of the clusters in each group", _counts_table(fit, partition))
    yield figure(
        plot(fit, "n_clusters"),
        "The number of occupied clusters, over all draws (bars) and in each chain (dots). "
        "It counts small passing clusters, which the estimated partition leaves out.",
    )
    yield figure(
        plot(fit, "similarity"), "Posterior similarity. Sharp blocks are clusters that the data are sure of."
    )


def _cluster_row(fit: Estimates, partition: Partition, cluster: int) -> list[Any]:
    own, moments = partition.labels == cluster, []
    for column in fit.data.y[own].reshape(own.sum(), -1).T[:MOST_COLUMNS]:
        y = column[~np.isnan(column)]
        sd = y.std(ddof=1) if len(y) > 1 else np.nan
        moments += [format_number(y.mean() if len(y) else np.nan, sd), format_number(sd)]
    groups, certainty = len(np.unique(fit.data.group_index[own])), partition.certainty[own].mean()
    return [str(cluster), own.sum(), f"{own.mean():.1%}", groups, *moments, f"{certainty:.2f}"]


def _counts_table(fit: Estimates, partition: Partition) -> str:
    counts = counts_by_group(fit.data, partition, MOST_TABLE_CLUSTERS)
    header = [f"cluster {k}" if k < MOST_TABLE_CLUSTERS else "others" for k in range(counts.shape[1])]
    rows = zip(map(str, fit.data.groups), counts.sum(axis=1).tolist(), *counts.T.tolist(), strict=True)
    return table(["group", "n", *header], rows)


def _group_clusters(fit: Estimates) -> Iterator[str]:
    partition = fit.group_partition()
    yield heading("Clusters of groups")
    sizes = ", ".join(f"{size:,}" for size in partition.sizes[:MOST_CLUSTERS])
    yield paragraph(f"The groups fall into {counted(partition.n_clusters, 'cluster')}, holding {sizes}.")
    yield figure(plot(fit, "group_similarity"), "The probability that two groups have the same distribution.")
    order = np.argsort(partition.labels, kind="stable")
    rows = (
        [str(fit.data.groups[j]), str(partition.labels[j]), f"{partition.certainty[j]:.2f}"] for j in order
    )
    yield table(["group", "cluster", "certainty"], rows)


def _criteria(fit: Estimates) -> list[list[str]]:
    found = fit.criteria()
    return [
        ["LPML", f"{found['lpml']:,.1f}", "higher"],
        ["ALCPO", f"{found['alcpo']:,.3f}", "higher"],
        ["MLCPO", f"{found['mlcpo']:,.3f}", "higher"],
        ["WAIC", f"{found['waic']:,.1f}", "lower"],
    ]


def _settings(fit: Estimates) -> list[list[str]]:
    settings, attributes = fit._trace.plan.settings, fit._trace.attributes
    found = {"prior": repr(fit.model.prior), "likelihood": repr(fit.model.likelihood)}
    found |= {
        name: getattr(settings, name) for name in ("sampler", "chains", "warmup", "draws", "thin", "seed")
    }
    found |= {"kept states": str(len(fit._states)), "backend": attributes.get("backend", "")}
    return [[name, str(value)] for name, value in (found | attributes.get("versions", {})).items()]


def notebook_view(fit: Estimates) -> str:
    """It has no style of its own, so that it takes the notebook's theme."""
    diagnosed = diagnose(fit._trace)
    parts = [
        Markup("<p><strong>{}</strong></p>").format(summary.headline(fit._trace)),
        notices(warnings_of(fit._trace, diagnosed)),
        table(summary.headings(summary.SHORT_COLUMNS), summary.rows(diagnosed, summary.SHORT_COLUMNS)),
    ]
    if len(fit.data) <= NOTEBOOK_PLOT_ROWS:
        parts.append(figure(plot(fit, "density"), "Posterior mean and 95% band, over the data."))
    return str(Markup("<div>{}</div>").format(join(parts)))
