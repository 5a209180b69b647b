"""The posterior of (log t, log alpha, log alpha0) given observed labels, with the tables summed out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gpubnp.distributions import Gamma, InverseGamma, LogNormal
from gpubnp.model.hyperparameters import Hyper

NEGLIGIBLE = 40  # as a logarithm
TERMS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Posterior:
    """Under `hdp`, t is alpha, and the first axis is not used."""

    is_hcrv: bool
    alpha: Hyper
    alpha0: Hyper
    n_values: int
    least_tables: int
    log_stirling: np.ndarray  # by the number of extra tables
    sizes: np.ndarray  # the groups' distinct sizes
    repeats: np.ndarray  # and how many groups have each

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """A box that leaves out under e^-50 of the mass."""
        alpha, alpha0 = (
            (h.low, h.high) if h.random else (h.value, h.value) for h in (self.alpha, self.alpha0)
        )
        log_t = (0.0, 0.0)
        if self.is_hcrv:
            # The slope in log t is at most alpha0 + n - t / alpha, and this much where t is all but zero.
            slope = alpha0[0] + (self.least_tables - self.repeats.sum())
            log_t = (-80 - 50 / slope, np.log(alpha[1] * (2 * (alpha0[1] + self.sizes @ self.repeats) + 200)))
        low, high = np.array([log_t, np.log(np.array(alpha)), np.log(np.array(alpha0))]).T
        return low, high

    # `Candidate::log_density` in the kernel is the sum of these two, constants included.

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        pairs, pair_of_point = np.unique(points[:, self._t_axis] + 1j * points[:, 2], return_inverse=True)
        log_t, log_alpha0, d = pairs.real, pairs.imag, self.repeats.sum()
        t, alpha0 = np.exp(log_t), np.exp(log_alpha0)

        def log_term(extra: np.ndarray, pair: np.ndarray) -> np.ndarray:
            return (
                self.log_stirling[extra]
                + extra * log_t[pair]
                - gammaln(alpha0[pair] + self.least_tables + extra)
            )

        total = _log_sums(log_term, len(t), len(self.log_stirling)) + gammaln(alpha0) + d * gammaln(t + 1)
        for n, repeats in zip(self.sizes, self.repeats, strict=True):
            total -= repeats * gammaln(t + n)
        return (total + (self.least_tables - d) * log_t + self.n_values * log_alpha0)[pair_of_point]

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        total = _log_prior(self.alpha, points[:, 1]) + _log_prior(self.alpha0, points[:, 2])
        if self.is_hcrv:
            log_ratio, alpha0 = points[:, 0] - points[:, 1], np.exp(points[:, 2])
            total += alpha0 * log_ratio - np.exp(log_ratio) - gammaln(alpha0)
        return total

    @property
    def _t_axis(self) -> int:
        return 0 if self.is_hcrv else 1

    def likelihood_bends(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The sum over the tables bends no more than its terms do."""
        bends, least, most, axis = np.zeros_like(low), np.exp(low), np.exp(high), self._t_axis
        for n, repeats in zip(self.sizes, self.repeats, strict=True):
            bends[:, axis] += repeats * _rising_bend(least[:, axis], most[:, axis], n)
        bends[:, 2] = _rising_bend(least[:, 2], most[:, 2], self.sizes @ self.repeats)
        return bends

    def prior_bends(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        bends, least, most = np.zeros_like(low), np.exp(low), np.exp(high)
        bends[:, 1] = _prior_bend(self.alpha, least[:, 1], most[:, 1])
        bends[:, 2] = _prior_bend(self.alpha0, least[:, 2], most[:, 2])
        if self.is_hcrv:
            bends[:, :2] += np.exp(high[:, :1] - low[:, 1:2])
            bends[:, 2] += most[:, 2] * np.maximum(1 + np.log1p(most[:, 2]) + high[:, 1] - low[:, 0], 0)
        return bends

    def log_prior_bound(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Each factor at its own highest."""
        total = _log_prior(self.alpha, np.clip(_prior_mode(self.alpha), low[:, 1], high[:, 1]))
        total += _log_prior(self.alpha0, np.clip(_prior_mode(self.alpha0), low[:, 2], high[:, 2]))
        if self.is_hcrv:
            # With x = log(t / (alpha alpha0)): alpha0 (1 + x - e^x), and a part that rises with alpha0.
            x = np.clip(0, low[:, 0] - high[:, 1:].sum(axis=1), high[:, 0] - low[:, 1:].sum(axis=1))
            most = np.exp(high[:, 2])
            total += np.exp(low[:, 2]) * (x - np.expm1(x)) + most * (high[:, 2] - 1) - gammaln(most)
        return total


def _rising_bend(least: np.ndarray, most: np.ndarray, n: float) -> np.ndarray:
    """Bounds the second derivative of log (x)_n in log x, which is the sum of x i / (x + i)^2 over i < n."""
    least, most = np.maximum(least, 1e-100), np.maximum(most, 1e-100)
    return np.minimum(most * np.log1p((n - 1) / most), n * (n - 1.0) / 2 / least)


def _log_prior(hyper: Hyper, log_x: np.ndarray) -> np.ndarray:
    match hyper.value:
        case Gamma(shape, rate):
            return shape * log_x - rate * np.exp(log_x)
        case InverseGamma(shape, scale):
            return -shape * log_x - scale * np.exp(-log_x)
        case LogNormal(mean, sd):
            return -0.5 * ((log_x - mean) / sd) ** 2
    return log_x * hyper.random


def _prior_mode(hyper: Hyper) -> float:
    match hyper.value:
        case Gamma(shape, rate):
            return np.log(shape / rate)
        case InverseGamma(shape, scale):
            return np.log(scale / shape)
        case LogNormal(mean, _):
            return mean
    return np.inf


def _prior_bend(hyper: Hyper, least: np.ndarray, most: np.ndarray) -> np.ndarray | float:
    match hyper.value:
        case Gamma(_, rate):
            return rate * most
        case InverseGamma(_, scale):
            return scale / least
        case LogNormal(_, sd):
            return sd**-2
    return 0.0


def _first_where(low: np.ndarray, end: np.ndarray, holds: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Many bisections at once."""
    while (is_open := low < end).any():
        middle = np.where(is_open, (low + end) // 2, 0)
        found = holds(middle)
        low, end = np.where(is_open & ~found, middle + 1, low), np.where(is_open & found, middle, end)
    return low


def _log_sums(
    log_term: Callable[[np.ndarray, np.ndarray], np.ndarray], n_sums: int, length: int
) -> np.ndarray:
    """log_term(i, s) is term i of sum s, and is concave in i. Only the terms that matter are computed."""
    every, zero = np.arange(n_sums), np.zeros(n_sums, int)
    mode = _first_where(zero, zero + length - 1, lambda i: log_term(i + 1, every) <= log_term(i, every))
    top = log_term(mode, every)
    begin = _first_where(zero, mode, lambda i: log_term(i, every) > top - NEGLIGIBLE)
    widths = _first_where(mode + 1, zero + length, lambda i: log_term(i, every) <= top - NEGLIGIBLE) - begin
    for sums in np.array_split(every, min(n_sums, 1 + widths.sum() // TERMS_AT_ONCE)):
        starts, owner = np.cumsum(widths[sums]) - widths[sums], np.repeat(sums, widths[sums])
        index = np.arange(len(owner)) + np.repeat(begin[sums] - starts, widths[sums])
        top[sums] += np.log(np.add.reduceat(np.exp(log_term(index, owner) - top[owner]), starts))
    return top
