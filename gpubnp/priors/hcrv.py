"""The normalised gamma-gamma hierarchical completely random vector (kernels/priors/hdp.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.model.hyperparameters import HyperValue, hyper
from gpubnp.priors.hdp import CONCENTRATION, HDP


@dataclass(frozen=True, kw_only=True, repr=False)
class HCRV(HDP):
    """The HDP whose groups share the concentration t ~ Gamma(alpha0, 1 / alpha)."""

    alpha: HyperValue = hyper(2.0, CONCENTRATION)
    alpha0: HyperValue = hyper(1.0, CONCENTRATION)

    name = "hcrv"

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        return super().kernel_values(layout) | {"is_hcrv": 1}

    def _draw_concentration(self, drawn: Mapping[str, np.ndarray], rng: np.random.Generator) -> float:
        return float(rng.gamma(drawn["alpha0"], drawn["alpha"]))
