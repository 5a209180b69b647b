"""Exact results for priors whose hyperparameters are fixed. Any prior left out here is simulated."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special, stats

from gpubnp.model.prior import Prior
from gpubnp.model.units import Scaling

NEGLIGIBLE = 1e-14
# Past these, the recursions for the number of clusters take longer than simulation.
MOST_EXACT_ROWS, MOST_EXACT_RATE, MOST_EXACT_COMPONENTS = 5_000, 100, 200
EXACT_PHI = (0.1, 100)  # outside these, the quadrature for a compound prior needs too many nodes


def _fixed_values(prior: Prior) -> dict[str, Any] | None:
    hypers = prior.hypers(Scaling())
    if any(hyper.random for hyper in hypers.values()):
        return None
    return vars(prior) | {name: hyper.value for name, hyper in hypers.items()}


# ---- The chance that two observations share a cluster: within a group, and across two


def exact_ties(prior: Prior) -> tuple[float, float] | None:
    h = _fixed_values(prior)
    if h is None:
        return None
    match prior.name:
        case "hmfm":
            m, chance = _components(prior)
            return chance @ _finite_ties(m, h["gamma"], h["weights"]), chance @ (1 / m)
        case "hdp":
            return _hierarchy(1 / (1 + h["alpha"]), 1 / (1 + h["alpha0"]))
        case "stable_hcrv":
            return _hierarchy(1 - h["sigma"], 1 - h["sigma0"])
        case "hcrv" if not h["sigma"] and not h["sigma0"]:
            return _hierarchy(hcrv_table_tie(h["alpha"], h["alpha0"]), 1 / (1 + h["alpha0"]))
        case "hngg":
            return _hierarchy(_ngg_tie(h["kappa"], h["sigma"]), _ngg_tie(h["kappa0"], h["sigma0"]))
        case "pooled":
            return _hierarchy(0, _ngg_tie(h["kappa"], h["sigma"]))
        case "additive":
            return 1 / (1 + h["mass"]), _additive_hyper_tie(h["mass"], h["z"])
        case "corm" | "ncorm" if h.get("directing") != "beta" and EXACT_PHI[0] <= h["phi"] <= EXACT_PHI[1]:
            same = _dirichlet_tie(h["q"], h["beta"]) if prior.name == "ncorm" else 0
            return _nesting(same, 1 - h["sigma"], _compound_hyper_tie(h["sigma"], h["phi"]))
        case "cam":
            return _nesting(1 / (1 + h["alpha"]), 1 / (1 + h["beta"]), 1 / (1 + 2 * h["beta"]))
        case "fisan" | "fsan":
            same = 1 / (1 + h["alpha"]) if prior.name == "fisan" else _dirichlet_tie(h["q"], h["a"])
            return _nesting(same, _dirichlet_tie(h["components"], h["b"]), 1 / h["components"])
    return None


def _dirichlet_tie(size: int, shape: float) -> float:
    return (shape + 1) / (size * shape + 1)


def _nesting(same_distribution: float, tie: float, apart: float) -> tuple[float, float]:
    return tie, same_distribution * tie + (1 - same_distribution) * apart


def _hierarchy(same_table: float, same_dish: float) -> tuple[float, float]:
    return same_table + (1 - same_table) * same_dish, same_dish


def _components(prior: Any) -> tuple[np.ndarray, np.ndarray]:
    """The likely values of HMFM's M, and their probabilities."""
    if prior.table is not None:
        m, chance = prior.table
        return m[chance > NEGLIGIBLE], chance[chance > NEGLIGIBLE]
    lam = prior.lam
    m = np.arange(stats.poisson.ppf(NEGLIGIBLE, lam), stats.poisson.isf(NEGLIGIBLE, lam) + 2)
    return m + 1, stats.poisson.pmf(m, lam)


# E f(S) for a unit exponential S, by the trapezoid rule in log S: it copes with f on any scale.
_NODES = np.exp(np.arange(-60, 4, 0.25))
_WEIGHTS = 0.25 * _NODES * np.exp(-_NODES)


def _finite_ties(m: np.ndarray, gamma: float, weights: str) -> np.ndarray:
    """Within a group of HMFM, given each M."""
    if weights == "gamma":
        return (gamma + 1) / (gamma * m + 1)
    tilt = _NODES / m[:, None]
    return (tilt * (tilt + 2 * gamma) * (tilt + gamma + 1) / (2 * (tilt + gamma) ** 2)) @ _WEIGHTS


def hcrv_table_tie(alpha: float, alpha0: float) -> float:
    """E 1 / (1 + t) for t ~ Gamma(alpha0, 1 / alpha), which is E (1 + alpha S)^-alpha0."""
    return float(_WEIGHTS @ np.exp(-alpha0 * np.log1p(alpha * _NODES)))


def _ngg_tie(kappa: float, sigma: float, more: int = 1) -> float:
    """The chance that `more` draws all repeat a first: (1 - sigma)_more / more! E (U / (1 + U))^more.

    The Laplace exponent at U is a unit exponential.
    """
    log_tilt = np.log1p(sigma * _NODES / kappa) / sigma if sigma else _NODES / kappa
    return float(special.binom(more - sigma, more) * _WEIGHTS @ (-np.expm1(-log_tilt)) ** more)


def exact_triple_tie(prior: Prior) -> float | None:
    """The chance that two observations of one group and one of another all share a cluster."""
    h, ties = _fixed_values(prior), exact_ties(prior)
    if h is None or ties is None:
        return None
    match prior.name:
        case "hmfm":
            m, chance = _components(prior)
            return chance @ (_finite_ties(m, h["gamma"], h["weights"]) / m)
        case "pooled":
            return _ngg_tie(h["kappa"], h["sigma"], 2)
        case "hdp" | "hcrv" | "hngg" if ties[1] < 1:
            kappa0, sigma0 = (h["kappa0"], h["sigma0"]) if prior.name == "hngg" else (h["alpha0"], 0)
            same_table = (ties[0] - ties[1]) / (1 - ties[1])
            return same_table * ties[1] + (1 - same_table) * _ngg_tie(kappa0, sigma0, 2)
    return None


def _additive_hyper_tie(mass: float, z: float) -> float:
    """The double integral over (u1, u2), in the smaller log(1 + u) and its gap from the larger."""
    least, gap = _NODES[:, None] / (mass * (1 + z)), _NODES / (1 + mass)
    integrand = np.exp(-(2 + mass * (1 - z)) * np.log1p(-np.expm1(-least) * np.exp(-gap)))
    return 2 * (1 - z) / ((1 + z) * (1 + mass)) * float(_WEIGHTS @ integrand @ _WEIGHTS)


def _compound_hyper_tie(sigma: float, phi: float) -> float:
    """(1 - sigma) times the integral over t > 0 of E B (1 - B) L^(sigma - 2) / E L^sigma.

    B ~ Beta(phi, phi) is one group's share of an atom's two scores, and L = B + t (1 - B). The rules are
    trapezoids in logit B and log t.
    """
    reach, step = 30 / min(phi, 1), 0.5 / max(phi, 1) ** 0.5
    logit = np.arange(-reach, reach, step)
    log_b, log_rest = special.log_expit(logit), special.log_expit(-logit)
    log_t = np.arange(0.25, reach, 0.5)[:, None]  # t and 1 / t count alike
    log_l, log_chance = np.logaddexp(log_b, log_t + log_rest), phi * (log_b + log_rest)
    above = special.logsumexp(log_chance + log_t + log_b + log_rest + (sigma - 2) * log_l, axis=1)
    below = special.logsumexp(log_chance + sigma * log_l, axis=1)
    return (1 - sigma) * float(np.exp(above - below).sum())


# ---- The distribution of the number of clusters: over all groups, and within a group of each size


def has_exact_counts(prior: Prior, sizes: np.ndarray) -> bool:
    h, rates = _fixed_values(prior), {"hmfm": ["lam"], "hdp": ["alpha", "alpha0"]}.get(prior.name)
    if h is None or rates is None:
        return False
    if prior.name == "hmfm" and (
        h["weights"] != "gamma" or _components(prior)[0][-1] > MOST_EXACT_COMPONENTS
    ):
        return False
    return sizes.sum() <= MOST_EXACT_ROWS and all(h[name] <= MOST_EXACT_RATE for name in rates)


def exact_counts(prior: Prior, sizes: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    h = vars(prior)
    if prior.name == "hmfm":
        return _hmfm_counts(*_components(prior), h["gamma"], sizes.tolist())
    return _hdp_counts(h["alpha"], h["alpha0"], sizes.tolist())


def _urn(pmf: np.ndarray, n_draws: np.ndarray, chance_new: Callable[[int, np.ndarray], Any]) -> np.ndarray:
    """The pmf of a count (on the last axis) after a number of draws whose own pmf is `n_draws`.

    Draw i adds one to a count of k with the probability chance_new(i, k).
    """
    result = np.zeros_like(pmf)
    for i in range(n_draws.shape[-1]):
        result += n_draws[..., i, None] * pmf
        rising = pmf * chance_new(i, np.arange(pmf.shape[-1]))
        pmf = pmf - rising
        pmf[..., 1:] += rising[..., :-1]
        if rising[..., -1].max() > NEGLIGIBLE**2:
            pmf = np.concatenate([pmf, rising[..., -1:]], axis=-1)
            result = np.concatenate([result, np.zeros_like(result[..., -1:])], axis=-1)
    return result


def _exactly(n: int) -> np.ndarray:
    return np.eye(1, n + 1, n)[0]


def exact_tables(prior: Prior, sizes: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]] | None:
    """As `exact_counts`. The tables of `hdp` do not depend on its base."""
    if prior.name != "hdp" or prior.is_random("alpha"):
        return None
    alpha = vars(prior)["alpha"]
    is_quick = sizes.sum() <= MOST_EXACT_ROWS and alpha <= MOST_EXACT_RATE
    return _hdp_tables(alpha, sizes.tolist()) if is_quick else None


def _restaurant(concentration: float, customers: np.ndarray) -> np.ndarray:
    return _urn(np.ones(1), customers, lambda i, _: concentration / (concentration + i))


def _hdp_tables(alpha: float, sizes: list[int]) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    tables = {n: _restaurant(alpha, _exactly(n)) for n in set(sizes)}
    return reduce(np.convolve, (tables[n] for n in sizes)), tables


def _hmfm_counts(
    values: np.ndarray, chance: np.ndarray, gamma: float, sizes: list[int]
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Given M, a group fills a Pólya urn's number of components, chosen at random from the M."""
    m, total = values[:, None], np.ones((len(values), 1))
    within = {n: _urn(total, _exactly(n), lambda i, k: (m - k) * gamma / (m * gamma + i)) for n in set(sizes)}
    for n in sizes:
        total = _urn(total, within[n], lambda i, k: np.clip((m - k) / np.maximum(m - i, 1), 0, 1))
    return chance @ total, {n: chance @ pmf for n, pmf in within.items()}


def _hdp_counts(alpha: float, alpha0: float, sizes: list[int]) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The groups' tables add up, and are the customers of one more Chinese restaurant."""
    all_tables, tables = _hdp_tables(alpha, sizes)
    return _restaurant(alpha0, all_tables), {n: _restaurant(alpha0, pmf) for n, pmf in tables.items()}
