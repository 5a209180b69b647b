"""A likelihood's densities, its distribution functions and its simulator must describe one model."""

import numpy as np
import pytest
from scipy import integrate, stats

import gpubnp as bnp
from gpubnp.analysis.points import grid_data
from tests.support.enumeration import FALSE_ALARM

N = 4000
KINDS = [kind for kind in bnp.likelihoods.BY_NAME.values() if kind.support not in ("labels", "mixed")]

pytestmark = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)


def simulated(kind):
    """An atom for each row, in two groups; with the state, and what makes data of a grid in one of them."""
    data, state = kind().simulate(np.arange(N), np.arange(N) % 2, np.random.default_rng(3))
    column = 0 if data.y.ndim > 1 else None
    return data, state, lambda grid: grid_data(data, np.array([1]), np.asarray(grid), column)


def grid_for(kind):
    return {"counts": np.arange(30.0), "positive": np.geomspace(0.2, 5, 301)}.get(
        kind.support, np.linspace(-2, 2, 301)
    )


def test_distribution_functions_add_up_the_densities(kind):
    (_, state, at), grid = simulated(kind), grid_for(kind)
    few = {name: values[:5] if np.shape(values)[:1] == (N,) else values for name, values in state.items()}
    for log_density, cdf in (
        (kind().log_density, kind().cdf),
        (kind().log_predictive, kind().predictive_cdf),
    ):
        density, below = np.exp(log_density(few, at(grid))), cdf(few, at(grid))
        if kind.support == "counts":
            between = density[..., 1:].cumsum(axis=-1)
        else:
            between = integrate.cumulative_simpson(density, x=grid)
        assert between.max() > 0.01
        np.testing.assert_allclose(below[..., 1:] - below[..., :1], between, atol=1e-4)


def test_the_predictive_law_is_the_average_over_fresh_atoms(kind):
    _, state, at = simulated(kind)
    points = at(grid_for(kind)[:: 6 if kind.support == "counts" else 60])
    below = kind().cdf(state, points)
    error = stats.norm.isf(FALSE_ALARM / 12) * stats.sem(below) + 3 / N
    assert (abs(below.mean(axis=0) - kind().predictive_cdf(state, points)) < error).all()


def test_simulated_rows_follow_their_atoms(kind):
    """The probability integral transform of each row, under its own atom, is uniform."""
    labels, rng = np.arange(N) % 5, np.random.default_rng(3)
    data, state = kind().simulate(labels, np.arange(N) % 2, rng)
    if data.y.ndim > 1:
        data.y[:, 1:] = np.nan
    quantiles = kind().cdf(state, data)[labels, np.arange(N)]
    if kind.support == "counts":
        quantiles -= rng.random(N) * np.exp(kind().log_density(state, data)[labels, np.arange(N)])
    seen = ~np.isnan(data.y[:, 0]) if data.y.ndim > 1 else slice(None)
    assert stats.kstest(quantiles[seen], "uniform").pvalue > FALSE_ALARM
