"""The common atoms model (kernels/priors/nested/cam.cu)."""

from dataclasses import dataclass

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.distributions import Gamma
from gpubnp.model.hyperparameters import Domain, HyperValue, hyper
from gpubnp.model.units import Scaling
from gpubnp.priors.nested import CONCENTRATION, Nested

# A sweep breaks about beta log(rows) sticks.
STICK_MASS = Domain("positive", 0, np.inf, 1e-6, 1e3)


@dataclass(frozen=True, kw_only=True, repr=False)
class CAM(Nested):
    """Groups follow distributions with GEM(alpha) chances, and those weigh common atoms by GEM(beta)."""

    alpha: HyperValue = hyper(Gamma(1, 1), CONCENTRATION)
    beta: HyperValue = hyper(Gamma(1, 1), STICK_MASS)

    name, kernel, has_dust = "cam", "cam", True

    def typical_atoms(self, layout: Layout) -> float:
        beta = self.hypers(Scaling())["beta"].value
        return beta * (5 + np.log(layout.n_rows)) if isinstance(beta, float) else 0

    def _draw_atoms(self, size: int, drawn: dict[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """On the scale of -log(the rest), rows are unit exponentials and the breaks a Poisson process."""
        gaps = np.diff(np.sort(rng.exponential(size=size)), prepend=0)
        return rng.permutation(rng.poisson(drawn["beta"] * gaps).cumsum())
