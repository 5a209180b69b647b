"""The normalised hierarchical completely random vector of gamma processes, or of generalised gamma ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.data.layout import Layout
from gpubnp.model.hyperparameters import Hyper, HyperValue, hyper
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling
from gpubnp.priors.hdp import CONCENTRATION, HDP
from gpubnp.priors.hngg import TwoLevels, draw_tables, rehearsals
from gpubnp.priors.ngg import DISCOUNT, draw_with_mass


@dataclass(frozen=True, kw_only=True, repr=False)
class _Settings:
    alpha: HyperValue = hyper(2.0, CONCENTRATION)
    alpha0: HyperValue = hyper(1.0, CONCENTRATION)
    sigma: HyperValue = hyper(0.0, DISCOUNT)
    sigma0: HyperValue = hyper(0.0, DISCOUNT)


@dataclass(frozen=True, kw_only=True, repr=False)
class _WithTables(_Settings, TwoLevels):
    """The form with a discount (kernels/priors/hcrv.cu)."""

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        """The kernels derive the masses, so these are only their start."""
        return super().hypers(scaling) | {"kappa": Hyper(1.0), "kappa0": Hyper(1.0)}

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        return super().kernel_values(layout) | {"has_raw_base": 1}

    def _typical_values(self) -> dict[str, float]:
        values = super()._typical_values()
        return values | {"kappa": values["alpha"] * values["alpha0"], "kappa0": values["alpha0"]}

    def _hyper_steps(self, layout: Layout) -> list[Step]:
        return [*rehearsals("hcrv_rehearsal", layout), Step("hcrv_hypers")]

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng)
        clusters, mass = draw_with_mass(np.sum(sizes), float(drawn["alpha0"]), float(drawn["sigma0"]), rng)
        concentration = drawn["alpha"] * mass
        tables, n_tables = draw_tables(sizes, max(float(concentration), 1e-100), float(drawn["sigma"]), rng)
        return clusters[tables], {**drawn, "concentration": np.asarray(concentration), "n_tables": n_tables}


@dataclass(frozen=True, kw_only=True, repr=False)
class HCRV(_Settings, HDP):
    """Each group's intensity is alpha times a base measure of mass alpha0, which is not normalised.

    With no discount, it is the HDP whose groups share the concentration t ~ Gamma(alpha0, 1 / alpha), and
    needs no tables (kernels/priors/hdp.cu).
    """

    name = "hcrv"

    @property
    def _with_tables(self) -> _WithTables | None:
        if not self.sigma and not self.sigma0:
            return None
        return _WithTables(**{name: getattr(self, name) for name in self.hyper_specs()})

    @property
    def struct(self) -> str:  # type: ignore[override]
        return (self._with_tables or HDP).struct

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        if form := self._with_tables:
            return form.hypers(scaling)
        return {name: one for name, one in super().hypers(scaling).items() if name in HDP.hyper_specs()}

    def kernel_values(self, layout: Layout) -> dict[str, Any]:
        if form := self._with_tables:
            return form.kernel_values(layout)
        return super().kernel_values(layout) | {"is_hcrv": 1}

    def typical_atoms(self, layout: Layout) -> float:
        form = self._with_tables
        return form.typical_atoms(layout) if form else super().typical_atoms(layout)

    def start_steps(self, layout: Layout) -> list[Step]:
        form = self._with_tables
        return form.start_steps(layout) if form else super().start_steps(layout)

    def update_steps(self, layout: Layout) -> list[Step]:
        form = self._with_tables
        return form.update_steps(layout) if form else super().update_steps(layout)

    def simulate(
        self, sizes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        form = self._with_tables
        return form.simulate(sizes, rng) if form else super().simulate(sizes, rng)

    def _draw_concentration(self, drawn: Mapping[str, np.ndarray], rng: np.random.Generator) -> float:
        return float(rng.gamma(drawn["alpha0"], drawn["alpha"]))
