"""R-hat, effective sample sizes and Monte Carlo error of draws given as [chain, draw].

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and localization:
an improved R-hat for assessing convergence of MCMC", and are tested against ArviZ.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache
from math import prod
from statistics import NormalDist

import numpy as np

FEWEST_DRAWS = 4  # with fewer, every diagnostic is NaN
STACK_DRAWS = 1 << 15  # of the quantities that are worked on together, so that they stay in the cache


@lru_cache(maxsize=2)
def _normal_scores(n: int) -> np.ndarray:
    """At the ranks 1, 1.5, 2, ..., n, since ties share the mean of their ranks."""
    shares = (np.arange(n) / 2 + 5 / 8) / (n + 1 / 4)
    lower = np.fromiter(map(NormalDist().inv_cdf, shares.tolist()), float, n)
    return np.concatenate([lower, -lower[-2::-1]])


def _rank_normalised(x: np.ndarray) -> np.ndarray:
    flat, scores = x.ravel(), _normal_scores(x.size)
    if x.dtype.kind == "i" and (offsets := x - flat.min()).max() < x.size:
        counts = np.bincount(offsets.ravel())
        return scores[2 * counts.cumsum() - counts - 1].take(offsets)
    order = np.argsort(flat)
    ordered = flat[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    result = np.empty(x.size)
    result[order] = np.repeat(scores[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return result.reshape(x.shape)


def _rhat(x: np.ndarray) -> float:
    if not np.ptp(x, axis=1).any():
        return np.inf if np.ptp(x) else np.nan
    n, within = x.shape[1], x.var(axis=1, ddof=1).mean()
    return float(np.sqrt(x.mean(axis=1).var(ddof=1) / within + (n - 1) / n))


def _ess(x: np.ndarray) -> float:
    return float(_ess_of_each(x[None])[0]) if np.ptp(x) else float(x.size)


def _ess_of_each(x: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence, for [quantity, chain, draw]. None may be constant."""
    each, n, size = np.arange(len(x)), x.shape[2], x[0].size
    means, spread = x.mean(axis=2, keepdims=True), np.ptp(x, axis=(1, 2), keepdims=True)
    length = min(odd << (2 * n // odd).bit_length() for odd in (1, 3, 5))  # past 2 n, and quick to transform
    spectrum = np.fft.rfft(((x - means) / spread).astype(np.float32), length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=float)
    covariance = np.fft.irfft(power, length)[:, :n] / n
    variance = covariance[:, :1]
    rho = 1 - (variance * n / (n - 1) - covariance) / (variance + (means / spread).var(axis=1, ddof=1))
    rho[:, 0] = 1
    n_pairs = max(1, (n - 1) // 2)
    pairs = rho[:, : 2 * n_pairs : 2] + rho[:, 1 : 2 * n_pairs : 2]
    kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    last = kept.sum(axis=1)
    spare = np.maximum(rho[each, 2 * last], np.where(pairs[each, last] >= 0, -np.inf, 0))
    tau = 2 * (np.minimum.accumulate(pairs[:, :-1], axis=1) * kept).sum(axis=1) - 1 + spare
    return size / np.maximum(tau, 1 / np.log10(size))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, draws.shape[1] - half :]])


def bulk_ess_of_counts(counts: Sequence[np.ndarray]) -> np.ndarray:
    """`Convergence.ess_bulk` of each, taken together."""
    alike, found = defaultdict[tuple[int, ...], dict[int, np.ndarray]](dict), np.full(len(counts), np.nan)
    for i, draws in enumerate(counts):
        if draws.shape[1] >= FEWEST_DRAWS and ((split := _halves(draws)) != split[0, 0]).any():
            alike[split.shape][i] = split
    for shape, same in alike.items():
        order, step = list(same), max(1, STACK_DRAWS // prod(shape))
        for some in (order[first : first + step] for first in range(0, len(order), step)):
            found[some] = _ess_of_each(np.array([_rank_normalised(same[i]) for i in some]))
    return found


class Convergence:
    """Each chain is split in two, so that a drift shows even with one chain."""

    def __init__(self, draws: np.ndarray) -> None:
        self.draws = draws.astype(np.int64 if draws.dtype.kind in "iub" else float, copy=False)
        self._usable = draws.shape[1] >= FEWEST_DRAWS and bool(np.isfinite(draws).all())
        self._split = _halves(self.draws)

    @cached_property
    def _scores(self) -> np.ndarray:
        return _rank_normalised(self._split)

    @cached_property
    def rhat(self) -> float:
        """NaN if the quantity never moves, and infinite if chains sit at different values."""
        if not self._usable:
            return np.nan
        folded = np.abs(2 * self._split - (2 * np.median(self._split)).astype(self._split.dtype))
        return float(np.fmax(_rhat(self._scores), _rhat(_rank_normalised(folded))))

    @cached_property
    def ess_bulk(self) -> float:
        """NaN if the quantity never moves."""
        return _ess(self._scores) if self._usable and np.ptp(self._split) else np.nan

    @cached_property
    def ess_least(self) -> float:
        """The bulk ESS; or that of a count's mean if less, since ranks hide its rare long excursions."""
        is_count = self.draws.dtype.kind == "i" and not np.isnan(self.ess_bulk)
        return min(self.ess_bulk, _ess(1.0 * self._split)) if is_count else self.ess_bulk

    @property
    def ess_tail(self) -> float:
        if not self._usable or not np.ptp(self._split):
            return np.nan
        return min(_ess(1.0 * (self._split <= cut)) for cut in np.quantile(self.draws, [0.05, 0.95]))

    @property
    def mcse(self) -> float:
        """The Monte Carlo standard error of the mean."""
        return float(self.draws.std(ddof=1) / np.sqrt(_ess(self._split))) if self._usable else np.nan
