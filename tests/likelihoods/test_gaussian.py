import numpy as np
import pytest
from scipy import stats

from gpubnp.likelihoods.gaussian import MANY_VALUES, normal_cdf


@pytest.mark.parametrize("size", [0, 9, MANY_VALUES])
def test_the_distribution_function_holds_far_into_the_tails(size):
    y, mean = np.linspace(-60, 60, size), np.array([[1.0], [np.nan], [-np.inf]])
    np.testing.assert_allclose(normal_cdf(y, mean, 4.0), stats.norm.cdf((y - mean) / 2), rtol=1e-11)
