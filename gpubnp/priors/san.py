"""The finite-infinite and the finite shared atoms nested models (kernels/priors/nested/san.cu)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.checks import whole_number
from gpubnp.data.layout import Layout
from gpubnp.distributions import Gamma
from gpubnp.model.hyperparameters import Hyper, HyperValue, hyper
from gpubnp.model.units import Scaling
from gpubnp.priors.nested import CONCENTRATION, Nested

MOST_COMPONENTS = 10_000


@dataclass(frozen=True, kw_only=True, repr=False)
class SharedAtoms(Nested):
    components: int = 50
    b: HyperValue = hyper(1 / 50, CONCENTRATION)

    kernel = "san"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "components", whole_number("components", self.components, 1, MOST_COMPONENTS)
        )

    @property
    def most_clusters(self) -> float:
        return self.components

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        return super().hypers(scaling) | ({"b": Hyper(1 / self.components)} if self.b is None else {})

    def typical_atoms(self, layout: Layout) -> float:
        return self.components

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        return super().kernel_values(layout) | {"n_components": self.components}

    def _draw_atoms(self, size: int, drawn: dict[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.components, size, p=rng.dirichlet(np.full(self.components, drawn["b"])))


@dataclass(frozen=True, kw_only=True, repr=False)
class FiSAN(SharedAtoms):
    """Groups follow distributions with GEM(alpha) chances, and those are Dirichlet(b) on common atoms."""

    alpha: HyperValue = hyper(Gamma(1, 1), CONCENTRATION)

    name = "fisan"


@dataclass(frozen=True, kw_only=True, repr=False)
class FSAN(SharedAtoms):
    """Groups follow q distributions with Dirichlet(a) chances, and those are Dirichlet(b) on common atoms."""

    q: int = 20
    a: HyperValue = hyper(1 / 20, CONCENTRATION)

    name = "fsan"

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        return super().hypers(scaling) | ({"a": Hyper(1 / self.q)} if self.a is None else {})

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        return super().kernel_values(layout) | {"is_finite": 1}

    def _draw_followed(
        self, n_groups: int, drawn: dict[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        return rng.choice(self.q, n_groups, p=rng.dirichlet(np.full(self.q, drawn["a"])))
