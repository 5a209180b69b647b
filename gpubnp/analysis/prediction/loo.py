"""Leave-one-out predictive densities by Pareto-smoothed importance sampling.

The method is that of Vehtari, Simpson, Gelman, Yao and Gabry, "Pareto smoothed importance sampling".
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gpubnp.analysis.prediction.ordinates import Ordinates
from gpubnp.analysis.states import States

FEWEST_IN_TAIL = 5
PRIOR_SHAPE, PRIOR_WEIGHT = 0.5, 10  # the fitted k is drawn a little towards this
WIDEST_RATIO = 700  # in logarithms; float64 holds no smaller weight


class Loo(NamedTuple):
    """The arrays have a value for each row."""

    elpd: np.ndarray  # the log density of the row given all others
    pareto_k: np.ndarray
    ordinates: Ordinates  # from the same pass over the states
    most_k: float  # past which so many states do not give a reliable `elpd`

    @property
    def n_high(self) -> int:
        return int(np.count_nonzero(self.pareto_k > self.most_k))


def standard_error(terms: np.ndarray) -> float:
    """Of their sum."""
    return float(np.sqrt(len(terms) * terms.var()))


def loo_of(states: States) -> Loo:
    plan = states.trace.plan
    found = np.empty((5, plan.layout.n_rows))
    for rows, part in states.row_blocks(plan.data):
        logs = np.array(part.log_mixture(rows).T, float, order="C")
        means = [sign * (special.logsumexp(sign * logs, axis=1) - np.log(len(states))) for sign in (1, -1)]
        found[:, rows.numbers] = *psis_loo(logs), *means, logs.var(axis=1, ddof=int(len(states) > 1))
    return Loo(found[0], found[1], Ordinates(*found[2:]), min(0.7, 1 - 1 / np.log10(max(len(states), 2))))


def psis_loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elpd and k, from [row, state]. The states are taken as independent."""
    logs = np.sort(log_likelihood)[:, ::-1]  # by rising weight
    n_states = logs.shape[1]
    log_weights = logs[:, -1:] - logs
    shape, length = np.full(len(logs), np.inf), int(np.ceil(min(n_states / 5, 3 * np.sqrt(n_states))))
    if length >= FEWEST_IN_TAIL:
        cutoff = np.exp(np.maximum(log_weights[:, -length - 1, None], -WIDEST_RATIO))
        excess = np.exp(log_weights[:, -length:]) - cutoff
        shape[excess[:, -1] == 0] = 0  # equal weights have no tail
        fitted = excess[:, int(length / 4 + 0.5) - 1] > 0
        k, scale = _generalised_pareto(excess[fitted])
        log_tail = -np.log1p(-(np.arange(length) + 0.5) / length)
        smoothed = cutoff[fitted] + scale[:, None] * log_tail * special.exprel(k[:, None] * log_tail)
        log_weights[fitted, -length:], shape[fitted] = np.minimum(np.log(smoothed), 0), k
    elpd = special.logsumexp(log_weights + logs, axis=1) - special.logsumexp(log_weights, axis=1)
    return elpd, shape


def _generalised_pareto(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale of each sorted row, by Zhang and Stephens's average over a grid of -k / scale."""
    n = x.shape[1]
    size = 30 + int(np.sqrt(n))
    steps = 1 - np.sqrt(size / (np.arange(size)[:, None] + 0.5))
    grid = 1 / x[:, -1] + steps / (3 * x[:, int(n / 4 + 0.5) - 1])
    shapes = np.array([np.log1p(-theta[:, None] * x).mean(axis=1) for theta in grid])
    chances = special.softmax(n * (np.log(-grid / shapes) - shapes - 1), axis=0)
    theta = (chances * grid).sum(axis=0)
    k = np.log1p(-theta[:, None] * x).mean(axis=1)
    return (n * k + PRIOR_WEIGHT * PRIOR_SHAPE) / (n + PRIOR_WEIGHT), -k / theta
