from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp import likelihoods
from gpubnp.distributions import Gamma, ScaledGamma
from gpubnp.priors.hmfm import HMFM
from tests.priors.test_hmfm import NORMAL, fixed_posterior, log_partition_prior
from tests.samplers.test_warmup import large_clusters, separated
from tests.support.enumeration import (
    BASE,
    GROUP,
    Y,
    assert_exact,
    assert_means,
    clusters_log_marginal,
    enumerate_posterior,
    figures,
    normal_log_marginal,
    quadrature,
    sample_tiny,
)

SHORT = {"sampler": "marginal", "draws": 1000}


@pytest.mark.parametrize(("lam", "gamma"), [(2.5, 0.4), (8, 0.05), (0.7, 5)])
def test_fixed_hyperparameters(lam, gamma):
    assert_exact(bnp.Model(HMFM(lam=lam, gamma=gamma), NORMAL), fixed_posterior(lam, gamma), **SHORT)


def test_a_wrong_model_is_told_from_the_right_one():
    with pytest.raises(AssertionError, match="exact"):
        assert_exact(bnp.Model(HMFM(lam=3, gamma=0.4), NORMAL), fixed_posterior(2.5, 0.4), **SHORT)


def test_random_gamma():
    points = quadrature(stats.gamma(1.5, scale=0.5), 24)
    exact = enumerate_posterior(
        len(Y), lambda c: log_partition_prior(c, 2.5, *points) + clusters_log_marginal(c)
    )
    assert_exact(bnp.Model(HMFM(lam=2.5, gamma=Gamma(1.5, 2)), NORMAL), exact, **SHORT)


COUNTS = np.array([0, 2, 7, 1, 4, 11, 8])
TABLE = np.where([[1, 1], [1, 0], [1, 1], [0, 1], [1, 1], [1, 1], [1, 0]], np.c_[Y, 1 - Y[::-1]], np.nan)
UNIT = np.array([0, 1, 2, 3, 4, 5, 6, 0, 4, 0])
REPEATS, X = np.append(Y, [-0.8, 1.3, -1.1]), np.linspace(-1, 1, len(UNIT))
RHO = np.array([[1, -0.8, 0.5], [-0.8, 1, -0.6], [0.5, -0.6, 1]])


def log_gaussian(y, coordinate, mean, covariance, variance):
    among = covariance[np.ix_(coordinate, coordinate)] + np.diag(variance[coordinate])
    return stats.multivariate_normal.logpdf(y, mean[coordinate], among)


def log_columns(rows):
    seen, covariance = ~np.isnan(TABLE[rows]), np.array([[2.25, -0.9], [-0.9, 1]])
    return log_gaussian(
        TABLE[rows][seen], seen.nonzero()[1], np.array([0, 1]), covariance, np.array([0.5, 0.9])
    )


# A likelihood, its data, and the log marginal density of a cluster's rows.
CONJUGATE = [
    (
        likelihoods.LogNormal(**BASE),
        bnp.Dataset(np.exp(Y), GROUP),
        lambda rows: normal_log_marginal(Y[rows], **BASE),
    ),
    (
        likelihoods.Poisson(a0=0.7, b0=0.2),
        bnp.Dataset(COUNTS, GROUP),
        lambda rows: (
            stats.nbinom.logpmf(COUNTS[rows].sum(), 0.7, 0.2 / (0.2 + len(rows)))
            + special.gammaln(COUNTS[rows].sum() + 1)
            - COUNTS[rows].sum() * np.log(len(rows))
        ),
    ),
    (
        likelihoods.RepeatedNormal(**BASE, beta0=0.6, beta_sd=1e-4),
        bnp.Dataset(REPEATS, GROUP[UNIT], unit=UNIT, covariates={"x": X}),
        lambda rows: normal_log_marginal((REPEATS - 0.6 * X)[np.isin(UNIT, rows)], **BASE),
    ),
    (
        likelihoods.CorrelatedNormal(sd=0.7, m0=0.2, s0=1.5, rho=RHO),
        bnp.Dataset(Y, GROUP),
        lambda rows: log_gaussian(Y[rows], GROUP[rows], np.full(3, 0.2), 2.25 * RHO, np.full(3, 0.49)),
    ),
    (
        likelihoods.MultivariateNormal(variance=[0.5, 0.9], m0=[0, 1], s0=[1.5, 1], rho=-0.6),
        bnp.Dataset(TABLE, GROUP),
        log_columns,
    ),
]


@pytest.mark.parametrize(
    ("likelihood", "data", "log_marginal"), CONJUGATE, ids=[c[0].name for c in CONJUGATE]
)
def test_each_conjugate_likelihood(likelihood, data, log_marginal):
    of_cluster = cache(lambda rows: log_marginal(np.array(rows)))

    def log_joint(labels):
        clusters = (tuple(np.flatnonzero(labels == k)) for k in range(labels.max() + 1))
        return log_partition_prior(labels, 2.5, 0.4) + sum(map(of_cluster, clusters))

    drawn = sample_tiny(bnp.Model(HMFM(lam=2.5, gamma=0.4), likelihood), data, **SHORT)
    assert_means(figures(drawn, enumerate_posterior(len(Y), log_joint)))


@pytest.mark.parametrize(
    ("gamma", "likelihood", "data"),
    [
        (ScaledGamma(2, 0.7), likelihoods.Normal(), bnp.Dataset(*separated(3, 12, 3, seed=1))),
        (Gamma(2, 3), likelihoods.RepeatedNormal(), CONJUGATE[2][1]),
        (0.5, likelihoods.MultivariateNormal(), CONJUGATE[4][1]),
    ],
    ids=["normal", "repeated_normal", "multivariate_normal"],
)
def test_it_agrees_with_the_blocked_sampler_when_all_is_random(gamma, likelihood, data):
    model, found = bnp.Model(HMFM(lam=Gamma(6, 2), gamma=gamma), likelihood), []
    for sampler, thin in (("marginal", 1), ("blocked", 3)):
        drawn = sample_tiny(model, data, sampler=sampler, thin=thin, draws=800, keep=())
        # The arctangent tames heavy tails.
        found.append({name: np.arctan(x.values).reshape(32, -1) for name, x in drawn.data_vars.items()})
    assert found[0].keys() > {"n_clusters", "n_components", "lam"}
    assert_means({name: (x - found[1][name], 0) for name, x in found[0].items()}, most_error=0.03)


def test_it_finds_the_clusters_of_many_groups():
    assert large_clusters("hmfm", *separated(100, 25, 5, seed=5), sampler="marginal", warmup=400) == [5] * 4


@pytest.mark.parametrize(("lam", "gamma"), [(1e-3, 1e-3), (1e-3, 1e3), (1e3, 1e-3), (1e3, 1e3)])
@pytest.mark.parametrize(("n_groups", "n"), [(1, 1), (1, 60), (1000, 1000)])
def test_extreme_hyperparameters_stay_finite(lam, gamma, n_groups, n):
    data = bnp.Dataset(np.random.default_rng(1).normal(size=n).round(), np.arange(n) % n_groups)
    options = {"sampler": "marginal", "chains": 1, "warmup": 4, "draws": 2, "seed": 1, "workers": 1}
    tree = bnp.sample(bnp.Model(HMFM(lam=lam, gamma=gamma)), data, **options).to_datatree()
    assert all(np.isfinite(values).all() for values in tree["posterior"].data_vars.values())
    np.testing.assert_allclose(np.exp(tree["states"]["log_weights"]).sum("atom"), 1, atol=1e-4)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (bnp.Model(bnp.priors.NCoRM()), "for the priors hmfm, hdp, .* not for ncorm"),
        (bnp.Model(likelihood=likelihoods.IndependentNormal()), "conjugate .* independent_normal"),
        (bnp.Model(likelihood=likelihoods.CorrelatedNormalScale()), "conjugate .* correlated_normal_scale"),
        (bnp.Model(likelihood=likelihoods.Observed()), "moves the labels"),
        (bnp.Model(likelihood=likelihoods.Poisson()), "sum to at most 1e\\+11"),
    ],
)
def test_other_models_are_refused_with_the_reason(model, reason):
    with pytest.raises(bnp.InputError, match=reason):
        bnp.sample(model, bnp.Dataset(9e9 + np.arange(20), np.arange(20) % 2), sampler="marginal")


@pytest.mark.parametrize("likelihood", [likelihoods.FullNormal(), likelihoods.Categorical()], ids=repr)
def test_a_conjugate_likelihood_that_it_lacks_is_not_called_otherwise(likelihood):
    data = bnp.Dataset(np.arange(40).reshape(20, 2) % [3, 5], np.arange(20) % 2)
    with pytest.raises(bnp.InputError, match=f"not implemented for the likelihood {likelihood.name}; use"):
        bnp.sample(bnp.Model(likelihood=likelihood), data, sampler="marginal")
