"""The shape of a prior. It reads the counts alone, and draws the weights."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.model.component import Component, State
from gpubnp.model.steps import Step


@dataclass(frozen=True, kw_only=True, repr=False)
class Prior(Component):
    has_dust: ClassVar[bool] = False  # whether it is truncated, and so fills `log_dust`
    has_densities: ClassVar[bool] = False  # whether `steps_before_allocation` read `log_fit`
    has_symmetric_weights: ClassVar[bool] = False  # whether a group's weights are exchangeable

    @property
    def n_candidates(self) -> int:
        """How many sets of weights `log_fit` compares."""
        return 0

    @property
    def most_clusters(self) -> float:
        return np.inf

    @property
    def unused(self) -> str | None:
        """A hyperparameter that has no meaning with its other settings."""
        return None

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        """Each CONSTANT and INPUT of the struct."""
        return {}

    def coordinates(self) -> dict[str, Any]:
        """Labels for the dimensions of stored arrays that are this prior's own."""
        return {}

    def typical_atoms(self, layout: Layout) -> float:
        """A rough count, occupied and fresh, from a prior that can need thousands. It sizes what is kept."""
        return 0

    def start_steps(self, layout: Layout) -> list[Step]:
        """Set up the prior's state from the counts and hyperparameters alone.

        They run before the first update, and again whenever the warm-up has replaced the partition.
        """
        return []

    def update_steps(self, layout: Layout) -> list[Step]:
        """Update the hyperparameters, set `n_atoms` and draw the weights."""
        raise NotImplementedError

    def steps_before_allocation(self, layout: Layout) -> list[Step]:
        return []

    def draw_hypers(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Without those that only fill a struct which several priors share."""
        return {name: value for name, value in super().draw_hypers(rng).items() if name in self.hyper_specs()}

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Draw the hyperparameters, then labels 0, 1, ... for groups of these sizes, laid end to end.

        Gives also what else was drawn, under its name in the posterior. It shares no code with the kernels.
        """
        raise NotImplementedError

    def new_group_log_weights(self, log_base_weights: np.ndarray, state: State) -> np.ndarray:
        """The logarithms of a new group's mean weights. As in the base's, any dust comes last."""
        return log_base_weights

    def check_sampler(self, sampler: str) -> None:
        """Raise an InputError with the reason if its settings rule out a sampler that serves its defaults."""

    def check_observed_labels(self, likelihood: str) -> None:
        """Raise an InputError with the reason if it has no meaning with this likelihood of known labels."""
