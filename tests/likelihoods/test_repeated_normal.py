from functools import partial

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.distributions import Gamma, Normal, Uniform
from gpubnp.likelihoods import RepeatedNormal
from tests.support.enumeration import BASE, log_rising
from tests.support.marginals import DUSTY, FINITE, assert_posterior, spread_over

UNIT = np.array([0, 1, 0, 2, 3, 2, 4, 0])
GROUP = np.array([0, 0, 0, 1, 1])[UNIT]
Y = np.array([-1.6, 1.1, -0.7, 0.4, -1.2, 1.5, 2.3, -0.9])
X = np.array([[0.1, 1.4, 1.0, 0.3, 0.8, 1.7, 1.2, 0.6], [1, 0, 1, 0, 1, 0, 1, 1]])


def dataset(n_covariates):
    return bnp.Dataset(Y, GROUP, unit=UNIT, covariates=dict(zip("ab", X[:n_covariates], strict=False)))


def log_marginal(rows, beta, m0, k0, a0, b0):
    """`beta` is [point, group, covariate]."""
    own = np.isin(UNIT, rows)
    residuals = Y[own] - (beta[:, GROUP[own]] * X[: beta.shape[2], own].T).sum(axis=2)
    n = own.sum()
    b = b0 + 0.5 * n * (residuals.var(axis=1) + k0 / (k0 + n) * (residuals.mean(axis=1) - m0) ** 2)
    return 0.5 * np.log(k0 / (k0 + n)) + log_rising(a0, n / 2) + a0 * np.log(b0) - (a0 + n / 2) * np.log(b)


def test_two_covariates():
    base = {"beta0": [0.5, -1], "beta_sd": [0.8, 0.6]}
    beta = base["beta0"] + base["beta_sd"] * spread_over(z=(stats.norm(), 4))["z"].reshape(-1, 2, 2)
    model = bnp.Model(DUSTY, RepeatedNormal(**BASE, **base))
    assert_posterior(model, dataset(2), partial(log_marginal, beta=beta, **BASE), {"beta": beta})


def test_random_hyperparameters():
    laws = {"m0": Normal(0, 0.7), "k0": Gamma(3, 6), "a0": Uniform(1.5, 3), "b0": Gamma(5, 4)}
    likelihood = RepeatedNormal(beta0=Normal(0.2, 0.6), beta_sd=Uniform(0.3, 1), **laws)
    points = spread_over(
        m0=stats.norm(0, 0.7),
        k0=stats.gamma(3, scale=1 / 6),
        a0=stats.uniform(1.5, 1.5),
        b0=stats.gamma(5, scale=1 / 4),
        beta0=stats.norm(0.2, 0.6),
        beta_sd=stats.uniform(0.3, 0.7),
        z=(stats.norm(), 2),
    )
    points["beta"] = (points["beta0"] + points["beta_sd"] * points.pop("z").T).T[..., None]
    marginal = partial(log_marginal, **{name: points[name] for name in (*laws, "beta")})
    assert_posterior(bnp.Model(FINITE, likelihood), dataset(1), marginal, points)


def test_units_without_covariates():
    marginal = partial(log_marginal, beta=np.zeros((1, 2, 0)), **BASE)
    assert_posterior(bnp.Model(FINITE, RepeatedNormal(**BASE)), dataset(0), marginal)


def test_large_groups_give_the_coefficients_and_the_clusters():
    """The first group spans two tiles, the others share one, and each athlete comes back in every group."""
    rng, sizes, beta = np.random.default_rng(1), [2300, 90, 60], np.array([[2, -0.01], [1, 0], [0, 0.02]])
    row_group, athlete = np.repeat(range(3), sizes), np.concatenate([np.arange(size) for size in sizes])
    level = rng.choice([-4, 4], len(row_group))
    row = rng.permutation(np.repeat(np.arange(len(level)), 3))
    x = rng.normal(size=(len(row), 2)) * [1, 100]
    y = rng.normal(level[row] + (beta[row_group[row]] * x).sum(axis=1))
    data = bnp.Dataset(y, row_group[row], unit=athlete[row], covariates={"a": x[:, 0], "b": x[:, 1]})
    model = bnp.Model(likelihood=RepeatedNormal())
    fit = bnp.sample(model, data, chains=2, warmup=400, draws=200, seed=1, workers=1)
    draws = fit.to_datatree()["posterior"]["beta"].sel(group=[0, 1, 2], covariate=["a", "b"]).values
    sd = draws.std(axis=(0, 1))
    assert (abs(draws.mean(axis=(0, 1)) - beta) < 4.5 * sd).all()
    np.testing.assert_allclose(sd, 1 / np.sqrt(3 * np.array(sizes))[:, None] / [1, 100], rtol=0.3)
    labels = fit.partition().labels
    assert len(set(zip(labels, level[row], strict=True))) == labels.max() + 1 == 2


def test_a_covariate_far_from_zero_moves_against_the_means():
    """Given the means its coefficient is a hundred times as certain, and would have a few effective draws."""
    rng = np.random.default_rng(1)
    x = rng.normal(100, 1, 300)
    data = bnp.Dataset(rng.normal(0.5 * x), np.zeros(300, int), covariates={"x": x})
    model = bnp.Model(bnp.priors.HMFM(lam=1e-3), RepeatedNormal(k0=1e-6, beta_sd=1))
    fit = bnp.sample(model, data, chains=2, warmup=200, draws=500, seed=1, workers=1)
    draws = fit.to_datatree()["posterior"]["beta"].values[..., 0, 0]
    assert np.corrcoef(draws[:, 1:].ravel(), draws[:, :-1].ravel())[0, 1] < 0.5
    np.testing.assert_allclose(draws.std(), 300**-0.5, rtol=0.3)


def test_a_list_of_the_wrong_length_is_refused():
    with pytest.raises(bnp.InputError, match="beta0 must have a value for each covariate: 1, not 2"):
        bnp.sample(bnp.Model(likelihood=RepeatedNormal(beta0=[0, 1])), dataset(1))
