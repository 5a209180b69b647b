"""Normalised compound random measures with gamma scores (kernels/priors/corm/)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.distributions import Gamma
from gpubnp.errors import InputError, unknown
from gpubnp.model.hyperparameters import Hyper, HyperValue, hyper
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling
from gpubnp.priors.compound import CONCENTRATION, Compound

DIRECTING = ("stable", "beta")


@dataclass(frozen=True, kw_only=True, repr=False)
class CoRM(Compound):
    """Shared jumps from a stable (sigma) or a beta (mass) measure, times Gamma(phi) scores per group."""

    directing: str = "stable"
    mass: HyperValue = hyper(Gamma(2, 2), CONCENTRATION)

    name = "corm"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.directing, str) or self.directing not in DIRECTING:
            raise unknown("directing measure", self.directing, DIRECTING)
        if getattr(self, self.unused) is not None:
            other = "beta" if self.stable else "stable"
            raise InputError(f'{self.unused} has a meaning only with directing = "{other}"')

    @property
    def stable(self) -> bool:
        return self.directing == "stable"

    @property
    def unused(self) -> str:
        return "mass" if self.stable else "sigma"

    def is_random(self, name: str) -> bool:
        return name != self.unused and super().is_random(name)

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        return super().hypers(scaling) | {self.unused: Hyper(1.0 if self.stable else 0.0)}

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        return self._values(layout.n_groups, layout.n_groups, len(layout.block_start) - 1)

    def start_steps(self, layout: Layout) -> list[Step]:
        return [Step("corm_start")]

    def update_steps(self, layout: Layout) -> list[Step]:
        return [*self._jump_steps(layout), Step("corm_weights"), Step("corm_dust_share")]

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        hypers = self.draw_hypers(rng)
        drawn = {name: hypers[name] for name in ("sigma" if self.stable else "mass", "phi")}
        return self._simulate_labels(np.asarray(sizes), drawn, rng), drawn
