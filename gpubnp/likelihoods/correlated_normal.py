"""Atoms with a correlated mean for each group (kernels/likelihoods/correlated_normal.cu)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import ndimage

from gpubnp.data.dataset import Dataset
from gpubnp.distributions import Gamma
from gpubnp.likelihoods.gaussian import log_normal_density, normal_cdf
from gpubnp.model.component import State
from gpubnp.model.correlation import (
    CorrelationValue,
    correlation_hyper,
    draw_deviations,
    pair_names,
    with_size,
)
from gpubnp.model.hyperparameters import REAL, Hyper, HyperValue, hyper
from gpubnp.model.likelihood import Encoding, Likelihood
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling, Unit


@dataclass(frozen=True, kw_only=True, repr=False)
class GroupCoordinates(Likelihood):
    """The base of the likelihoods whose atoms have a coordinate for each group, with correlations `rho`."""

    def _hypers(self, scaling: Scaling, n_groups: int) -> dict[str, Hyper]:
        return with_size(self.hypers(scaling), n_groups, "groups")

    def check_data(self, data: Dataset) -> None:
        super().check_data(data)
        self._hypers(Scaling.of(data.y), len(data.groups))

    def encode(self, data: Dataset) -> Encoding:
        scaling, pairs = Scaling.of(data.y), pair_names(data.groups)
        y = scaling.standardise(self.values_to_fit(data), "location")
        # The groups of one cluster may lie far apart, so clusters differ in where they lie within a group.
        medians = np.asarray(ndimage.median(y, data.group_index, np.arange(len(data.groups))))
        axis = y - medians[data.group_index]
        values = {"y": y, "n_pairs": len(pairs)}
        return Encoding(data.group_index, axis[None], 1, values, scaling, coordinates={"pair": pairs})

    def hypers_for(self, encoding: Encoding) -> dict[str, Hyper]:
        return self._hypers(encoding.scaling, int(encoding.row_group.max()) + 1)

    def steps_before_allocation(self, prior: Prior) -> list[Step]:
        move = (
            "swap_weights" if prior.has_symmetric_weights else "link" if prior.name == "additive" else "swap"
        )
        return [Step(f"{self.kernel}_{move}")]

    def update_steps(self) -> list[Step]:
        return [Step(f"{self.kernel}_sums"), *super().update_steps()]

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        blank = Dataset(np.zeros(len(labels)), group)
        drawn = {name: one.draw(rng, ()) for name, one in self._hypers(Scaling(), len(blank.groups)).items()}
        drawn |= self.draw_atoms(drawn, int(labels.max()) + 1, len(blank.groups), rng)
        return Dataset(self.draw_values(drawn, labels, blank, rng), group), drawn


@dataclass(frozen=True, kw_only=True, repr=False)
class CorrelatedNormal(GroupCoordinates):
    """y ~ N(mean_j, sd^2) in group j, where an atom's means are N(m0, s0^2 R) and R has the entries rho."""

    sd: HyperValue = hyper(Gamma(2, 4), unit="scale")
    m0: HyperValue = hyper(0.0, REAL, "location")
    s0: HyperValue = hyper(1.5, unit="scale")
    rho: CorrelationValue = correlation_hyper()

    name, struct, kernel = "correlated_normal", "CorrelatedNormal", "correlated_normal"
    narrows_by = "sd"
    array_units: ClassVar[Mapping[str, Unit]] = {"mean": "location"}

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        return log_normal_density(data.y, state["mean"][:, data.group_index], state["sd"] ** 2)

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        return log_normal_density(data.y, state["m0"], state["s0"] ** 2 + state["sd"] ** 2)

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        return normal_cdf(data.y, state["mean"][:, data.group_index], state["sd"] ** 2)

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        return normal_cdf(data.y, state["m0"], state["s0"] ** 2 + state["sd"] ** 2)

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        z = draw_deviations(state.get("rho", np.empty(0)), (n_atoms, n_groups), rng)
        return {"mean": state["m0"] + state["s0"] * z}

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.normal(state["mean"][atoms, data.group_index], state["sd"])
