from functools import cache, reduce
from itertools import product

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.distributions import Beta, Gamma
from tests.support.enumeration import (
    BASE,
    GROUP,
    Y,
    assert_exact,
    clusters_log_marginal,
    counts_of,
    enumerate_posterior,
    quadrature,
)
from tests.support.ngg import assert_simulates, gibbs_weights, size_weights

NORMAL = bnp.likelihoods.Normal(**BASE)


def partition_law(kappa, sigma, kappa0, sigma0):
    """Sums over the tables of every group and cluster. `weigh(tables)` multiplies each term."""
    group_weights = cache(lambda n: gibbs_weights(n, kappa, sigma))
    base_weights = cache(lambda n: gibbs_weights(n, kappa0, sigma0))

    @cache
    def stirling(n, h):
        if not 0 < h <= n:
            return float(n == h)
        return (n - 1 - sigma * h) * stirling(n - 1, h) + stirling(n - 1, h - 1)

    @cache
    def of_counts(rows, weigh):
        counts, total = np.array(rows), 0
        for cells in product(*(range(min(n, 1), n + 1) for n in counts.flat)):
            tables = np.reshape(cells, counts.shape)
            factors = list(map(stirling, counts.flat, cells))
            factors += [
                group_weights(n)[..., h - 1] for n, h in zip(counts.sum(0), tables.sum(0), strict=True)
            ]
            base = base_weights(tables.sum())[..., len(rows) - 1] * size_weights(tables.sum(1), sigma0)
            total = total + reduce(np.multiply, factors) * base * (weigh(tables) if weigh else 1)
        return total

    return lambda labels, group=GROUP, weigh=None: of_counts(
        tuple(sorted(map(tuple, counts_of(labels, group)))), weigh
    )


def first_groups_tables(tables):
    return tables[:, 0].sum()


def posterior(hypers, log_weights=0.0, grids=None):
    law = partition_law(**hypers)
    exact = enumerate_posterior(
        len(Y), lambda c: np.log(law(c)) + log_weights + clusters_log_marginal(c), grids
    )
    weights = np.exp(log_weights)
    tables = [
        np.sum(law(c, weigh=first_groups_tables) * weights) / np.sum(law(c) * weights) for c in exact.labels
    ]
    exact.means["n_tables"] = exact.probabilities @ tables
    return exact


@pytest.mark.parametrize(
    "values", [(1.5, 0, 2, 0), (2, 0.15, 0.3, 0.6), (0.1, 0.7, 3, 0.1), (30, 0.01, 1, 0.3)]
)
def test_fixed_hyperparameters(values):
    hypers = dict(zip(("kappa", "sigma", "kappa0", "sigma0"), values, strict=True))
    assert_exact(bnp.Model(bnp.priors.HNGG(**hypers), NORMAL), posterior(hypers))


def test_random_hyperparameters():
    kappa, sigma = (Gamma(3, 3), stats.gamma(3, scale=1 / 3)), (Beta(2, 4), stats.beta(2, 4))
    laws = {"kappa": kappa, "sigma": sigma, "kappa0": kappa, "sigma0": sigma}
    points, weights = zip(*(quadrature(frozen, 8) for _, frozen in laws.values()), strict=True)
    grids = dict(zip(laws, np.ix_(*points), strict=True))
    prior = bnp.priors.HNGG(**{name: law for name, (law, _) in laws.items()})
    assert_exact(bnp.Model(prior, NORMAL), posterior(grids, sum(np.ix_(*weights)), grids))


def test_simulated_partitions_have_the_exact_law():
    hypers = {"kappa": 1, "sigma": 0.3, "kappa0": 1.5, "sigma0": 0.2}
    assert_simulates(bnp.priors.HNGG(**hypers), partition_law(**hypers), sizes=(3, 2))
