import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.likelihoods import LogNormal, Normal
from tests.support.enumeration import BASE, GROUP, Y, normal_log_marginal
from tests.support.marginals import DUSTY, assert_posterior


def test_the_hyperparameters_are_those_of_the_logarithms():
    model, data = bnp.Model(DUSTY, LogNormal(**BASE)), bnp.Dataset(np.exp(Y[:5]), GROUP[:5])
    assert_posterior(model, data, lambda rows: normal_log_marginal(Y[rows], **BASE))


def test_results_are_on_the_scale_of_y():
    y, grid = np.exp(Y), np.array([0.2, 1, 6])
    own, of_logs = (
        bnp.sample(bnp.Model(DUSTY, likelihood), bnp.Dataset(values, GROUP), draws=50, seed=1, workers=1)
        for likelihood, values in ((LogNormal(), y), (Normal(), np.log(y)))
    )
    expected = of_logs.density(np.log(grid))["mean"] / np.tile(grid, 3)
    np.testing.assert_allclose(own.density(grid)["mean"], expected, rtol=1e-5)
    np.testing.assert_allclose(own.exceedance(grid)["mean"], of_logs.exceedance(np.log(grid))["mean"], 1e-5)
    assert own.criteria()["lpml"] == pytest.approx(of_logs.criteria()["lpml"] - Y.sum(), abs=1e-3)


@pytest.mark.parametrize("value", [0, -2.5])
def test_a_value_with_no_logarithm_is_refused(value):
    with pytest.raises(bnp.InputError, match=f"lognormal needs positive values, but index 2 has {value}"):
        bnp.sample(bnp.Model(likelihood=LogNormal()), bnp.Dataset([3, 1, value]))
