"""Priors from what a user can state."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize, special

from gpubnp import priors
from gpubnp.checks import real_number, whole_number
from gpubnp.distributions import Gamma, ScaledGamma
from gpubnp.elicitation.closed_forms import has_exact_counts, hcrv_table_tie
from gpubnp.elicitation.clusters import CountLaw, cluster_counts
from gpubnp.elicitation.simulation import Sizes, as_model, checked_sizes, generator
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.model.prior import Prior
from gpubnp.model.units import Scaling
from gpubnp.specification import Model

# The first of these that a prior has is what most directly sets its number of clusters.
_RICHNESS = ("lam", "alpha0", "kappa0", "kappa", "mass", "sigma0", "sigma", "beta", "b")
_SEARCH_DRAWS, _FINAL_DRAWS = 200, 1500


def _between(name: str, value: float, low: float, high: float = np.inf) -> float:
    if not low < real_number(name, value) < high:
        bounds = f"above {low:,}" if high == np.inf else f"between {low:,} and {high:,}"
        raise InputError(f"{name} must be {bounds}, not {value:g}")
    return float(value)


def from_components(lambda0: float, variance: float, gamma0: float, *, groups: int = 1) -> Prior:
    """The HMFM whose lam has the mean `lambda0` and this `variance`, and whose gamma_j lie about `gamma0`.

    `groups` divides the shape of gamma_j's prior, as in the paper. With many groups that degenerates.
    """
    lambda0, gamma0 = _between("lambda0", lambda0, 0), _between("gamma0", gamma0, 0)
    rate = lambda0 / _between("variance", variance, 0)
    shape = lambda0 * rate / whole_number("groups", groups, 1)
    return _named("hmfm", lam=Gamma(lambda0 * rate, rate), gamma=ScaledGamma(shape, shape / gamma0 / lambda0))


def from_moments(name: str, variance: float, correlation: float) -> Prior:
    """The named hierarchy with Var P_j(A) = variance P_0(A) (1 - P_0(A)) and this correlation of groups."""
    if name not in ("hcrv", "stable_hcrv", "hdp"):
        raise InputError(f"a variance and a correlation settle hcrv, stable_hcrv or hdp, not {name}")
    same_dish = _between("variance", variance, 0, 1) * _between("correlation", correlation, 0, 1)
    alpha0, same_table = 1 / same_dish - 1, (variance - same_dish) / (1 - same_dish)
    if name == "stable_hcrv":
        return _named(name, sigma=1 - same_table, sigma0=1 - same_dish)
    if name == "hdp":
        return _named(name, alpha=1 / same_table - 1, alpha0=alpha0)

    def excess(log_alpha: float) -> float:
        return hcrv_table_tie(np.exp(log_alpha), alpha0) - same_table

    if not excess(-30) > 0 > excess(30):
        raise InputError(f"no hcrv has the variance {variance:g} with the correlation {correlation:g}")
    return _named(name, alpha=np.exp(optimize.brentq(excess, -30, 30)), alpha0=alpha0)


def _named(name: str, **hypers: object) -> Prior:
    prior = priors.BY_NAME[name](**hypers)
    prior.hypers(Scaling())  # refuses values that the kernels cannot hold
    return prior


def from_clusters(
    prior: Model | Prior,
    expected: float,
    sizes: Sizes,
    *,
    solve_for: str | None = None,
    seed: int | None = None,
) -> Prior:
    """This prior with one hyperparameter fixed, so that these groups have `expected` clusters in all.

    Where the expectation is simulated, it is met to within the error of a few thousand draws.
    """
    start, counts, rng = as_model(prior).prior, checked_sizes(sizes), generator(seed)
    expected = _between("the expected number of clusters", expected, 1, int(counts.sum()))
    names = [name for name in start.hyper_specs() if name != start.unused]
    name = solve_for or next((name for name in _RICHNESS if name in names), names[0])
    refuse_unknown(f"{start.name} hyperparameter", [name], names)
    domain = start.hyper_specs()[name].domain
    is_share = domain.high <= 1
    value_at = special.expit if is_share else np.exp
    reach = (-7.0, 3.0) if is_share else (-9.0, min(9.0, np.log(domain.ceiling) - 1))

    def prior_at(x: float) -> Prior:
        return replace(start, **{name: float(value_at(x))})

    @cache
    def count_at(x: float, draws: int | None = None) -> CountLaw:
        return cluster_counts(prior_at(x), counts, draws=draws, seed=int(rng.integers(2**63))).total

    def excess(x: float, draws: int = _SEARCH_DRAWS) -> float:
        return count_at(x, None if has_exact_counts(prior_at(x), counts) else draws).mean - expected

    low, high = _bracket(excess, *reach)
    if low == high:
        found = f"{excess(low) + expected:.3g} at {name} = {value_at(low):.3g}"
        raise InputError(f"{name} alone cannot give {expected:g} clusters: the search ended with {found}")
    if has_exact_counts(prior_at(high), counts):
        return prior_at(optimize.brentq(excess, low, high, xtol=1e-8))
    return prior_at(_noisy_root(excess, low, high))


def _bracket(excess: Callable[[float], float], least: float, most: float) -> tuple[float, float]:
    """Unit steps from 0 until a rising function changes sign. Gives the bound twice if it never does."""
    x, step = 0.0, -1.0 if excess(0.0) > 0 else 1.0
    while least <= x + step <= most:
        if excess(x + step) * step >= 0:
            return min(x, x + step), max(x, x + step)
        x += step
    return x, x


def _noisy_root(excess: Callable[[float, int], float], low: float, high: float) -> float:
    """Newton steps with the bracket's slope. Averaging their results averages the noise."""
    below, above = excess(low, _SEARCH_DRAWS), excess(high, _SEARCH_DRAWS)
    slope = (above - below) / (high - low)
    x = low - below / slope
    for draws, weight in ((_SEARCH_DRAWS * 2, 1), (_FINAL_DRAWS, 1), (_FINAL_DRAWS, 0.5)):
        x = float(np.clip(x - weight * excess(x, draws) / slope, low - 0.5, high + 0.5))
    return x
