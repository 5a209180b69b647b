"""What priors and likelihoods have in common: named settings, a kernel struct and steps."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar

import numpy as np

from gpubnp.distributions import Distribution
from gpubnp.model.hyperparameters import Hyper, HyperSpec
from gpubnp.model.units import Scaling, Unit

# One kept state in the user's units: every stored array and hyperparameter by name, without its chain and
# draw axes, and cut to the state's own atoms.
State = Mapping[str, np.ndarray]


@dataclass(frozen=True, kw_only=True, repr=False)
class Component:
    name: ClassVar[str]  # in model files
    struct: ClassVar[str]  # in the kernels
    array_units: ClassVar[Mapping[str, Unit]] = {}  # of the stored arrays that have the data's units

    def __post_init__(self) -> None:
        for name, spec in self.hyper_specs().items():
            object.__setattr__(self, name, spec.checked(name, getattr(self, name)))

    @classmethod
    @cache
    def hyper_specs(cls) -> dict[str, HyperSpec]:
        return {field.name: field.metadata["hyper"] for field in fields(cls) if "hyper" in field.metadata}

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        """A value for each HYPER of the struct."""
        specs = self.hyper_specs()
        return {name: spec.resolved(name, getattr(self, name), scaling) for name, spec in specs.items()}

    def is_random(self, name: str) -> bool:
        value = getattr(self, name)
        return isinstance(self.hyper_specs()[name].default if value is None else value, Distribution)

    def unit_of(self, name: str) -> Unit | None:
        spec = self.hyper_specs().get(name)
        return spec.unit if spec else self.array_units.get(name)

    def adjust_start(
        self, start: dict[str, Any], hypers: Mapping[str, Hyper], rng: np.random.Generator
    ) -> None:
        """Change one chain's starting hyperparameters, or add starting values of other state."""

    def draw_hypers(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """One value of each hyperparameter from its hyperprior, with the defaults in standardised units."""
        return {name: hyper.draw(rng, ()) for name, hyper in self.hypers(Scaling()).items()}

    def _given(self) -> dict[str, Any]:
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name)) != f.default}

    def to_dict(self) -> dict[str, Any]:
        given = {k: v.to_dict() if isinstance(v, Distribution) else v for k, v in self._given().items()}
        return {"name": self.name, **given}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._given().items())})"
