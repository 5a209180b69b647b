"""The HDP's probability of a matrix of counts, by summing over the tables."""

from functools import cache, reduce

import numpy as np
from scipy import special

from tests.support.enumeration import log_rising, log_sum


def _log_product(first, second):
    product = np.full(len(first) + len(second) - 1, -np.inf)
    for power, term in enumerate(second):
        part = slice(power, power + len(first))
        product[part] = np.logaddexp(product[part], first + term)
    return product


@cache
def _log_stirling(n):
    """The coefficients of (x)_n / x."""
    return reduce(_log_product, [np.log([i, 1.0]) for i in range(1, n)], np.zeros(1))


def log_counts_prior(counts, t, alpha0):
    """Of one partition with these [cluster, group] counts. `t` and `alpha0` broadcast."""
    by_tables = np.zeros(1)
    for row in counts:
        ways = reduce(_log_product, [_log_stirling(n) for n in row if n])
        by_tables = _log_product(by_tables, ways + special.gammaln((row > 0).sum() + np.arange(len(ways))))
    tables = (counts > 0).sum() + np.arange(len(by_tables))
    t, alpha0 = np.asarray(t, float), np.asarray(alpha0, float)
    terms = by_tables + tables * np.log(t[..., None]) - log_rising(alpha0[..., None], tables)
    return (
        len(counts) * np.log(alpha0) + log_sum(terms, -1) - sum(log_rising(t, n) for n in counts.sum(axis=0))
    )
