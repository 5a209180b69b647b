"""R-hat, effective sample sizes and Monte Carlo error of draws given as [chain, draw].

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and localization:
an improved R-hat for assessing convergence of MCMC", and are tested against ArviZ.
"""

from functools import cached_property, lru_cache
from statistics import NormalDist

import numpy as np

FEWEST_DRAWS = 4  # with fewer, every diagnostic is NaN


@lru_cache(maxsize=2)
def _normal_scores(n: int) -> np.ndarray:
    """At the ranks 1, 1.5, 2, ..., n, since ties share the mean of their ranks."""
    shares = (np.arange(n) / 2 + 5 / 8) / (n + 1 / 4)
    lower = np.fromiter(map(NormalDist().inv_cdf, shares.tolist()), float, n)
    return np.concatenate([lower, -lower[-2::-1]])


def _rank_normalised(x: np.ndarray) -> np.ndarray:
    flat, scores = x.ravel(), _normal_scores(x.size)
    if x.dtype.kind == "i" and np.ptp(flat) < x.size:
        offsets = x - flat.min()
        counts = np.bincount(offsets.ravel())
        return scores[2 * np.cumsum(counts) - counts - 1][offsets]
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
    """By Geyer's initial monotone sequence."""
    if (spread := x.max() - x.min()) == 0:
        return float(x.size)
    n, means = x.shape[1], x.mean(axis=1)
    length = min(odd << (2 * n // odd).bit_length() for odd in (1, 3, 5))  # past 2 n, and quick to transform
    spectrum = np.fft.rfft(((x - means[:, None]) / spread).astype(np.float32), length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0, dtype=float)
    covariance = np.fft.irfft(power, length)[:n] / n
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + (means / spread).var(ddof=1))
    rho[0] = 1
    pairs = rho[: 2 * max(1, (n - 1) // 2)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1], 0) <= 0))
    spare = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0)
    tau = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + spare
    return float(x.size / max(tau, 1 / np.log10(x.size)))


class Convergence:
    """Each chain is split in two, so that a drift shows even with one chain."""

    def __init__(self, draws: np.ndarray) -> None:
        self.draws = draws.astype(np.int64 if draws.dtype.kind in "iub" else float, copy=False)
        half = draws.shape[1] // 2
        self._usable = draws.shape[1] >= FEWEST_DRAWS and bool(np.isfinite(draws).all())
        self._split = np.concatenate([self.draws[:, :half], self.draws[:, draws.shape[1] - half :]])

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
