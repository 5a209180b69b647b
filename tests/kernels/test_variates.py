"""Each random variate against SciPy's distribution function."""

import numpy as np
import pytest
from scipy import special, stats

from tests.kernels.probes import run

N = 50_001
FALSE_ALARM = 1e-6  # of one comparison
SHAPES = [1e-8, 1e-4, 0.03, 0.5, 1, 2.7, 40, 1e6]
EDGES = np.r_[0.001, 0.01, np.linspace(0.05, 0.95, 19), 0.99, 0.999]


def assert_uniform(u):
    """Cells rather than the largest gap, so that the tails count."""
    counts = np.bincount(np.searchsorted(EDGES, u), minlength=len(EDGES) + 1)
    assert np.isfinite(u).all()
    assert stats.chisquare(counts, len(u) * np.diff(EDGES, prepend=0, append=1)).pvalue > FALSE_ALARM


def assert_discrete(draws, law):
    """A draw is spread evenly over its step of the distribution function."""
    values, of_draw = np.unique(draws, return_inverse=True)
    high, low = law.cdf(values)[of_draw], law.cdf(values - 1)[of_draw]
    assert (high > low).all()
    assert_uniform(low + (high - low) * np.random.default_rng(0).random(len(draws)))


@pytest.mark.parametrize(
    ("key", "counter", "words"),
    [
        (0, (0, 0), (0x9D1C5EC6, 0x8BD50731)),
        (2**64 - 1, (2**32 - 1, 2**32 - 1), (0xFD36D048, 0x2D17272C)),
        (0x03707344_13198A2E, (0x243F6A88, 0x85A308D3), (0xBA3E4725, 0xF27D669E)),
    ],
)
def test_threefry_gives_the_known_answers(probe, key, counter, words):
    assert tuple(probe(name, *counter, key=key)[0] for name in ("first_word", "second_word")) == words


@pytest.mark.parametrize("name", ["uniform32", "first_uniform", "second_uniform", "uniform"])
def test_uniform(probe, name):
    u = probe(name, n=N)
    assert 0 < u.min() <= u.max() < 1
    assert_uniform(u)
    assert_uniform((u[:-1:2] - u[1::2]) % 1)  # neighbours are independent


@pytest.mark.parametrize(
    "names",
    [("uniform32", "child_uniform32"), ("first_uniform", "second_uniform"), ("uniform", "next_uniform")],
)
def test_streams_are_independent(probe, names):
    first, second = (probe(name, n=N) for name in names)
    assert_uniform((first - second) % 1)
    assert_uniform((first + second) % 1)


@pytest.mark.parametrize(
    ("name", "law"), [("normal32", stats.norm), ("normal", stats.norm), ("exponential", stats.expon)]
)
def test_variates_without_parameters(probe, name, law):
    assert_uniform(law.cdf(probe(name, n=N)))


@pytest.mark.parametrize("name", ["log_gamma_variate32", "log_of_gamma"])
def test_logarithm_of_gamma(probe, name):
    for shape in SHAPES:
        assert_uniform(stats.loggamma.cdf(probe(name, shape, n=N), shape))


def test_lanes_of_unlike_shapes(probe):
    shapes = 10 ** np.random.default_rng(0).uniform(-8, 4, N)
    assert_uniform(stats.loggamma.cdf(probe("log_gamma_variate32", shapes), shapes))


def test_a_shape_that_is_slightly_wrong_is_told(probe):
    with pytest.raises(AssertionError):
        assert_uniform(stats.loggamma.cdf(probe("log_gamma_variate32", 1e-8, n=N), 1.06e-8))


def test_shapes_without_a_law_end(probe):
    assert probe("log_gamma_variate32", [0, np.nan])[0] == np.float32(-1e30)
    assert np.isnan(probe("gamma", np.nan)[0])


def test_gamma(probe):
    for shape in (0.03, 0.999, 1, 40):
        assert_uniform(special.gammainc(shape, probe("gamma", shape, n=N)))


def test_logarithm_of_beta(probe):
    for a, b in [(0.05, 3), (1, 1), (2.5, 0.7), (3000, 20)]:
        assert_uniform(special.betainc(a, b, np.exp(probe("log_of_beta", a, b, n=N))))
    # The variate itself would underflow. With b = 1 its distribution function is x^a.
    assert_uniform(np.exp(1e-8 * probe("log_of_beta", 1e-8, 1, n=N)))


def assert_cosh_law(draws, order, z):
    """Against the density exp(order y - z cosh y), summed on a grid well past the draws."""
    y = np.linspace(draws.min() - 3 * draws.std(), draws.max() + 3 * draws.std(), 20_001)
    log_density = order * y - 2 * z * np.sinh(y / 2) ** 2
    density = np.exp(log_density - log_density.max())
    assert_uniform(np.interp(draws, y, (density.cumsum() - density / 2) / density.sum()))


def test_inverse_gaussians(probe):
    for shape in (1e-5, 0.7, 1e5):
        assert_cosh_law(probe("log_inverse_gaussian32", shape, n=N // 4), -0.5, shape)
    for order, z in [(0.5, 1e-6), (0.5, 1), (0.5, 1e12), (2.5, 4), (1e7, 30)]:
        assert_cosh_law(probe("log_generalised_inverse_gaussian", order, z, n=N // 4), order, z)


def test_poisson(probe):
    for mean in (0.01, 3.3, 30, 31, 5e6):
        assert_discrete(probe("poisson", mean, n=N), stats.poisson(mean))
    assert probe("poisson", [0, np.inf]).tolist() == [0, 2**30]


def test_binomial(probe):
    for trials, p in [(1, 0.3), (16, 0.9), (17, 0.5), (100_000, 0.002)]:
        assert_discrete(probe("binomial", trials, p, n=N // 4), stats.binom(trials, p))


def test_below(probe):
    assert_discrete(probe("below", 7, n=N), stats.randint(0, 7))


@pytest.mark.parametrize("name", ["uniform32", "normal32", "log_gamma_variate32", "second_uniform", "gamma"])
def test_a_variate_does_not_depend_on_the_target(probe, name):
    apart = ~np.isclose(probe(name, 0.7, n=1001), run("portable", name, 0.7, n=1001), 1e-4, 1e-4)
    assert apart.sum() <= 1  # rounding may tip a rejection
