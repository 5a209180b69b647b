from functools import partial

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.distributions import Gamma, Normal, Uniform
from gpubnp.likelihoods import MultivariateNormal
from tests.support.marginals import (
    DUSTY,
    FINITE,
    assert_posterior,
    correlation_matrices,
    log_gaussian,
    spread_over,
)

Y = np.array(
    [[-1.2, 0.8, -0.3], [-0.7, np.nan, 0.4], [1.5, -0.9, np.nan], [np.nan, -1.4, np.nan], [2, 0.1, np.nan]]
)


def log_marginal(rows, y, matrices, variance, m0, s0):
    """The hyperparameters are [point, column]."""
    seen = ~np.isnan(y[rows])
    column = np.nonzero(seen)[1]
    covariance = s0[:, column, None] * matrices[:, column[:, None], column] * s0[:, None, column]
    covariance = covariance + variance[:, column, None] * np.eye(len(column))
    return log_gaussian(y[rows][seen] - m0[:, column], covariance)


def test_columns_in_unlike_units_grouped_by_what_is_missing():
    scale, shift = np.array([1, 50, 0.01]), np.array([0, -300, 2])
    y = Y * scale + shift
    base = {"variance": [0.5, 0.3, 0.9] * scale**2, "m0": shift, "s0": [1.5, 1, 0.7] * scale}
    table = dict(zip("abc", y.T, strict=True))
    data = bnp.read_table(table, value=list(table), group_by_missing=True)
    assert data.group_index.tolist() == [0, 1, 2, 3, 2]
    points = spread_over(rho=(stats.uniform(-1, 2), 3))
    matrices, log_weights = correlation_matrices(points["rho"], 3)
    marginal = partial(log_marginal, y=y, matrices=matrices, **{k: v[None] for k, v in base.items()})
    assert_posterior(bnp.Model(FINITE, MultivariateNormal(**base)), data, marginal, points, log_weights)


def test_random_hyperparameters():
    likelihood = MultivariateNormal(variance=Gamma(4, 5), m0=Normal(0.3, 0.5), s0=Uniform(0.6, 2), rho=-0.8)
    points = spread_over(
        variance=(stats.gamma(4, scale=1 / 5), 2),
        m0=(stats.norm(0.3, 0.5), 2),
        s0=(stats.uniform(0.6, 1.4), 2),
    )
    marginal = partial(log_marginal, y=Y[:, :2], matrices=np.array([[[1, -0.8], [-0.8, 1]]]), **points)
    assert_posterior(bnp.Model(DUSTY, likelihood), bnp.Dataset(Y[:, :2], [0, 0, 0, 1, 1]), marginal, points)


def test_many_columns():
    y = np.column_stack([Y, Y[::-1] / 2])
    base = {"variance": np.linspace(0.5, 2, 6), "m0": np.zeros(6), "s0": np.linspace(1.2, 0.6, 6)}
    matrices = correlation_matrices(np.full((1, 15), 0.3), 6)[0]
    marginal = partial(log_marginal, y=y, matrices=matrices, **{k: v[None] for k, v in base.items()})
    model = bnp.Model(DUSTY, MultivariateNormal(rho=0.3, **base))
    assert_posterior(model, bnp.Dataset(y), marginal, draws=1000)


def test_the_predictive_density_is_that_of_the_entries_present():
    state = {"variance": [0.5, 0.3, 0.9], "m0": [0, 1, -1], "s0": [1.5, 1, 0.7], "rho": [-0.6, 0.2, 0.4]}
    state = {name: np.array(values) for name, values in state.items()}
    hypers = {name: values[None] for name, values in state.items()}
    matrices = correlation_matrices(hypers.pop("rho"), 3)[0]
    expected = [log_marginal([row], Y, matrices, **hypers)[0] for row in range(len(Y))]
    np.testing.assert_allclose(MultivariateNormal().log_predictive(state, bnp.Dataset(Y)), expected)


@pytest.mark.parametrize(
    ("settings", "y", "reason"),
    [
        ({"m0": [0, 1]}, Y, "m0 must have a value for each column: 3, not 2"),
        ({"s0": [1, -1, 1]}, Y, "each entry of s0 must be positive"),
        ({"variance": []}, Y, "variance must have a value for each column"),
        ({}, Y[2:], "the column y3 has no values"),
    ],
)
def test_bad_input_is_refused(settings, y, reason):
    with pytest.raises(bnp.InputError, match=reason):
        bnp.sample(bnp.Model(likelihood=MultivariateNormal(**settings)), bnp.Dataset(y))
