from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp.distributions import Beta, Gamma
from tests.support.enumeration import (
    BASE,
    GROUP,
    Y,
    assert_exact,
    assert_means,
    clusters_log_marginal,
    counts_of,
    enumerate_posterior,
    log_rising,
    quadrature,
    sample_tiny,
)
from tests.support.ngg import assert_simulates

NORMAL = bnp.likelihoods.Normal(**BASE)
STEP = 0.25
LOG_TOTAL = np.arange(-70, 5, STEP)


def partition_law(mass, z):
    """By the processes' total masses, with no latent u: given those, rows pick a process independently."""
    a, a0 = (np.asarray(np.maximum(x, 1e-30)) for x in (mass * z, mass * (1 - z)))
    own_share = special.expit(LOG_TOTAL[:, None] - LOG_TOTAL)  # [own total, shared total]

    def total_weights(shape):
        weights = STEP * np.exp(shape[..., None] * LOG_TOTAL - np.exp(LOG_TOTAL))
        return weights / special.gamma(shape)[..., None]

    own_weights, shared_weights = total_weights(a), total_weights(a0)
    # What lies below the grid is a total of nothing.
    own_nil, shared_nil = 1 - own_weights.sum(axis=-1), 1 - shared_weights.sum(axis=-1)

    @cache
    def of_group(m, n):
        return own_weights @ (own_share**m * own_share.T ** (n - m)) + own_nil[..., None] * (m == 0)

    @cache
    def of_rows(own, sizes):
        chance = (shared_weights * np.prod(list(map(of_group, own, sizes)), axis=0)).sum(axis=-1)
        chance = chance + shared_nil * (own == sizes)
        return chance / np.exp(log_rising(a0, sum(sizes) - sum(own)) + sum(log_rising(a, m) for m in own))

    def probability(labels, group=GROUP):
        counts, total = counts_of(labels, group), 0
        for own in product(*([0, 1] if np.count_nonzero(n) == 1 else [0] for n in counts)):
            rows = of_rows(tuple(np.array(own) @ counts), tuple(counts.sum(axis=0)))
            total = total + rows * a ** sum(own) * a0 ** (len(own) - sum(own))
        return total * special.gamma(counts.sum(axis=1)).prod()

    return probability


def posterior(mass, z, log_weights=0.0, grids=None):
    law = partition_law(mass, z)
    return enumerate_posterior(
        len(Y), lambda c: np.log(law(c)) + log_weights + clusters_log_marginal(c), grids
    )


@pytest.mark.parametrize(("mass", "z"), [(1.5, 0.4), (0.4, 0.8), (2, 0), (1, 1)])
def test_fixed_hyperparameters(mass, z):
    assert_exact(bnp.Model(bnp.priors.Additive(mass=mass, z=z), NORMAL), posterior(mass, z))


def test_random_hyperparameters():
    mass, mass_weights = quadrature(stats.gamma(4, scale=1 / 3), 12)
    z, z_weights = quadrature(stats.beta(1.5, 1), 12)
    grids = {"mass": mass[:, None], "z": z}
    exact = posterior(*grids.values(), mass_weights[:, None] + z_weights, grids)
    assert_exact(bnp.Model(bnp.priors.Additive(mass=Gamma(4, 3), z=Beta(1.5, 1)), NORMAL), exact)


def test_hundreds_of_independent_groups_each_have_the_posterior_of_one():
    y, copies, law = Y[:3], 320, partition_law(1.3, 1)
    exact = enumerate_posterior(3, lambda c: np.log(law(c, GROUP[:3])) + clusters_log_marginal(c, y))
    model = bnp.Model(bnp.priors.Additive(mass=1.3, z=1), NORMAL)
    data = bnp.Dataset(np.tile(y, copies), np.repeat(np.arange(copies), 3))
    posterior = sample_tiny(model, data, chains=1, warmup=30, draws=200, state_every=200)
    labels = posterior["labels"].values[0].reshape(-1, copies, 3).swapaxes(0, 1)  # each group is a chain
    distinct = 1 + (np.diff(np.sort(labels)) > 0).sum(axis=-1)
    assert (distinct.sum(axis=0) == posterior["n_clusters"].values[0]).all()
    pairs = {
        f"P({i}~{j})": (
            labels[..., i] == labels[..., j],
            exact.probabilities @ (exact.labels[:, i] == exact.labels[:, j]),
        )
        for i, j in ((0, 1), (0, 2), (1, 2))
    }
    assert_means(pairs)


def test_simulated_partitions_have_the_exact_law():
    assert_simulates(bnp.priors.Additive(mass=2, z=0.4), partition_law(2, 0.4))
