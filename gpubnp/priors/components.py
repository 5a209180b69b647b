"""The laws of HMFM's number of components other than the Poisson, each as a table."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gpubnp import distributions
from gpubnp.checks import real_number, whole_number
from gpubnp.distributions import BetaNegativeBinomial, Distribution
from gpubnp.errors import InputError, located

MOST_COMPONENTS = 10_000
MOST_CUT_OFF = 0.1  # of a long tail's mass

# A number, the probabilities of 1, 2, ... components, or the law of one fewer than their number.
Components = int | Sequence[float] | BetaNegativeBinomial | Mapping[str, Any]
Law = int | tuple[float, ...] | BetaNegativeBinomial


def checked(value: object) -> Law:
    if isinstance(value, Mapping):
        with located("components"):
            value = distributions.from_dict(value)
    if isinstance(value, BetaNegativeBinomial):
        if (beyond := 1 - np.exp(_long_tail(value)).sum()) > MOST_CUT_OFF:
            raise InputError(
                f"components must be at most {MOST_COMPONENTS:,}, and {beyond:.0%} of this law is not"
            )
        return value
    if isinstance(value, Distribution):
        kinds = "a number, a list of probabilities or a beta_negative_binomial"
        raise InputError(f"components must be {kinds}, not {value.name}")
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple):
        return whole_number("components", value, 1, MOST_COMPONENTS)
    if len(value) > MOST_COMPONENTS:
        raise InputError(f"components takes up to {MOST_COMPONENTS:,} probabilities, not {len(value):,}")
    chances = tuple(real_number("each probability of components", chance) for chance in value)
    if min(chances, default=0) < 0 or not 0.99 <= round(sum(chances), 9) <= 1.01:
        raise InputError(
            "a list for components has the probabilities of 1, 2, … components, "
            "so none may be negative and they must sum to 1"
        )
    return chances


@lru_cache(32)
def log_chances(law: Law) -> tuple[int, np.ndarray]:
    """The least number that it allows, and the log probabilities from that one to the greatest."""
    if isinstance(law, int):
        return law, np.zeros(1)
    with np.errstate(divide="ignore"):
        logs = _long_tail(law) if isinstance(law, BetaNegativeBinomial) else np.log(law)
    first, last = np.flatnonzero(np.isfinite(logs))[[0, -1]]
    return int(first) + 1, logs[first : last + 1] - np.logaddexp.reduce(logs)


def _long_tail(law: BetaNegativeBinomial) -> np.ndarray:
    (r, a, b), x = law.arguments, np.arange(MOST_COMPONENTS - 1)
    if not all(1e-6 <= argument <= 1e6 for argument in law.arguments):
        raise InputError(f"the r, a and b of {law.name} must lie between 1e-06 and 1e+06")
    at_zero = math.lgamma(a + r) + math.lgamma(a + b) - math.lgamma(a) - math.lgamma(a + r + b)
    return np.cumsum(np.append(at_zero, np.log((r + x) * (b + x) / ((1 + x) * (a + r + b + x)))))
