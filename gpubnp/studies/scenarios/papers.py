"""The papers' scenarios, which a study file takes by `named = "..."`.

Each is a function of a random generator and of keyword settings, which the file may give or put in a grid.
The papers are cited in docs/reproductions.md.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpubnp.checks import real_number
from gpubnp.errors import refuse_unknown
from gpubnp.studies.scenarios.mixtures import Mixture, Simulated

_CORM_MEANS = {"high": [6, 10, 15, 20, 0, 3], "low": [4, 6.66, 10, 13.33, 0, 2]}
_NCORM_MEANS = {"high": [0, 3, 6, 10, 15], "low": [0, 2, 4, 6.66, 10]}


def hmfm_experiment_1(rng: np.random.Generator, sizes: Any = 300) -> Simulated:
    """Two groups share a component, which a wider one masks in the second."""
    return Mixture([-3, 0, 1.75], [[0.5, 0.5, 0], [0, 0.2, 0.8]], sizes, variances=[0.1, 0.5, 1.5])(rng)


def hmfm_experiment_2(rng: np.random.Generator, sizes: Any = 50) -> Simulated:
    """Two groups with a component each, which overlap."""
    return Mixture([0, 1], np.eye(2), sizes, variances=1)(rng)


def hmfm_experiment_3(rng: np.random.Generator, sizes: Any = 30) -> Simulated:
    """Twelve groups that each take two or three of three components, and three groups with two others."""
    weights = np.zeros((15, 5))
    for row in weights[:12]:
        chosen = rng.choice(3, rng.integers(2, 4), replace=False)
        row[chosen] = np.where(chosen == 1, 2, 1)
    weights[12:, 3:] = 1
    return Mixture([-3, 0, 1, -1.5, 1.5], weights, sizes, variances=0.5)(rng)


def corm_appendix_g(rng: np.random.Generator, separation: str = "high", sizes: Any = 50) -> Simulated:
    """Six groups, each with two to four of six components."""
    refuse_unknown("separation", [separation], _CORM_MEANS)
    weights = [
        [2, 1, 1, 0, 0, 0],
        [0, 1, 2, 1, 0, 0],
        [1, 1, 0, 0, 0, 0],
        [0, 0, 1, 1, 1, 2],
        [0, 0, 1, 0, 1, 0],
        [1, 1, 1, 0, 1, 0],
    ]
    return Mixture(_CORM_MEANS[separation], weights, sizes, variances=0.6)(rng)


def ncorm_section_5(
    rng: np.random.Generator, separation: str = "high", copies: Any = (3, 2, 1), sizes: Any = 100
) -> Simulated:
    """Three mixtures of five components; `copies` groups follow each."""
    refuse_unknown("separation", [separation], _NCORM_MEANS)
    weights = [[2, 1, 0, 1, 0], [1, 0, 1, 0, 0], [2, 1, 0, 1, 1]]
    return Mixture(_NCORM_MEANS[separation], weights, sizes, variances=0.6, copies=copies)(rng)


def furbi_section_6(rng: np.random.Generator, second_mean: float = -10, sizes: Any = (20, 100)) -> Simulated:
    """A small group about 10, and a large one about another mean."""
    second_mean = real_number("second_mean", second_mean)
    if second_mean == 10:  # then the truth is one cluster
        return Mixture([10], [[1], [1]], sizes, variances=1)(rng)
    return Mixture([10, second_mean], np.eye(2), sizes, variances=1)(rng)


def hngg_section_4(rng: np.random.Generator, sizes: Any = 100) -> Simulated:
    """Two groups share a component, which is common in the first and rare in the second."""
    return Mixture([-3, 0, 1], [[0.2, 0.8, 0], [0, 0.1, 0.9]], sizes, variances=[0.1, 0.5, 1.5])(rng)


def hcrv_section_6(rng: np.random.Generator, sizes: Any = 10) -> Simulated:
    """Three groups of Poisson counts."""
    return Mixture([2, 3, 4], np.eye(3), sizes, family="poisson")(rng)


NAMED: dict[str, Callable[..., Simulated]] = {
    "hmfm-experiment-1": hmfm_experiment_1,
    "hmfm-experiment-2": hmfm_experiment_2,
    "hmfm-experiment-3": hmfm_experiment_3,
    "corm-appendix-g": corm_appendix_g,
    "ncorm-section-5": ncorm_section_5,
    "furbi-section-6": furbi_section_6,
    "hngg-section-4": hngg_section_4,
    "hcrv-section-6": hcrv_section_6,
}
