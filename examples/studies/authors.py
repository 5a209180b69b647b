"""Metrics that estimate and score as the papers' authors do. The study files beside this one name them."""

import numpy as np
from scipy import special, stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from gpubnp.analysis.clustering.agreement import compare_partitions
from gpubnp.analysis.diagnostics.convergence import Convergence


def best_cut(similarity):
    """The cut of an average-linkage tree, into up to n / 8 clusters, with the least `vi_bound`."""

    def bound(labels):
        together = labels[:, None] == labels
        return np.sum(np.log(together.sum(axis=1)) - 2 * np.log((together * similarity).sum(axis=1)))

    tree = hierarchy.average(squareform(1 - similarity, checks=False))
    counts = range(1, -(-len(similarity) // 8) + 1)
    return min((hierarchy.fcluster(tree, count, "maxclust") for count in counts), key=bound)


def by_group(labels, fit, truth, index):
    """Scores each group's part of a partition of all rows; `ari_by_group` searches each group afresh."""
    found = {}
    for j, group in enumerate(fit.data.groups):
        rows = fit.data.group_index == j
        found[f"{index} {group}"] = compare_partitions(truth["labels"][rows], labels[rows])[index]
        found[f"clusters {group}"] = len(set(labels[rows]))
    return found


def tree_ari(fit, truth):
    return compare_partitions(truth["labels"], best_cut(fit.partition().similarity()))["ari"]


def tree_by_group(fit, truth):
    return by_group(best_cut(fit.partition().similarity()), fit, truth, "ari")


def binder_draw(fit, truth):
    return by_group(fit.partition("binder", search="draws").labels, fit, truth, "rand")


def draw_nvi(fit, truth):
    return compare_partitions(truth["labels"], fit.partition("vi_bound", search="draws").labels)["nvi"]


def draw_group_nvi(fit, truth):
    labels = fit.group_partition("vi_bound", search="draws").labels
    return compare_partitions(truth["group_labels"], labels)["nvi"]


def own_atom_lpml(fit, truth):
    """Each CPO is a harmonic mean of the row's density under its own atom, and not under the mixture."""
    states, n = fit.to_datatree()["states"], len(fit.data)
    mean, variance = (
        np.take_along_axis(states[name].values, states["labels"].values, -1).reshape(-1, n)
        for name in ("mean", "variance")
    )
    return -special.logsumexp(-stats.norm.logpdf(fit.data.y, mean, variance**0.5), 0, 1 / len(mean)).sum()


def median_rho(fit, truth):
    return fit.to_datatree()["posterior"]["rho"].median(["chain", "draw"]).to_series().to_dict()


def ess_a_draw(fit, truth):
    """Of the Rand index and the number of clusters. The fit must keep its labels."""
    posterior, true = fit.to_datatree()["posterior"], truth["labels"]
    labels, counts = posterior["labels"].values, posterior["n_clusters"].values
    # The Rand index falls linearly with this, and the bulk ESS sees only ranks.
    errors = [
        np.sum(np.bincount(draw) ** 2) - 2 * np.sum(np.bincount(draw * np.int64(true.max() + 1) + true) ** 2)
        for draw in labels.reshape(counts.size, -1)
    ]
    chains = {"rand": np.reshape(errors, counts.shape), "n_clusters": counts}
    return {name: Convergence(values).ess_bulk / counts.size for name, values in chains.items()}
