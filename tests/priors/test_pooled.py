from functools import cache

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.distributions import Beta, Gamma, LogNormal, Uniform
from tests.support.enumeration import (
    BASE,
    Y,
    assert_exact,
    clusters_log_marginal,
    enumerate_posterior,
    quadrature,
)
from tests.support.ngg import assert_simulates, gibbs_weights, size_weights

NORMAL = bnp.likelihoods.Normal(**BASE)


def partition_law(kappa, sigma):
    weights = cache(lambda n: gibbs_weights(n, kappa, sigma))
    return lambda labels, _=None: (
        weights(len(labels))[..., labels.max()] * size_weights(np.bincount(labels), sigma)
    )


def posterior(kappa, sigma, log_weights=0.0, grids=None):
    law = partition_law(kappa, sigma)
    return enumerate_posterior(
        len(Y), lambda c: np.log(law(c)) + log_weights + clusters_log_marginal(c), grids
    )


@pytest.mark.parametrize(("kappa", "sigma"), [(1.5, 0), (0.01, 0.5), (1, 0.85), (40, 0.1)])
def test_fixed_hyperparameters(kappa, sigma):
    assert_exact(bnp.Model(bnp.priors.Pooled(kappa=kappa, sigma=sigma), NORMAL), posterior(kappa, sigma))


@pytest.mark.parametrize(
    "laws",
    [
        [(Gamma(2, 2), stats.gamma(2, scale=0.5)), (Beta(2, 4), stats.beta(2, 4))],
        [(LogNormal(-0.5, 0.7), stats.lognorm(0.7, scale=np.exp(-0.5))), (Uniform(0, 1), stats.uniform())],
    ],
)
def test_random_hyperparameters(laws):
    (kappa, kappa_weights), (sigma, sigma_weights) = (quadrature(frozen, 20) for _, frozen in laws)
    grids = {"kappa": kappa[:, None], "sigma": sigma}
    exact = posterior(*grids.values(), kappa_weights[:, None] + sigma_weights, grids)
    assert_exact(bnp.Model(bnp.priors.Pooled(kappa=laws[0][0], sigma=laws[1][0]), NORMAL), exact)


@pytest.mark.parametrize(("kappa", "sigma"), [(1.5, 0), (0.3, 0.6)])
def test_simulated_partitions_have_the_exact_law(kappa, sigma):
    assert_simulates(bnp.priors.Pooled(kappa=kappa, sigma=sigma), partition_law(kappa, sigma))


@pytest.mark.parametrize("sigma", [1, -0.1, Gamma(1, 1)])
def test_sigma_outside_its_range_is_refused(sigma):
    with pytest.raises(bnp.InputError, match="sigma must be at least 0 and below 1"):
        bnp.priors.Pooled(sigma=sigma)
