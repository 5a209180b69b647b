import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp import likelihoods
from gpubnp.distributions import Gamma, ScaledGamma
from gpubnp.priors.hmfm import HMFM
from tests.moves.test_search import large_clusters, separated
from tests.priors.test_hmfm import NORMAL, fixed_posterior, log_partition_prior
from tests.support.enumeration import (
    Y,
    assert_exact,
    assert_means,
    clusters_log_marginal,
    enumerate_posterior,
    quadrature,
)

SHORT = {"sampler": "marginal", "draws": 1500}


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


@pytest.mark.parametrize("gamma", [Gamma(2, 3), ScaledGamma(2, 0.7)], ids=repr)
def test_it_agrees_with_the_blocked_sampler_when_all_is_random(gamma):
    model, data = bnp.Model(HMFM(lam=Gamma(6, 2), gamma=gamma)), bnp.Dataset(*separated(3, 12, 3, seed=1))
    options, figures = {"chains": 32, "warmup": 300, "draws": 1000, "seed": 1, "workers": 1}, []
    for sampler, thin in (("marginal", 1), ("blocked", 4)):
        drawn = bnp.sample(model, data, sampler=sampler, thin=thin, **options).to_datatree()["posterior"]
        figures.append({name: np.log(x.values).reshape(32, -1) for name, x in drawn.data_vars.items()})
    assert figures[0].keys() == {"n_clusters", "n_components", "lam", "gamma", "k0", "b0"}
    assert_means({name: (x - figures[1][name], 0) for name, x in figures[0].items()}, most_error=0.03)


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
        (bnp.Model(bnp.priors.HDP()), "for the prior hmfm, not hdp"),
        (bnp.Model(likelihood=likelihoods.IndependentNormal()), "conjugate .* independent_normal"),
        (bnp.Model(likelihood=likelihoods.CorrelatedNormalScale()), "conjugate .* correlated_normal_scale"),
        (bnp.Model(likelihood=likelihoods.Observed()), "moves the labels"),
        (bnp.Model(likelihood=likelihoods.Poisson()), "sum to at most 1e\\+11"),
    ],
)
def test_other_models_are_refused_with_the_reason(model, reason):
    with pytest.raises(bnp.InputError, match=reason):
        bnp.sample(model, bnp.Dataset(9e9 + np.arange(20), np.arange(20) % 2), sampler="marginal")
