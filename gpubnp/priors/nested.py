"""What `cam`, `fisan` and `fsan` share (kernels/priors/nested/)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpubnp.checks import whole_number
from gpubnp.data.layout import Layout
from gpubnp.model.hyperparameters import Domain, Hyper
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling
from gpubnp.priors.hdp import seat

CONCENTRATION = Domain("positive", 0, np.inf, 1e-6, 1e5)
MOST_DISTRIBUTIONS = 1000
# A choice of distributions costs several allocations. One task makes it, and each split or merger, so they
# come less often where it has many groups to go through.
CHOICE_EVERY, GROUPS_PER_SWEEP = 4, 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class Nested(Prior):
    q: int = 50

    struct, has_densities = "Nested", True
    kernel: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "q", whole_number("q", self.q, 1, MOST_DISTRIBUTIONS))

    @property
    def n_candidates(self) -> int:
        return self.q

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        """The struct serves three priors, so it has hyperparameters that this one never reads."""
        return dict.fromkeys(("alpha", "a", "beta", "b"), Hyper(1.0)) | super().hypers(scaling)

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        regroup_every = 1 + layout.n_groups // GROUPS_PER_SWEEP
        return {
            "is_finite": 0,
            "n_components": 0,
            "largest_group": int(layout.group_sizes.max()),
            "choice_every": max(CHOICE_EVERY, regroup_every),
            "regroup_every": regroup_every,
            "first_tile": layout.first_tile,
        }

    def start_steps(self, layout: Layout) -> list[Step]:
        return [Step("nested_start")]

    def update_steps(self, layout: Layout) -> list[Step]:
        stages = "nested_count", f"{self.kernel}_update", "nested_choose_observed", "nested_spread"
        return [Step(stage) for stage in stages]

    def steps_before_allocation(self, layout: Layout) -> list[Step]:
        return [Step("nested_choose"), Step("nested_spread")]

    def _draw_followed(
        self, n_groups: int, drawn: dict[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        return seat(np.array([n_groups]), float(drawn["alpha"]), rng)

    def _draw_atoms(self, size: int, drawn: dict[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """The atoms of so many rows of one distribution."""
        raise NotImplementedError

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng)
        followed = self._draw_followed(len(sizes), drawn, rng)
        of_row = np.repeat(followed, sizes)
        atoms = np.empty_like(of_row)
        atoms[np.argsort(of_row, kind="stable")] = np.concatenate(
            [self._draw_atoms(size, drawn, rng) for size in np.bincount(of_row) if size]
        )
        return np.unique(atoms, return_inverse=True)[1], drawn | {"group_labels": followed}
