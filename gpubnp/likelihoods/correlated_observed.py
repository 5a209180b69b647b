"""No mixture: two groups show their own coordinates of paired atoms (kernels/likelihoods/matching.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.data.layout import Layout
from gpubnp.distributions import LogNormal, Normal, Uniform
from gpubnp.errors import InputError
from gpubnp.likelihoods.correlated_normal import GroupCoordinates
from gpubnp.likelihoods.gaussian import log_normal_density, normal_cdf
from gpubnp.model.component import State
from gpubnp.model.hyperparameters import REAL, Domain, Hyper, HyperValue, hyper
from gpubnp.model.likelihood import Encoding
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling, Unit

PRIORS = ("additive", "corm", "pooled")
MOST_VALUES = 2000  # a sweep costs their square
UNSEEN = -1
# Values on a grid can make the posterior improper at either end.
CORRELATION = Domain("above -1 and below 1", -1, 1, -0.999999, 0.999999)


@dataclass(frozen=True, kw_only=True, repr=False)
class CorrelatedObserved(GroupCoordinates):
    """The observations are draws from two random measures whose atoms are pairs from N2(m0, s0^2, rho).

    Ties within a group are seen. Which values of the two groups are one atom is not.
    """

    m0: HyperValue = hyper(Normal(0, 1), REAL, "location")
    s0: HyperValue = hyper(LogNormal(0, 0.5), unit="scale")
    rho: HyperValue = hyper(Uniform(-1, 1), CORRELATION)

    name, struct, kernel = "correlated_observed", "CorrelatedObserved", "correlated_observed"
    support = "mixed"
    array_units: ClassVar[Mapping[str, Unit]] = {"next_mean": "location"}

    def check_prior(self, prior: Prior) -> None:
        if prior.name not in PRIORS:
            raise InputError(
                f"the likelihood {self.name} is for FuRBI's priors ({', '.join(PRIORS)}), not {prior.name}"
            )

    def _hypers(self, scaling: Scaling, n_groups: int) -> dict[str, Hyper]:
        if n_groups != 2:
            raise InputError(f"the likelihood {self.name} takes two groups, not {n_groups:,}")
        return self.hypers(scaling)

    def encode(self, data: Dataset) -> Encoding:
        sorted_rows = Layout.of(data.group_index).order
        cells = np.column_stack([data.group_index, data.y])[sorted_rows]
        cells, row, index, count = np.unique(cells, True, True, True, axis=0)
        if len(cells) > MOST_VALUES:
            raise InputError(
                f"the likelihood {self.name} takes up to {MOST_VALUES:,} distinct values, not "
                f"{len(cells):,}; for values with few ties, choose correlated_normal"
            )
        order = np.lexsort((row, -count, cells[:, 0]))
        value_index = np.empty(len(data), int)
        value_index[sorted_rows] = np.argsort(order)[index.ravel()]
        # The base measure gave each distinct value once, however many rows have it.
        values = cells[order, 1]
        scaling = Scaling.of(values)
        standardised = scaling.standardise(values, "location")
        kernel_values = {
            "n_values": len(values),
            "n_first": int(np.count_nonzero(cells[:, 0] == 0)),
            "value": standardised,
            "count": count[order],
            "value_row": row[order],
            "value_index": value_index,
        }
        return Encoding(
            data.group_index,
            standardised[value_index][None],
            0,
            kernel_values,
            scaling,
            constants={"value": values},
            atom_seconds=1e-8 * len(values),
        )

    def log_jacobian(self, data: Dataset, encoding: Encoding) -> float:
        return 0.0

    def first_label_steps(self) -> list[Step]:
        return [Step("correlated_observed_start"), *self.allocation_steps()]

    def steps_before_allocation(self, prior: Prior) -> list[Step]:
        return [Step(f"{prior.name}_match")]

    def update_steps(self) -> list[Step]:
        return [Step("correlated_observed_atoms")]

    def predictive_steps(self) -> list[Step]:
        return []

    @staticmethod
    def _coordinates(state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As [atom, group]: whether each was seen; its value or else its mean; its variance if unseen."""
        is_seen, m0, rho = state["seen"] != UNSEEN, state["m0"], state["rho"]
        values = np.append(state["value"], m0)[state["seen"]]
        mean = np.where(is_seen, values, m0 + rho * (values[:, ::-1] - m0))
        return is_seen, mean, state["s0"] ** 2 * (1 - rho**2 * is_seen[:, ::-1])

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        """Of the continuous part alone."""
        is_seen, mean, variance = (one[:, data.group_index] for one in self._coordinates(state))
        return np.where(is_seen, -np.inf, log_normal_density(data.y, mean, variance))

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        return log_normal_density(data.y, state["m0"], state["s0"] ** 2)

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        is_seen, mean, variance = (one[:, data.group_index] for one in self._coordinates(state))
        return np.where(is_seen, mean <= data.y, normal_cdf(data.y, mean, variance))

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        return normal_cdf(data.y, state["m0"], state["s0"] ** 2)

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        return {"seen": np.full((n_atoms, n_groups), UNSEEN)}

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        """Each unseen coordinate is drawn once, so that its rows tie."""
        is_seen, mean, variance = self._coordinates(state)
        z, rho = rng.normal(size=mean.shape), np.where(is_seen.any(axis=1), 0, state["rho"])
        z[:, 1] = rho * z[:, 0] + np.sqrt(1 - rho**2) * z[:, 1]
        return np.where(is_seen, mean, mean + np.sqrt(variance) * z)[atoms, data.group_index]

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        blank = Dataset(np.zeros(len(labels)), group)
        drawn = {name: one.draw(rng, ()) for name, one in self._hypers(Scaling(), len(blank.groups)).items()}
        state = {**drawn, **self.draw_atoms(drawn, int(labels.max()) + 1, 2, rng), "value": np.empty(0)}
        return Dataset(self.draw_values(state, labels, blank, rng), group), drawn
