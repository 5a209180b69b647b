import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp.distributions import Gamma, InverseGamma, LogNormal, Normal, ScaledGamma, Uniform
from tests.support.enumeration import (
    BASE,
    GROUP,
    Y,
    assert_exact,
    clusters_log_marginal,
    counts_of,
    enumerate_posterior,
    log_rising,
    log_sum,
    quadrature,
)

NORMAL = bnp.likelihoods.Normal(**BASE)
COMPONENTS = np.arange(1, 41)


def log_partition_prior(labels, lam, gamma, log_weights=0.0):
    """By M, for a value of lam; each gamma_j is integrated over the points `gamma`."""
    counts, m = counts_of(labels, GROUP), COMPONENTS[labels.max() :]
    gamma = np.atleast_1d(gamma)
    total = (m - 1) * np.log(lam) - lam - special.gammaln(m) + log_rising(m - len(counts) + 1, len(counts))
    for n in counts.T:
        terms = log_rising(gamma, n[:, None]).sum(axis=0) - log_rising(gamma * m[:, None], n.sum())
        total = total + log_sum(terms + log_weights, axis=1)
    return log_sum(total)


def fixed_posterior(lam, gamma):
    return enumerate_posterior(
        len(Y), lambda c: log_partition_prior(c, lam, gamma) + clusters_log_marginal(c)
    )


@pytest.mark.parametrize(("lam", "gamma"), [(2.5, 0.4), (8, 0.05), (0.7, 5)])
def test_fixed_hyperparameters(lam, gamma):
    assert_exact(bnp.Model(bnp.priors.HMFM(lam=lam, gamma=gamma), NORMAL), fixed_posterior(lam, gamma))


def test_a_wrong_model_is_told_from_the_right_one():
    with pytest.raises(AssertionError, match="exact"):
        assert_exact(bnp.Model(bnp.priors.HMFM(lam=2.75, gamma=0.4), NORMAL), fixed_posterior(2.5, 0.4))


@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        (Gamma(1.5, 2), stats.gamma(1.5, scale=0.5)),
        (InverseGamma(4, 2), stats.invgamma(4, scale=2)),
        (LogNormal(-1, 0.7), stats.lognorm(0.7, scale=np.exp(-1))),
        (Uniform(0.1, 2), stats.uniform(0.1, 1.9)),
    ],
)
def test_random_gamma(law, frozen):
    points = quadrature(frozen, 24)
    exact = enumerate_posterior(
        len(Y), lambda c: log_partition_prior(c, 2.5, *points) + clusters_log_marginal(c)
    )
    assert_exact(bnp.Model(bnp.priors.HMFM(lam=2.5, gamma=law), NORMAL), exact)


def test_random_lam_with_scaled_gamma():
    lams, lam_weights = quadrature(stats.gamma(5, scale=0.5), 12)
    scaled, weights = quadrature(stats.gamma(2, scale=1 / 1.5), 16)
    by_counts = {}

    def log_joint(labels):
        key = np.sort(counts_of(labels, GROUP), axis=0).tobytes()
        if key not in by_counts:
            by_counts[key] = np.array(
                [log_partition_prior(labels, lam, scaled / lam, weights) for lam in lams]
            )
        return by_counts[key] + lam_weights + clusters_log_marginal(labels)

    prior = bnp.priors.HMFM(lam=Gamma(5, 2), gamma=ScaledGamma(2, 1.5))
    assert_exact(bnp.Model(prior, NORMAL), enumerate_posterior(len(Y), log_joint, {"lam": lams}))


@pytest.mark.parametrize(
    "laws",
    [
        {"m0": (Normal(0.5, 1.5), stats.norm(0.5, 1.5)), "b0": (Gamma(3, 2), stats.gamma(3, scale=0.5))},
        {"k0": (Gamma(2, 4), stats.gamma(2, scale=0.25)), "a0": (Gamma(6, 2), stats.gamma(6, scale=0.5))},
        {
            "m0": (Uniform(-2, 1), stats.uniform(-2, 3)),
            "b0": (InverseGamma(5, 4), stats.invgamma(5, scale=4)),
        },
    ],
)
def test_random_base_measure(laws):
    (first, first_weights), (second, second_weights) = (quadrature(frozen, 32) for _, frozen in laws.values())
    grids = dict(zip(laws, (first[:, None], second), strict=True))
    weights = first_weights[:, None] + second_weights
    exact = enumerate_posterior(
        len(Y),
        lambda c: log_partition_prior(c, 2.5, 0.4) + weights + clusters_log_marginal(c, Y, BASE | grids),
        grids,
    )
    likelihood = bnp.likelihoods.Normal(**BASE | {name: law for name, (law, _) in laws.items()})
    assert_exact(bnp.Model(bnp.priors.HMFM(lam=2.5, gamma=0.4), likelihood), exact)
