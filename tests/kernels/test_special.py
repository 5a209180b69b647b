"""Each elementary and special function against NumPy or SciPy, over the range in which it is used."""

import numpy as np
import pytest
from scipy import special

from tests.cuda.emulator import emulated_gpu
from tests.kernels.probes import run

N = 2001


def evenly(low, high):
    return np.linspace(low, high, N)


def by_ratio(low, high):
    return np.geomspace(low, high, N)


def softplus(x):
    return np.logaddexp(0, x)


NEAR_ZERO = np.r_[by_ratio(1e-30, 0.999), -by_ratio(1e-30, 0.999)]
GAMMA_POINTS = np.r_[by_ratio(1e-12, 1e12), evenly(0.5, 8)]
# The reference, the points, and the relative and absolute error allowed.
FUNCTIONS = {
    "exp32": (np.exp, evenly(-86, 87), 1e-5, 0),
    "fast_exp32": (np.exp, np.r_[evenly(-30, 0), -200, -1e30], 6e-6, 1e-37),
    "log32": (np.log, np.r_[by_ratio(1e-37, 1e38), evenly(0.5, 2)], 5e-7, 0),
    "log1p32": (np.log1p, np.r_[NEAR_ZERO, by_ratio(1, 1e37)], 5e-7, 0),
    "softplus32": (softplus, evenly(-80, 200), 1e-5, 0),
    "normal_quantile32": (special.ndtri, np.r_[by_ratio(2.0**-33, 0.5), evenly(0.01, 0.5)], 5e-6, 0),
    "exp": (np.exp, evenly(-707, 708), 1e-14, 0),
    "expm1": (np.expm1, np.r_[NEAR_ZERO, evenly(-50, 700)], 1e-13, 0),
    "log": (np.log, np.r_[by_ratio(1e-307, 1e308), evenly(0.5, 2)], 1e-14, 0),
    "log1p": (np.log1p, np.r_[NEAR_ZERO, by_ratio(1, 1e300)], 1e-14, 0),
    "softplus": (softplus, evenly(-700, 2000), 1e-14, 0),
    "log_gamma": (special.gammaln, GAMMA_POINTS, 1e-14, 1e-12),
    "scalar_log_gamma": (special.gammaln, GAMMA_POINTS, 1e-14, 1e-12),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_function_of_one_number(probe, name):
    reference, x, relative, absolute = FUNCTIONS[name]
    x = x.astype(np.float32).astype(float) if name.endswith("32") else x
    np.testing.assert_allclose(probe(name, x), reference(x), relative, absolute)


def test_log_add(probe):
    x, y = np.random.default_rng(0).normal(size=(2, N)) * by_ratio(1e-3, 1e4)
    x[:2], y[1:3] = -1e30, -1e30
    np.testing.assert_allclose(probe("log_add", x, y), np.logaddexp(x, y), 1e-14, 1e-15)


def test_log_rising(probe):
    x = by_ratio(1e-8, 1e4)
    for n in (0, 1, 2, 50):
        expected = np.log(x + np.arange(n)[:, None]).sum(axis=0)
        np.testing.assert_allclose(probe("log_rising", x, n), expected, 1e-11, 2e-12)


def test_the_lanes_of_a_warp_agree_on_a_maximum_despite_a_nan():
    with emulated_gpu():
        assert (run("cuda", "team_max", np.where(np.arange(32) == 5, np.nan, np.arange(32))) == 31).all()
