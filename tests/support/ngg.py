"""Exact partition laws of normalised generalised gamma processes, and a test of `Prior.simulate`."""

import numpy as np
from scipy import special, stats

from tests.support.enumeration import FALSE_ALARM, partitions

STEP = 0.1
LOG_TILT = np.arange(-16, 9, STEP)


def gibbs_weights(n, kappa, sigma):
    """V(n, K) for K = 1, ..., n along a new last axis: the partition's law is V prod (1 - sigma)_(e - 1)."""
    kappa, sigma = (np.asarray(x, float)[..., None, None] for x in (kappa, sigma))
    t, k = np.exp(LOG_TILT), np.arange(1, n + 1)[:, None]
    psi = kappa * t * special.exprel(np.minimum(sigma * t, 600))
    terms = LOG_TILT + (n - 1) * np.log(-np.expm1(-t)) + k * (np.log(kappa) + sigma * t) - psi
    return STEP * np.exp(terms).sum(axis=-1) / special.gamma(n)


def size_weights(sizes, sigma):
    return np.prod([special.poch(1 - sigma, size - 1) for size in sizes], axis=0)


def assert_simulates(prior, probability, sizes=(2, 2, 1), draws=4000):
    """A chi-squared test over all partitions; `probability(labels, group)` is the exact law."""
    rng, group = np.random.default_rng(1), np.repeat(np.arange(len(sizes)), sizes)
    every = partitions(len(group))
    expected = draws * np.array([probability(labels, group) for labels in every])
    assert abs(expected.sum() / draws - 1) < 1e-3
    seen = dict.fromkeys(map(tuple, every), 0)
    for _ in range(draws):
        labels = prior.simulate(np.array(sizes), rng)[0].tolist()
        assert set(labels) == set(range(max(labels) + 1))
        order = list(dict.fromkeys(labels))
        seen[tuple(map(order.index, labels))] += 1
    observed, possible = np.array(list(seen.values())), expected > 0
    assert not observed[~possible].any()
    statistic = ((observed - expected)[possible] ** 2 / expected[possible]).sum()
    assert stats.chi2.sf(statistic, possible.sum() - 1) > FALSE_ALARM
