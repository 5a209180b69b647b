"""No mixture: the values are the labels (kernels/likelihoods/observed.cu)."""

from dataclasses import dataclass

import numpy as np

from gpubnp.data.dataset import Dataset, label_names
from gpubnp.errors import InputError
from gpubnp.limits import MAX_ATOMS
from gpubnp.model.component import State
from gpubnp.model.likelihood import Encoding, Likelihood
from gpubnp.model.steps import Step

MOST_CELLS = 20_000_000  # each has a weight in every state


@dataclass(frozen=True, kw_only=True, repr=False)
class Observed(Likelihood):
    """The observations are draws from the groups' random measures themselves, so ties are the clusters."""

    name, struct, kernel = "observed", "Observed", "observed"
    takes_text, support = True, "labels"

    @staticmethod
    def values(data: Dataset) -> np.ndarray:
        """The value of each occupied atom: numbers in increasing order, or text in order of appearance."""
        return label_names(data, np.unique(data.y))

    @staticmethod
    def labels(data: Dataset) -> np.ndarray:
        """The atom of each observation."""
        return np.unique(data.y, return_inverse=True)[1].astype(np.int32)

    def known_clusters(self, data: Dataset) -> int:
        return len(np.unique(data.y))

    def encode(self, data: Dataset) -> Encoding:
        labels = self.labels(data)
        n_values, n_groups = int(labels.max()) + 1, len(data.groups)
        if n_values > MAX_ATOMS // 2 or n_values * n_groups > MOST_CELLS:
            raise InputError(
                f"the likelihood observed takes up to {MAX_ATOMS // 2:,} distinct values and {MOST_CELLS:,} "
                f"pairs of a value and a group, but there are {n_values:,} values in {n_groups:,} groups"
            )
        kernel_values = {"n_values": n_values, "value_index": labels}
        return Encoding(data.group_index, np.empty((0, len(labels))), 0, kernel_values)

    def first_label_steps(self) -> list[Step]:
        return [Step("observed_count"), Step("observed_labels")]

    def allocation_steps(self) -> list[Step]:
        return []

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        labels = self.labels(data)
        if labels.max() + 1 != state["n_clusters"]:
            raise InputError(
                "the likelihood observed has probabilities only for the values that it was fitted to"
            )
        return np.where(np.arange(int(state["n_atoms"]))[:, None] == labels, 0.0, -np.inf)

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        """The base measure is diffuse, so a fresh atom is no value seen so far."""
        return np.full(len(data), -np.inf)

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        return {}

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        """NaN stands for a value not seen in `data`."""
        values = np.append(np.unique(data.y), np.nan)
        return values[np.minimum(atoms, len(values) - 1)]

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        return Dataset(labels, group), {}
