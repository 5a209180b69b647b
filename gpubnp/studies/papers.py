"""The papers' scenarios, which a study file takes by `named = "..."`.

Each is a function of a random generator and of keyword settings, which the file may give or put in a grid.
"""

from collections.abc import Callable

import numpy as np

from gpubnp.studies.mixtures import Mixture, Simulated


def hmfm_experiment_3(rng: np.random.Generator, sizes: int = 30) -> Simulated:
    """Twelve groups that each take two or three of three components, and three groups with two others."""
    weights = np.zeros((15, 5))
    for row in weights[:12]:
        chosen = rng.choice(3, rng.integers(2, 4), replace=False)
        row[chosen] = np.where(chosen == 1, 2, 1)
    weights[12:, 3:] = 1
    return Mixture([-3, 0, 1, -1.5, 1.5], weights, sizes, variances=0.5)(rng)


NAMED: dict[str, Callable[..., Simulated]] = {"hmfm-experiment-3": hmfm_experiment_3}
