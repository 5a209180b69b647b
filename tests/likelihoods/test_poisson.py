from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp.distributions import Gamma, LogNormal
from gpubnp.likelihoods import Poisson
from tests.support.marginals import DUSTY, FINITE, assert_posterior, spread_over

GROUP = [0, 0, 0, 1, 1]
COUNTS = np.array([0, 2, 7, 1, 11])


def log_marginal(rows, y, a0, b0):
    """Less the factorials, which every partition shares."""
    shape = a0 + y[rows].sum()
    return special.gammaln(shape) - special.gammaln(a0) + a0 * np.log(b0) - shape * np.log(b0 + len(rows))


def test_fixed_hyperparameters():
    model = bnp.Model(FINITE, Poisson(a0=0.7, b0=0.2))
    assert_posterior(model, bnp.Dataset(COUNTS, GROUP), partial(log_marginal, y=COUNTS, a0=0.7, b0=0.2))


def test_random_hyperparameters():
    model = bnp.Model(DUSTY, Poisson(a0=Gamma(3, 2), b0=LogNormal(-1, 0.6)))
    points = spread_over(a0=stats.gamma(3, scale=1 / 2), b0=stats.lognorm(0.6, scale=np.exp(-1)))
    assert_posterior(model, bnp.Dataset(COUNTS, GROUP), partial(log_marginal, y=COUNTS, **points), points)


def test_counts_too_large_for_plain_float32():
    y = 10**8 + 7000 * COUNTS
    base = {"a0": 1e7, "b0": 0.1}
    assert_posterior(
        bnp.Model(DUSTY, Poisson(**base)), bnp.Dataset(y, GROUP), partial(log_marginal, y=y, **base)
    )


@pytest.mark.parametrize("value", [-1, 2.5, 1e11])
def test_what_is_no_count_is_refused(value):
    with pytest.raises(bnp.InputError, match=r"poisson needs whole numbers .* but index 1 has"):
        bnp.sample(bnp.Model(likelihood=Poisson()), bnp.Dataset([3, value, 0]))


@pytest.mark.parametrize("b0", [None, bnp.distributions.LogNormal(0, 5)], ids=["default", "given"])
@pytest.mark.parametrize("size", [1e6, 1e8, 9.9e9])
def test_large_counts_ten_sd_apart_are_two_clusters(size, b0):
    high = np.arange(300) % 2
    data = bnp.Dataset(np.random.default_rng(0).poisson(size + 10 * size**0.5 * high), np.arange(300) % 3)
    model = bnp.Model(likelihood=bnp.likelihoods.Poisson(b0=b0))
    labels = bnp.sample(model, data, warmup=300, draws=200, seed=1, workers=1).partition().labels
    np.testing.assert_array_equal(labels == labels[1], high)
