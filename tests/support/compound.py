"""Exact partition laws of normalised compound random measures, by quadrature over the jumps and over u."""

from functools import cache

import numpy as np
from scipy import special

STEP = 0.6  # of trapezoid rules on the log scale, whose error falls as exp(-2 pi^2 / STEP)
POSITION = np.arange(-150, 100, STEP)


def _cells(log_u, log_s, phi):
    """For a count n, (phi)_n p^n (1 - p)^phi at odds u s, as [u, s]."""
    x = np.asarray(log_u, float)[:, None] + log_s
    log_p, log_rest = special.log_expit(x), special.log_expit(-x)
    return cache(lambda n: special.poch(phi, n) * np.exp(np.maximum(n * log_p + phi * log_rest, -230)))


def _by_rows(law):
    """The law of counts as [cluster, group], whatever the clusters' order."""
    law = cache(law)
    return lambda counts: (
        law(tuple(sorted(map(tuple, counts.tolist())))) / special.gamma(counts.sum(0)).prod()
    )


def stable_law(sigma, phi):
    """For up to three groups. The first has u = 1, since the scale of u integrates to Gamma(K) / psi^K."""
    first, other = _cells([0], POSITION, phi), _cells(np.arange(-36, 36, STEP), POSITION, phi)
    intensity = np.exp(-sigma * POSITION)

    @cache
    def cluster(counts):
        weighted = first(counts[0]) * intensity
        if len(counts) > 1:
            weighted = weighted * other(counts[1])
        return weighted @ other(counts[2]).T if len(counts) == 3 else weighted.sum(axis=1)

    @cache
    def share(counts):
        # psi is homogeneous of degree sigma, so sigma psi is the sum of its derivatives in log u.
        singles = np.eye(len(counts), dtype=int).tolist()
        return sigma * cluster(counts) / sum(cluster(tuple(one)) for one in singles)

    def law(rows):
        integral = np.prod([share(row) for row in rows], axis=0).sum() * STEP ** (len(rows[0]) - 1)
        return special.gamma(len(rows)) / sigma * integral

    return _by_rows(law)


def beta_law(masses, phi):
    """For two groups, with a value for each of `masses`."""
    log_u, masses = np.arange(-9, 45, STEP), np.asarray(masses, float)
    cells = _cells(log_u, special.log_expit(POSITION), phi)
    intensity = STEP * special.expit(-POSITION) ** phi
    cluster = cache(lambda counts: cells(counts[0]) * intensity @ cells(counts[1]).T)
    psi = ((1 - cells(0)) @ intensity)[:, None] + cells(0) * intensity @ (1 - cells(0)).T
    no_others = np.exp(-masses[..., None] * psi.ravel())

    def law(rows):
        return (
            STEP**2
            * masses ** len(rows)
            * (no_others @ np.prod([cluster(row) for row in rows], axis=0).ravel())
        )

    return _by_rows(law)
