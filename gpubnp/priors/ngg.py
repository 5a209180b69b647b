"""What the priors made of normalised generalised gamma processes share."""

import numpy as np
from scipy import special

from gpubnp.model.hyperparameters import Domain
from gpubnp.model.prior import Prior
from gpubnp.model.units import Scaling

DISCOUNT = Domain("at least 0 and below 1", 0, 1, 0, 1 - 1e-6, closed=(0,))


def typical_values(prior: Prior) -> dict[str, float]:
    """Each hyperparameter's value, or about the median of its hyperprior."""
    rng = np.random.default_rng(0)
    return {name: float(np.median(one.draw(rng, 31))) for name, one in prior.hypers(Scaling()).items()}


def typical_distinct(n: float, kappa: float, sigma: float) -> float:
    """Roughly how many atoms n draws from the process fall on."""
    mass = max(kappa, sigma, 1e-30)
    tilt = np.log1p(n / mass)
    return float(mass * tilt * special.exprel(sigma * tilt))


def typical_fresh(n: float, kappa: float, sigma: float, n_groups: int) -> float:
    """Those that 100 times the draws would add, up to `most_shared_jumps` in the kernels."""
    more = typical_distinct(100 * n, kappa, sigma) - typical_distinct(n, kappa, sigma)
    return min(more, 8192 + 8 * n, float(np.clip(2**20 / n_groups, 256, 32768)))


def draw_log_gamma(shape: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """Holds the variates of tiny shapes, which underflow unless kept as logarithms."""
    return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / max(shape, 1e-200)


def draw_partition(n: int, kappa: float, sigma: float, rng: np.random.Generator) -> np.ndarray:
    """The labels of n draws from the process, in order of first appearance, with no truncation."""
    return _emit(n, kappa, sigma, rng)[0]


def draw_with_mass(n: int, kappa: float, sigma: float, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Those labels, and the process's total mass before it is normalised.

    The jumps that appear after the first thousand or more add a gamma variate with their mean and variance.
    """
    labels, log_seen, tilt = _emit(n + 1000, kappa, sigma, rng)
    log_unseen = (
        draw_log_gamma(kappa * np.exp(sigma * tilt) / (1 - sigma), 1, rng)[0] + np.log1p(-sigma) - tilt
    )
    return labels[:n], float(np.exp(np.logaddexp(log_seen, log_unseen)))


def _emit(n: int, kappa: float, sigma: float, rng: np.random.Generator) -> tuple[np.ndarray, float, float]:
    """The labels; and of the first n atoms to appear, the log of their mass and log(1 + u) at the last.

    Let every jump emit draws at a rate equal to its size. Atoms then first appear at times u for which
    psi(u) is a unit Poisson process, and one that appears at u has the jump Gamma(1 - sigma) / (1 + u).
    """
    sigma = max(sigma, 1e-30)
    tilts = np.log1p(sigma / kappa * np.cumsum(rng.exponential(size=n + 1))) / sigma  # log(1 + u)
    log_totals = np.logaddexp.accumulate(draw_log_gamma(1 - sigma, n, rng) - tilts[:-1])
    log_waits = tilts[1:] + np.log(-np.expm1(-np.maximum(np.diff(tilts), 1e-300)))
    # Each atom's first draw, and the repeats of earlier atoms that come before the next one appears.
    draws = 1 + np.minimum(rng.poisson(np.exp(np.minimum(log_totals + log_waits, 40))), n)
    firsts = np.cumsum(draws) - draws
    firsts = firsts[firsts < n]
    latest = np.searchsorted(firsts, np.arange(n), side="right") - 1
    labels = np.searchsorted(log_totals, log_totals[latest] - rng.exponential(size=n))
    labels[firsts] = np.arange(len(firsts))
    return labels, log_totals[-1], tilts[-2]
