"""The shape of a likelihood. It reads the clusters' statistics alone, and draws the atoms."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.model.component import Component, State
from gpubnp.model.hyperparameters import Hyper
from gpubnp.model.prior import Prior
from gpubnp.model.rounding import spread_ties
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling


@dataclass(frozen=True)
class Encoding:
    """A data set as a likelihood's kernels read it. A row is what gets a label; rows are in input order."""

    row_group: np.ndarray
    features: np.ndarray  # [feature, row]; a cluster's statistics are their sums
    n_axes: int  # the first features, along which clusters lie apart
    kernel_values: dict[str, Any]  # each CONSTANT and INPUT; those that end in `rows` get sorted with them
    scaling: Scaling = field(default_factory=Scaling)
    row_of_observation: np.ndarray | None = None  # where several observations share a row
    coordinates: dict[str, Any] = field(default_factory=dict)  # for the likelihood's own dimensions
    constants: dict[str, np.ndarray] = field(default_factory=dict)  # of the data, which each State also has
    atom_seconds: float = 0  # what its own moves add to `Target.atom_seconds`


@dataclass(frozen=True, kw_only=True, repr=False)
class Likelihood(Component):
    kernel: ClassVar[str]  # the prefix of its stages
    takes_columns: ClassVar[bool] = False  # several value columns
    takes_missing: ClassVar[bool] = False
    takes_text: ClassVar[bool] = False
    takes_units: ClassVar[bool] = False  # a unit column and covariates
    has_one_value: ClassVar[bool] = False  # whether a row's density depends on its first feature alone
    # Where densities are reported. Or "positive", "counts", "labels", or "mixed": real, with point masses.
    support: ClassVar[str] = "real"
    narrows_by: ClassVar[str] = ""  # the hyperparameter through which clusters could narrow to spikes on ties

    # ---- Sampling

    def check_data(self, data: Dataset) -> None:
        """Raise an InputError if the data hold what this likelihood does not model."""
        for takes, found, what in (
            (self.takes_columns, data.y.ndim > 1, "several value columns"),
            (self.takes_missing, np.isnan(data.y).any(), "missing values"),
            (self.takes_text, data.categories is not None, "text values"),
            (self.takes_units, data.unit_index is not None, "a unit column"),
            (self.takes_units, data.covariates is not None, "covariates"),
        ):
            if found and not takes:
                raise InputError(f"the likelihood {self.name} does not take {what}")

    def check_prior(self, prior: Prior) -> None:
        """Raise an InputError with the reason if the pair has no meaning."""

    def known_clusters(self, data: Dataset) -> int:
        """How many the data show for certain."""
        return 1

    def values_to_fit(self, data: Dataset) -> np.ndarray:
        """With ties spread over their rounding intervals, unless the user has set `narrows_by`."""
        if not self.narrows_by or getattr(self, self.narrows_by) is not None:
            return data.y
        return spread_ties(data.y, data.group_index, self.support == "positive")

    def encode(self, data: Dataset) -> Encoding:
        raise NotImplementedError

    def hypers_for(self, encoding: Encoding) -> dict[str, Hyper]:
        return self.hypers(encoding.scaling)

    def log_jacobian(self, data: Dataset, encoding: Encoding) -> float:
        """What the kernels' log likelihood of the data lacks of that in the user's units."""
        return -float(np.sum(np.isfinite(data.y).sum(axis=0) * np.log(encoding.scaling.scale)))

    def first_label_steps(self) -> list[Step]:
        return [Step("start_labels")]

    def steps_before_allocation(self, prior: Prior) -> list[Step]:
        """Moves of the atoms that leave the labels stale, for the allocation to draw again."""
        return []

    def allocation_steps(self) -> list[Step]:
        """Empty if the labels are observed."""
        return [Step(f"{self.kernel}_allocate")]

    def density_steps(self) -> list[Step]:
        """Fill `log_fit`."""
        return [Step(f"{self.kernel}_evaluate")]

    def update_steps(self) -> list[Step]:
        """Draw the occupied atoms, the hyperparameters given those, then the fresh atoms."""
        return [Step(f"{self.kernel}_atoms")]

    def predictive_steps(self) -> list[Step]:
        """Fill `log_predictive`."""
        return [Step(f"{self.kernel}_predict")]

    # ---- Analysis, in the user's units. `data` has the fit's groups, in the fit's order.

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        """log f(row | atom), as [atom, row]."""
        raise NotImplementedError

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        """The log density of each row under a fresh atom from the base measure."""
        raise NotImplementedError

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        """P(Y <= y | atom), as [atom, row]."""
        raise InputError(f"the likelihood {self.name} has no distribution function")

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        """P(Y <= y) for each row under a fresh atom."""
        raise InputError(f"the likelihood {self.name} has no distribution function")

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        """The arrays of fresh atoms from the base measure, given the hyperparameters in `state`."""
        raise InputError(f"the likelihood {self.name} cannot replicate data")

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        """New values in the shape of `data.y`, given each row's atom."""
        raise InputError(f"the likelihood {self.name} cannot replicate data")

    def missing_moments(
        self, state: State, atoms: np.ndarray, data: Dataset
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each missing entry, in order, whose distribution is normal given the row's
        atom and its other entries.
        """
        raise InputError(f"the likelihood {self.name} cannot impute values")

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        """Draw the hyperparameters, an atom for each label, and the data; give also all that was drawn."""
        raise NotImplementedError
