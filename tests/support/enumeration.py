"""Exact posteriors of tiny data, by summing over every partition, and a test of a sampler against them."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import gpubnp as bnp

Y = np.array([-1.6, -0.9, 1.1, -1.2, 0.4, 2.3, 1.7])
GROUP = np.array([0, 0, 0, 1, 1, 2, 2])
BASE = {"m0": 0.3, "k0": 0.25, "a0": 2.5, "b0": 1.2}
# The chance that a right sampler fails one call of `assert_means`.
FALSE_ALARM = 1e-4


def partitions(n):
    """Every partition of n items, as labels in order of first appearance."""
    found = [[0]]
    for _ in range(n - 1):
        found = [[*labels, label] for labels in found for label in range(max(labels) + 2)]
    return np.array(found)


def counts_of(labels, group):
    """n_jk, as [cluster, group]."""
    counts = np.zeros((labels.max() + 1, group.max() + 1), int)
    np.add.at(counts, (labels, group), 1)
    return counts


def log_rising(x, n):
    return special.gammaln(x + n) - special.gammaln(x)


def log_sum(terms, axis=None):
    """SciPy's logsumexp, without its cost for each call."""
    return np.logaddexp.reduce(terms, axis=axis)


def normal_log_marginal(y, m0, k0, a0, b0):
    n, mean = len(y), y.mean()
    b = b0 + 0.5 * (((y - mean) ** 2).sum() + k0 * n / (k0 + n) * (mean - m0) ** 2)
    normaliser = 0.5 * np.log(k0 / (k0 + n)) - n / 2 * np.log(2 * np.pi)
    return normaliser + log_rising(a0, n / 2) + a0 * np.log(b0) - (a0 + n / 2) * np.log(b)


def clusters_log_marginal(labels, y=Y, base=BASE):
    return sum(normal_log_marginal(y[labels == k], **base) for k in range(labels.max() + 1))


def quadrature(law, nodes=48):
    """Points and log weights that integrate against a frozen SciPy distribution."""
    u, weights = np.polynomial.legendre.leggauss(nodes)
    # The cosine crowds the points towards the ends, where quantiles are steep.
    angle = np.pi / 2 * (u + 1)
    return law.ppf((1 - np.cos(angle)) / 2), np.log(weights * np.pi / 4 * np.sin(angle))


@dataclass
class Exact:
    labels: np.ndarray  # [partition, row]
    probabilities: np.ndarray
    means: dict  # of other quantities, by their name in the posterior


def enumerate_posterior(n, log_joint, grids=None):
    """`log_joint(labels)` gives a number, or an array over hyperparameters with their weights included.

    `grids` has, by name, the values of those hyperparameters; each broadcasts against that array.
    """
    labels = partitions(n)
    table = np.array([log_joint(one) for one in labels])
    table = np.exp(table - special.logsumexp(table))
    means = {name: float((table.sum(axis=0) * grid).sum()) for name, grid in (grids or {}).items()}
    return Exact(labels, table.reshape(len(labels), -1).sum(axis=1), means)


def figures(posterior, exact):
    """By name: a quantity's draws as [chain, draw], and its exact mean."""
    k, labels = posterior["n_clusters"].values, posterior["labels"].values
    exact_k, n = exact.labels.max(axis=1) + 1, exact.labels.shape[1]
    found = {
        f"P(K={size})": (k == size, exact.probabilities[exact_k == size].sum()) for size in range(1, n + 1)
    }
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        together = exact.probabilities[exact.labels[:, i] == exact.labels[:, j]].sum()
        found[f"P({i}~{j})"] = (labels[..., i] == labels[..., j], together)
    for name, mean in exact.means.items():
        values = posterior[name].values
        found[f"E({name})"] = (values.reshape(*k.shape, -1)[..., 0], mean)
    return found


def assert_means(quantities, allowance=0.0, most_error=0.01):
    """Each mean must be within Monte Carlo error, by the spread of the chains, and that must be small.

    `allowance` is for a known bias, such as a truncation's. It and `most_error` are relative above one.
    """
    faults = []
    for name, (draws, truth) in quantities.items():
        by_chain, scale = draws.mean(axis=1, dtype=float), max(1.0, abs(truth))
        # An event too rare to have been seen has no spread to go by.
        error = max(by_chain.std(ddof=1) / np.sqrt(len(by_chain)), 3 / draws.size)
        z = stats.t.isf(FALSE_ALARM / 2 / len(quantities), len(by_chain) - 1)
        if not (
            abs(by_chain.mean() - truth) <= z * error + allowance * scale and error <= most_error * scale
        ):
            faults.append(f"{name} = {by_chain.mean():.4f} ± {error:.4f}, exact {truth:.4f}")
    assert not faults, "; ".join(faults)


def sample_tiny(model, data=None, **options):
    """The posterior group of a run long enough for `assert_means`."""
    options = {
        "chains": 32,
        "warmup": 200,
        "draws": 4000,
        "seed": 1,
        "keep": "labels",
        "workers": 1,
    } | options
    return bnp.sample(model, data or bnp.Dataset(Y, GROUP), **options).to_datatree()["posterior"]


def assert_exact(model, exact, data=None, allowance=0.0, **options):
    assert_means(figures(sample_tiny(model, data, **options), exact), allowance)
