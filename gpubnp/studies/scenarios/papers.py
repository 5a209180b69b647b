"""The papers' scenarios, which a study file takes by `named = "..."`.

Each is a function of a random generator and of keyword settings, which the file may give or put in a grid.
The papers are cited in docs/reproductions.md.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpubnp.checks import real_number, whole_number
from gpubnp.data.dataset import Dataset
from gpubnp.data.labels import missingness
from gpubnp.errors import refuse_unknown
from gpubnp.studies.scenarios.mixtures import Mixture, Simulated, counts, group_numbers

_CORM_MEANS = {"high": [6, 10, 15, 20, 0, 3], "low": [4, 6.66, 10, 13.33, 0, 2]}
_NCORM_MEANS = {"high": [0, 3, 6, 10, 15], "low": [0, 2, 4, 6.66, 10]}
# The FuRBI paper only plots these. They are what its authors' script draws, less their mean.
_FURBI_MEANS = np.array([[0.97, -1.18, 2.35], [-0.11, 0.68, -1.74], [-2.4, -0.08, -0.11], [1.54, 0.59, -0.5]])
# By mechanism and cluster, the chance of a gap in each column; in the third, only if the others have none.
_FURBI_GAPS = np.array(
    [
        [[0.181, 0.181, 0.181]] * 4,
        [[1, 0, 0], [0, 0, 0], [0, 0, 1], [0, 0, 0]],
        [[0.283, 0.283, 1]] * 4,
        [[0.8, 0, 1], [0, 0.8, 1], [0.2, 0.2, 1], [0.2, 0.2, 1]],
    ]
)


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


def furbi_three_groups(rng: np.random.Generator, third_mean: float = 0, sizes: Any = 20) -> Simulated:
    """Groups about 10, about -10, and about another mean."""
    means, own = np.unique([10, -10, real_number("third_mean", third_mean)], return_inverse=True)
    return Mixture(means, np.eye(len(means))[own], sizes, variances=1)(rng)


def furbi_missing(rng: np.random.Generator, mechanism: int = 1, sizes: Any = 250) -> Simulated:
    """Four clusters, of `sizes` rows, in three columns with gaps. The groups are the patterns of gaps."""
    chances = _FURBI_GAPS[whole_number("mechanism", mechanism, 1, len(_FURBI_GAPS)) - 1]
    labels = group_numbers(counts("sizes", sizes, len(_FURBI_MEANS), "cluster")) - 1
    y = rng.normal(_FURBI_MEANS[labels])
    gaps = rng.random(y.shape) < chances[labels]
    gaps[:, 2] &= ~gaps[:, :2].any(axis=1)
    y[gaps] = np.nan
    columns = ["y1", "y2", "y3"]
    patterns = missingness(y, columns)
    return Dataset(y, patterns.names[patterns.codes], columns=columns), {"labels": labels}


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
    "furbi-three-groups": furbi_three_groups,
    "furbi-missing": furbi_missing,
    "hngg-section-4": hngg_section_4,
    "hcrv-section-6": hcrv_section_6,
}
