"""Moments of the masses P_j(A) that two groups give to one set of atoms."""

import math

import numpy as np
from scipy import special

from gpubnp.checks import real_number, whole_number
from gpubnp.elicitation.closed_forms import exact_ties, exact_triple_tie
from gpubnp.elicitation.estimate import Estimate
from gpubnp.elicitation.simulation import MOST_DRAWS, as_model, generator, occupied_cells
from gpubnp.elicitation.ties import PROBE_SIZE, dependence
from gpubnp.errors import InputError
from gpubnp.likelihoods.correlated_normal import GroupCoordinates
from gpubnp.model.correlation import CorrelationHyper
from gpubnp.model.hyperparameters import Hyper
from gpubnp.model.prior import Prior
from gpubnp.model.units import Scaling
from gpubnp.specification import Model

BASE_DRAWS = 20_000
FAR = 40  # standard deviations, which stand for infinity
LEAST_MASS = 1e-12  # of a set, and of its complement


def coskewness(
    model: Model | Prior, mass: float, *, draws: int | None = None, seed: int | None = None
) -> Estimate:
    """E (P_j(A) - mass)² (P_l(A) - mass) / (Var P_j(A) sd P_l(A)), for a set A of this base `mass`."""
    model, rng = as_model(model), generator(seed)
    if not 0 < real_number("mass", mass) < 1:
        raise InputError(f"mass must be between 0 and 1, not {mass:g}")
    if isinstance(model.likelihood, GroupCoordinates):
        raise InputError(
            f"the coskewness is for groups that share their atoms, unlike {model.likelihood.name}'s"
        )
    of_set = (1 - 2 * mass) / math.sqrt(mass * (1 - mass))
    if draws is None and (ties := exact_ties(model.prior)) and (triple := exact_triple_tie(model.prior)):
        return Estimate(float(of_set * triple / ties[0] ** 1.5))
    cells = occupied_cells(model.prior, np.full(2, PROBE_SIZE), 2000 if draws is None else draws, rng)
    pairs, triples = np.transpose([_tied_shares(*cell) for cell in cells])
    if not (tie := pairs.mean()):
        return Estimate(math.nan)
    # Each draw's effect on the ratio, by the delta method.
    return Estimate.mean_of(of_set * (triples - 1.5 * triples.mean() * (pairs / tie - 1)) / tie**1.5)


def _tied_shares(group: np.ndarray, cluster: np.ndarray, count: np.ndarray) -> tuple[float, float]:
    """Of the pairs within a group, and of those pairs with a row of the other group."""
    counts = np.array([np.bincount(cluster, count * (group == j)) for j in (0, 1)])
    pairs = counts * (counts - 1) / (2 * PROBE_SIZE * (PROBE_SIZE - 1))
    return float(pairs.sum()), float((pairs * counts[::-1]).sum()) / PROBE_SIZE


def set_correlation(
    model: Model | Prior,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    draws: int | None = None,
    seed: int | None = None,
) -> Estimate:
    """Of P_1(A) and P_2(A), where A has the atoms whose mean lies between `low` and `high`.

    Under a FuRBI likelihood it depends on the set, and may be negative. It is given the base measure, and
    averaged over that measure's hyperpriors.
    """
    model = as_model(model)
    ends = [
        end if end in (-math.inf, math.inf) else real_number(name, end)
        for name, end in (("low", low), ("high", high))
    ]
    if not low < high or np.isinf(ends).all():
        raise InputError(f"the set needs low below high, and one of them finite, not {low:g} and {high:g}")
    of_weights, of_atoms = dependence(model.prior, draws=draws, seed=seed), Estimate(1.0)
    if isinstance(model.likelihood, GroupCoordinates):
        size = whole_number(
            "draws", BASE_DRAWS if draws is None else min(draws, 10 * BASE_DRAWS), 2, MOST_DRAWS
        )
        rng = generator(seed).spawn(1)[0]  # apart from the weights' draws
        of_atoms = Estimate.mean_of(_indicator_correlations(model.likelihood, low, high, size, rng))
    ratio, error = of_weights.correlation, of_weights.errors.get("correlation", 0.0)
    return Estimate(ratio * of_atoms.value, math.hypot(error * of_atoms.value, ratio * of_atoms.error))


def _indicator_correlations(
    likelihood: GroupCoordinates, low: float, high: float, size: int, rng: np.random.Generator
) -> np.ndarray:
    """(G_0(A x A) - p²) / (p (1 - p)): one figure where it is exact, and otherwise draws with that mean."""

    def values(hyper: Hyper) -> np.ndarray:
        if isinstance(hyper, CorrelationHyper) and hyper.entries:
            return np.array(hyper.entries[:1])
        return Hyper(hyper.value, hyper.low, hyper.high).draw(rng, size if hyper.random else 1)

    h = {name: values(hyper) for name, hyper in likelihood.hypers(Scaling()).items() if name != "sd"}
    shifts = np.array([low - h["m0"], high - h["m0"]])
    if "s0" in h:
        first = second = shifts / h["s0"]
        below, above = special.ndtr(first), special.ndtr(-first)
    else:  # a mean is t, and normal given its own variance
        first, second = (
            shifts * np.sqrt(h["k0"] * np.maximum(rng.gamma(h["a0"], size=size), 1e-200) / h["b0"])
            for _ in range(2)
        )
        t = shifts * np.sqrt(h["k0"] * h["a0"] / h["b0"])
        below, above = special.stdtr(2 * h["a0"], t), special.stdtr(2 * h["a0"], -t)
    variance = (below[1] - below[0]) * (below[0] + above[1])
    if variance.min() < LEAST_MASS:
        raise InputError("the base measure gives that set next to no mass, or next to all; move low or high")
    corners = (
        (-1) ** (i + j) * _orthant_covariance(first[i], second[j], h["rho"]) for i, j in np.ndindex(2, 2)
    )
    return sum(corners) / variance


def _orthant_covariance(a: np.ndarray, b: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """P(X < a, Y < b) - P(X < a) P(Y < b) for standard normals, as an integral over arcsin rho."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    a, b, end = np.clip(a, -FAR, FAR), np.clip(b, -FAR, FAR), np.arcsin(rho)
    angle = (nodes[:, None] + 1) / 2 * end
    height = np.exp(-(a * a + b * b - 2 * a * b * np.sin(angle)) / (2 * np.cos(angle) ** 2))
    return end / (4 * np.pi) * (weights @ height)
