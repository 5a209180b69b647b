"""Tests a likelihood against the exact posterior that the marginal density of a cluster's rows implies."""

from functools import cache

import numpy as np
from scipy import special, stats

import gpubnp as bnp
from tests.support.enumeration import (
    assert_means,
    counts_of,
    enumerate_posterior,
    figures,
    log_rising,
    log_sum,
    sample_tiny,
)
from tests.support.ngg import gibbs_weights, size_weights

POINTS = 2**15
ALLOWANCE = 0.002  # for the error of an integral over that many points, and for the truncation

# Between them they take both paths: under the second, many clusters are opened from the dust.
FINITE = bnp.priors.HMFM(lam=2.5, gamma=0.6)
DUSTY = bnp.priors.Pooled(kappa=0.2, sigma=0.7)


def log_partition_prior(prior, labels, group):
    if prior is DUSTY:
        weight = gibbs_weights(len(labels), prior.kappa, prior.sigma)[labels.max()]
        return np.log(weight * size_weights(np.bincount(labels), prior.sigma))
    counts, m = counts_of(labels, group), np.arange(labels.max() + 1, 40)
    by_m = stats.poisson.logpmf(m - 1, prior.lam) + special.gammaln(m + 1)
    by_m -= special.gammaln(m + 1 - len(counts)) + log_rising(prior.gamma * m, counts.sum(0)[:, None]).sum(0)
    return log_sum(by_m) + log_rising(prior.gamma, counts).sum()


def spread_over(**laws):
    """Quasi-random points from frozen SciPy laws, as [point], or as [point, entry] for a (law, size)."""
    sizes = [law[1] if isinstance(law, tuple) else 1 for law in laws.values()]
    uniforms = stats.qmc.Sobol(sum(sizes), seed=0).random(POINTS) + 2.0**-31
    parts = np.split(uniforms, np.cumsum(sizes)[:-1], axis=1)
    return {
        name: law[0].ppf(part) if isinstance(law, tuple) else law.ppf(part[:, 0])
        for (name, law), part in zip(laws.items(), parts, strict=True)
    }


def correlation_matrices(rho, size):
    """As [point, size, size], and log weights that rule out those that are not positive definite."""
    matrices, (first, second) = np.ones((len(rho), size, size)), np.triu_indices(size, 1)
    matrices[:, first, second] = matrices[:, second, first] = rho
    definite = np.linalg.eigvalsh(matrices)[:, 0] > 0
    return np.where(definite[:, None, None], matrices, np.eye(size)), np.where(definite, 0, -np.inf)


def log_gaussian(residuals, covariance):
    """The density of N(0, covariance), from [point, entry] and [point, entry, entry]."""
    factor, white, total = np.linalg.cholesky(covariance), [], 0
    for i in range(factor.shape[-1]):
        rest = residuals[..., i] - sum(factor[..., i, j] * white[j] for j in range(i))
        white.append(rest / factor[..., i, i])
        total = total - 0.5 * (white[i] ** 2 + np.log(2 * np.pi)) - np.log(factor[..., i, i])
    return total


def assert_posterior(model, data, log_marginal, points=None, log_weights=0.0, **options):
    """`log_marginal(rows)` is that of one cluster, at each of the `points` of the random hyperparameters.

    Checks the law of the partition, and the mean and mean deviation of each entry of each hyperparameter.
    """
    first = np.arange(len(data)) if data.unit_index is None else np.unique(data.unit_index, True)[1]
    of_cluster = cache(lambda rows: log_marginal(np.array(rows)))

    def log_joint(labels):
        clusters = sum(of_cluster(tuple(np.flatnonzero(labels == k))) for k in range(labels.max() + 1))
        return log_partition_prior(model.prior, labels, data.group_index[first]) + clusters + log_weights

    posterior = sample_tiny(model, data, **{"draws": 1800} | options).isel(observation=first)
    grids, draws = {}, {}
    for name, values in (points or {}).items():
        sampled = posterior[name].values.reshape(*posterior["n_clusters"].shape, -1)
        for entry, grid in enumerate(values.reshape(len(values), -1).T):
            for figure, of in (("mean", lambda x: x), ("deviation", lambda x, g=grid: abs(x - g.mean()))):
                key = f"the {figure} of {name}[{entry}]"
                grids[key], draws[key] = of(grid), of(sampled[..., entry])
    exact = enumerate_posterior(len(first), log_joint, grids)
    moments = {key: (draws[key], exact.means.pop(key)) for key in grids}
    assert_means(figures(posterior, exact) | moments, ALLOWANCE)
