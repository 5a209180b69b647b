"""How far a group of a compound prior lies from the baseline."""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from gpubnp.checks import real_number
from gpubnp.elicitation.estimate import Estimate
from gpubnp.elicitation.simulation import as_model, generator
from gpubnp.errors import InputError
from gpubnp.model.prior import Prior
from gpubnp.model.units import Scaling
from gpubnp.specification import Model

DRAWS = 100_000  # of the hyperparameters, where they are random


def has_baseline_distance(prior: Prior) -> bool:
    return prior.name in ("corm", "ncorm") and getattr(prior, "directing", "stable") == "stable"


def _draws(prior: Prior, seed: int | None) -> list[np.ndarray]:
    """Of sigma and of phi."""
    if not has_baseline_distance(prior):
        raise InputError(f"the distance from the baseline is for ncorm and the stable corm, not {prior}")
    hypers, rng = prior.hypers(Scaling()), generator(seed)
    return [hypers[name].draw(rng, DRAWS if hypers[name].random else 1) for name in ("sigma", "phi")]


def _divergence(sigma: np.ndarray, phi: np.ndarray | float) -> np.ndarray:
    return np.log(special.poch(phi, sigma)) / sigma - special.digamma(phi)


def baseline_distance(prior: Model | Prior, *, seed: int | None = None) -> Estimate:
    """The expected Kullback-Leibler divergence KL(baseline, P_j), under `corm` or `ncorm`."""
    return Estimate.mean_of(_divergence(*_draws(as_model(prior).prior, seed)))


def from_distance(prior: Model | Prior, distance: float, *, seed: int | None = None) -> Prior:
    """This `corm` or `ncorm` with phi fixed, so that its `baseline_distance` is `distance`."""
    start = as_model(prior).prior
    sigma, domain = _draws(start, seed)[0], start.hyper_specs()["phi"].domain
    most, least = (_divergence(sigma, phi).mean() for phi in (domain.floor, domain.ceiling))
    if not least < real_number("distance", distance) < most:
        raise InputError(f"distance must be between {least:.2g} and {most:.3g}, not {distance:g}")
    phi = optimize.brentq(lambda phi: _divergence(sigma, phi).mean() - distance, domain.floor, domain.ceiling)
    return replace(start, **{"phi": phi})
