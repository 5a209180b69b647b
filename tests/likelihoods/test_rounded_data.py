"""With no floor under the variances, rounded data get a cluster for each distinct value."""

from functools import partial

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.model.rounding import rounding_floors
from tests.support.enumeration import normal_log_marginal
from tests.support.marginals import FINITE, assert_posterior

KINDS = [kind for kind in bnp.likelihoods.BY_NAME.values() if kind.support in ("real", "positive")]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_whole_numbers_get_a_smooth_density(kind):
    y = np.random.default_rng(1).normal(50, 1.5, 600).round()
    data = bnp.Dataset(y, np.arange(600) % 2)
    fit = bnp.sample(bnp.Model(likelihood=kind()), data, chains=2, draws=100, seed=1, workers=1)
    np.testing.assert_allclose(fit.density([50, 50.5])["mean"], 0.25, rtol=0.25)


def test_the_floors():
    grid = np.repeat(np.arange(10) / 2, [1, 2, 5, 9, 24, 9, 5, 2, 1, 1])
    assert rounding_floors(grid) == pytest.approx((1 / 24, 1 / 4))
    assert rounding_floors(np.append(grid, [-999] * 30)) == pytest.approx((1 / 24, 15 / 48))
    assert rounding_floors(np.arange(10.0)) == rounding_floors(np.repeat([1.0, 5, 9], 20)) == (0, 0)


def test_the_posterior_under_a_floor_that_binds():
    y, base = np.array([0.0, 1, 2, 2, 3, 4]), {"m0": 2, "k0": 0.01, "a0": 0.05}
    variance = np.mean((y - 2) ** 2)
    quantiles = (np.arange(2000) + 0.5) / 2000
    points = {"b0": 1 / 12 - np.log(quantiles) * variance / 2}  # an exponential law has no memory

    def log_marginal(rows, b0):
        return normal_log_marginal(y[rows], b0=b0, **base)

    model = bnp.Model(FINITE, bnp.likelihoods.Normal(**base))
    assert_posterior(model, bnp.Dataset(y), partial(log_marginal, **points), points)
