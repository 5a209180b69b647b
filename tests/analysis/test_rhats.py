import numpy as np

from gpubnp.analysis.diagnostics.convergence import Convergence, bulk_ess_of_counts
from gpubnp.analysis.diagnostics.rhats import rhats
from tests.analysis.test_convergence import series

KINDS = ("independent", "slow", "alternating", "counts", "tied", "apart", "spreads")


def test_each_equals_that_of_a_summary():
    found = [series(kind, *shape) for kind in KINDS for shape in [(4, 1000), (2, 301), (3, 24), (1, 5)]]
    np.testing.assert_allclose(rhats(found), [Convergence(draws).rhat for draws in found], 1e-12)


def test_draws_that_are_still_few_or_not_finite():
    apart, spoilt = np.repeat([[0.1], [0.3], [0.7]], 50, axis=1), series("slow", 2, 9)
    spoilt[1, 4] = np.inf  # which lies in neither half
    found = rhats([np.full((4, 50), 3), apart, np.arange(6.0).reshape(2, 3), spoilt])
    np.testing.assert_array_equal(found, [np.nan, np.inf, np.nan, np.nan])


def test_the_ess_of_counts_is_the_same_together_as_alone():
    rng = np.random.default_rng(0)
    shapes = [(4, 1000), (2, 21), (1, 4), (2, 3)] * 12
    counts = [np.abs(rng.integers(-1, 2, shape).cumsum(axis=1) % (2 + i)) for i, shape in enumerate(shapes)]
    counts.append(np.full((2, 21), 3))
    np.testing.assert_array_equal(bulk_ess_of_counts(counts), [Convergence(x).ess_bulk for x in counts])
