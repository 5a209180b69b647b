"""Hyperparameters with a value for each column or covariate, each of which has its own units."""

from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from gpubnp.checks import real_number
from gpubnp.distributions import Distribution
from gpubnp.errors import InputError
from gpubnp.model.component import Component
from gpubnp.model.hyperparameters import POSITIVE, Domain, Hyper, HyperSpec, HyperValue
from gpubnp.model.units import Scaling, Unit

# One number or hyperprior serves every coordinate; a list fixes each.
VectorValue = HyperValue | list[float] | tuple[float, ...]


@dataclass(frozen=True)
class VectorHyper(Hyper):
    each: tuple[Hyper, ...] = ()

    @property
    def records(self) -> np.ndarray:
        """As kernels/likelihoods/coordinate_laws.cuh reads them."""
        return np.array([one.record for one in self.each], float)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...] = ()) -> np.ndarray:
        """The last axis runs over the coordinates."""
        return np.stack([one.draw(rng, size) for one in self.each], axis=-1)

    def start(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.array([one.start(rng, 1)[0] for one in self.each])


@dataclass(frozen=True)
class VectorSpec(HyperSpec):
    coordinate: str  # what the data call one

    def checked(self, name: str, value: Any) -> Any:
        if not isinstance(value, list | tuple | np.ndarray):
            return super().checked(name, value)
        if np.size(np.array(value, object)) == 0:
            raise InputError(f"{name} must have a value for each {self.coordinate}, but it is empty")
        entry = f"each entry of {name}"
        return tuple(
            HyperSpec.checked(self, entry, real_number(entry, one)) for one in np.array(value, object).flat
        )

    def resolved(self, name: str, value: Any, scaling: Scaling) -> Hyper:
        """The scaling's arrays say how many coordinates there are; if it has none, `value` does."""
        scalings = np.broadcast_arrays(*astuple(scaling))
        size = scalings[0].size if scalings[0].ndim else len(value) if isinstance(value, tuple) else 1
        values = value if isinstance(value, tuple) else (value,) * size
        if len(values) != size:
            raise InputError(
                f"{name} must have a value for each {self.coordinate}: {size}, not {len(values)}"
            )
        own_scalings = zip(*(np.broadcast_to(part, size).tolist() for part in scalings), strict=True)
        each = tuple(
            HyperSpec.resolved(self, name, one, Scaling(*own))
            for one, own in zip(values, own_scalings, strict=True)
        )
        first = each[0] if each else Hyper(0.0)
        return VectorHyper(first.value, first.low, first.high, each)


def vector_hyper(
    default: float | Distribution,
    coordinate: str,
    unit: Unit,
    domain: Domain = POSITIVE,
) -> Any:
    spec = VectorSpec(default, domain, unit, False, coordinate)
    return field(default=None, metadata={"hyper": spec})


def law_tables(component: Component, scaling: Scaling) -> dict[str, np.ndarray]:
    """The INPUT `NAME_laws` of each vector hyperparameter."""
    hypers = component.hypers(scaling).items()
    return {f"{name}_laws": one.records for name, one in hypers if isinstance(one, VectorHyper)}


def listed_size(component: Component) -> int | None:
    """How many coordinates the component's lists imply, if it has any."""
    values = (getattr(component, name) for name in component.hyper_specs())
    return next((len(value) for value in values if isinstance(value, tuple)), None)
