from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

import gpubnp as bnp
from gpubnp.distributions import Gamma, Normal, Uniform
from gpubnp.likelihoods import IndependentNormal
from tests.support.marginals import DUSTY, FINITE, assert_posterior, spread_over

Y = np.array([-1.6, -0.9, 1.1, -1.2, 3.4])
DATA = bnp.Dataset(Y, [0, 0, 0, 1, 1])


def log_marginal(rows, m0, s0, a0, b0, quantile):
    """Given the variance, which is the `quantile` of its law that the cluster's first row names."""
    y, variance = Y[rows], b0 / stats.gamma.ppf(quantile[:, rows[0]], a0)
    n, of_average = len(y), s0**2 + variance / len(y)
    within = -0.5 * ((n - 1) * np.log(2 * np.pi * variance) + np.log(n) + n * y.var() / variance)
    return within + stats.norm.logpdf(y.mean(), m0, np.sqrt(of_average))


@pytest.mark.parametrize("prior", [FINITE, DUSTY], ids=["finite", "dusty"])
def test_fixed_hyperparameters(prior):
    base = {"m0": 0.3, "s0": 1.2, "a0": 1.5, "b0": 0.4}
    marginal = partial(log_marginal, **base, **spread_over(quantile=(stats.uniform(), len(Y))))
    assert_posterior(bnp.Model(prior, IndependentNormal(**base)), DATA, marginal)


def test_random_hyperparameters():
    likelihood = IndependentNormal(m0=Normal(1, 0.8), s0=Uniform(0.5, 3), a0=Gamma(8, 3), b0=Gamma(3, 3))
    points = spread_over(
        m0=stats.norm(1, 0.8),
        s0=stats.uniform(0.5, 2.5),
        a0=stats.gamma(8, scale=1 / 3),
        b0=stats.gamma(3, scale=1 / 3),
        quantile=(stats.uniform(), len(Y)),
    )
    marginal = partial(log_marginal, **points)
    del points["quantile"]
    assert_posterior(bnp.Model(DUSTY, likelihood), DATA, marginal, points)


@pytest.mark.parametrize(("s0", "a0", "b0"), [(1.5, 2, 0.5), (30, 0.1, 0.01), (0.01, 200, 50)])
def test_the_predictive_law_matches_adaptive_quadrature(s0, a0, b0):
    y, state = np.array([0.5, 2, -9]), {"m0": 0.5, "s0": s0, "a0": a0, "b0": b0}
    log_density = IndependentNormal().log_predictive(state, bnp.Dataset(y))

    def ratio(t):
        log_terms = stats.norm.logpdf(y, 0.5, np.hypot(s0, np.exp(t / 2)))
        return np.exp(log_terms + stats.invgamma.logpdf(np.exp(t), a0, scale=b0) + t - log_density)

    integral = integrate.quad_vec(ratio, -12, 60, epsrel=1e-6, points=[np.log(b0 / a0)])[0]
    np.testing.assert_allclose(integral, 1, rtol=1e-4)
