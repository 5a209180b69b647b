"""`stable_hcrv`, and `hcrv` with a discount. test_hdp.py has `hcrv` without one."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp.distributions import Gamma, Uniform
from gpubnp.priors import HCRV, StableHCRV
from gpubnp.samplers.moves import base_moves
from tests.support.enumeration import (
    BASE,
    Y,
    assert_exact,
    clusters_log_marginal,
    counts_of,
    enumerate_posterior,
    quadrature,
)
from tests.support.ngg import assert_simulates, size_weights

NORMAL, GROUP = bnp.likelihoods.Normal(**BASE), np.array([0, 0, 0, 1, 1])
DATA = bnp.Dataset(Y[:5], GROUP)
DUST = 0.003  # the dust leaves out the ties between rows that take it
STEP = 0.25
TILT = np.exp(np.arange(-12, 7, STEP))


def over_tables(sigma, sigma0, weight):
    """The partition's law, from weight(each group's tables, clusters), which holds all but the products."""

    @cache
    def stirling(n, h):
        if not 0 < h <= n:
            return float(n == h)
        return (n - 1 - sigma * h) * stirling(n - 1, h) + stirling(n - 1, h - 1)

    def law(labels, group=GROUP):
        counts, total = counts_of(labels, group), 0
        for cells in product(*(range(min(n, 1), n + 1) for n in counts.flat)):
            tables = np.reshape(cells, counts.shape)
            term = weight(tuple(tables.sum(axis=0)), len(counts)) * size_weights(tables.sum(axis=1), sigma0)
            for n, h in zip(counts.flat, cells, strict=True):
                term = term * stirling(n, h)
            total = total + term
        return total

    return law


def stable_law(sigma, sigma0):
    def level(n, h, index):
        return index ** (h - 1) * special.gamma(h) / special.gamma(n)

    return over_tables(
        sigma, sigma0, lambda h, k: level(3, h[0], sigma) * level(2, h[1], sigma) * level(sum(h), k, sigma0)
    )


def generalised_law(alpha, alpha0, sigma, sigma0, times_concentration=False):
    """For groups of 3 and 2 rows, by a trapezoid rule in both log(log(1 + u_j))."""
    a, a0, s, s0 = (np.asarray(x, float)[..., None, None] for x in (alpha, alpha0, sigma, sigma0))
    tilts = TILT[:, None], TILT
    base_tilt = np.log1p(a * sum(t * special.exprel(np.minimum(s * t, 300)) for t in tilts))
    common = -a0 * base_tilt * special.exprel(s0 * base_tilt) - np.log(2)
    for n, t in zip((3, 2), tilts, strict=True):
        common = common + np.log(STEP * t) + (n - 1) * np.log(-np.expm1(-t))

    @cache
    def weight(h, k):
        of_groups = sum(h_j * (np.log(a) + np.minimum(s * t, 300)) for h_j, t in zip(h, tilts, strict=True))
        terms = np.exp(common + of_groups + k * np.log(a0) + (s0 * k - sum(h)) * base_tilt)
        if times_concentration:
            terms = terms * a * (sum(h) - s0 * k + a0 * np.exp(s0 * base_tilt)) * np.exp(-base_tilt)
        return terms.sum(axis=(-2, -1))

    return over_tables(sigma, sigma0, weight)


def assert_posterior(kind, **settings):
    """Each setting is a number, or a hyperprior and SciPy's form of it."""
    random = {name: quadrature(law[1], 9) for name, law in settings.items() if isinstance(law, tuple)}
    grids = dict(zip(random, np.ix_(*(points for points, _ in random.values())), strict=True))
    weights = np.exp(sum(np.ix_(*(log_weights for _, log_weights in random.values()))))
    law = (generalised_law if kind is HCRV else stable_law)(**settings | grids)
    exact = enumerate_posterior(
        5, lambda c: np.log(law(c) * weights) + clusters_log_marginal(c, DATA.y), grids
    )
    if kind is HCRV:
        weighed = generalised_law(**settings | grids, times_concentration=True)
        means = [np.sum(weighed(c) * weights) / np.sum(law(c) * weights) for c in exact.labels]
        exact.means["concentration"] = exact.probabilities @ means
    prior = kind(**{name: law[0] if name in random else law for name, law in settings.items()})
    assert_exact(bnp.Model(prior, NORMAL), exact, DATA, DUST, draws=1500)


MASS, INDEX = (Gamma(6, 4), stats.gamma(6, scale=1 / 4)), (Uniform(0.15, 0.55), stats.uniform(0.15, 0.4))


@pytest.mark.parametrize(
    "values", [(1.5, 2, 0.5, 0), (2, 2, 0, 0.5), (MASS, 1.5, 0.3, INDEX), (1, MASS, INDEX, 0.2)]
)
def test_generalised_gamma(values):
    assert_posterior(HCRV, **dict(zip(("alpha", "alpha0", "sigma", "sigma0"), values, strict=True)))


def test_stable():
    assert_posterior(StableHCRV, sigma=INDEX, sigma0=INDEX)


@pytest.mark.parametrize("kind", [HCRV, StableHCRV])
def test_splits_and_mergers_keep_the_posterior(kind, monkeypatch):
    monkeypatch.setattr(base_moves, "EVERY_ON_FEW_ROWS", 2)
    monkeypatch.setattr(base_moves, "ATTEMPTS", 4)
    assert_posterior(kind, sigma=0.5, sigma0=0.3, **({"alpha": 1, "alpha0": 1.5} if kind is HCRV else {}))


def test_simulated_partitions_have_the_exact_law():
    assert_simulates(StableHCRV(sigma=0.6, sigma0=0.5), stable_law(0.6, 0.5), (3, 2), 2000)
    hypers = {"alpha": 2, "alpha0": 0.5, "sigma": 0.2, "sigma0": 0.4}
    assert_simulates(HCRV(**hypers), generalised_law(**hypers), (3, 2), 2000)


@pytest.mark.parametrize(
    "prior",
    [
        StableHCRV(sigma=1e-3, sigma0=1e-3),
        StableHCRV(sigma=0.999, sigma0=0.999),
        HCRV(alpha=1e-12, alpha0=1e-12, sigma=0.9),
        HCRV(alpha=1e-12, alpha0=1e-12, sigma0=0.01),
        HCRV(alpha=1e6, alpha0=1e6, sigma=0.01, sigma0=0.9),
    ],
    ids=repr,
)
def test_extreme_hyperparameters_give_finite_weights(prior):
    fit = bnp.sample(bnp.Model(prior, NORMAL), DATA, chains=1, warmup=30, draws=3, seed=1, workers=1)
    states = fit.to_datatree()["states"]
    total = np.exp(states["log_weights"]).sum("atom") + np.exp(states["log_dust"])
    np.testing.assert_allclose(total, 1, atol=1e-3)


def test_without_a_discount_nothing_changes():
    """A stored fit is told from another by its hyperpriors, and earlier ones name no discount."""
    fits = [
        bnp.sample(bnp.Model(prior, NORMAL), DATA, draws=20, seed=1, workers=1)
        for prior in (HCRV(), HCRV(sigma=0, sigma0=0))
    ]
    assert fits[0].to_datatree()["posterior"].equals(fits[1].to_datatree()["posterior"])
    assert fits[0]._trace.hyperpriors["prior"] == {"alpha": 2, "alpha0": 1}


def test_the_exact_sampler_refuses_a_discount():
    model = bnp.Model(HCRV(sigma0=0.2), bnp.likelihoods.Observed())
    with pytest.raises(bnp.InputError, match="needs sigma = sigma0 = 0"):
        bnp.sample(model, DATA, sampler="exact")
