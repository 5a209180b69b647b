"""A hyperparameter: what it may be, and what the kernels are told of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from gpubnp import distributions
from gpubnp.checks import real_number
from gpubnp.distributions import Beta, BetaNegativeBinomial, Distribution, ScaledGamma
from gpubnp.errors import InputError, located
from gpubnp.model.units import Scaling, Unit

# A number fixes it, a distribution or its dict makes it random, and None takes the default.
HyperValue = float | Distribution | Mapping[str, Any] | None


@dataclass(frozen=True)
class Domain:
    """The values that have a meaning, and the narrower (floor, ceiling) that the arithmetic can hold."""

    wording: str
    low: float
    high: float
    floor: float
    ceiling: float
    closed: tuple[float, ...] = ()  # the ends that a fixed value may take

    def holds(self, value: float) -> bool:
        return self.low < value < self.high or value in self.closed


REAL = Domain("a number", -math.inf, math.inf, -1e15, 1e15)
POSITIVE = Domain("positive", 0, math.inf, 1e-12, 1e12)
PROPORTION = Domain("from 0 to 1", 0, 1, 0, 1, closed=(0, 1))
CORRELATION = Domain("between -1 and 1", -1, 1, -1, 1)


@dataclass(frozen=True)
class Hyper:
    """A hyperparameter as the kernels see it: on the standardised scale, a prior kept within (low, high)."""

    value: float | Distribution
    low: float = -math.inf
    high: float = math.inf

    @property
    def random(self) -> bool:
        return isinstance(self.value, Distribution)

    @cached_property
    def record(self) -> tuple[float, ...]:
        """The fields of `Hyperprior` in kernels/core/hyperprior.cuh."""
        if isinstance(self.value, Distribution):
            return (*self.value.arguments, self.low, self.high, self.value.code)
        return (0, 0, self.low, self.high, 0)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        """From the hyperprior cut off at its bounds, as the kernels use it."""
        if not isinstance(self.value, Distribution):
            return np.full(size, self.value)
        values = np.array(self.value.draw(rng, size))
        while (outside := (values <= self.low) | (values >= self.high)).any():
            values[outside] = self.value.draw(rng, int(outside.sum()))
        return values

    def start(self, rng: np.random.Generator, size: int) -> np.ndarray:
        if not isinstance(self.value, Distribution):
            return np.full(size, self.value)
        low, high = self._start_range
        return np.minimum(np.maximum(self.value.draw(rng, size), low), high)

    @cached_property
    def _start_range(self) -> list[float]:
        assert isinstance(self.value, Distribution)
        return self.inside(np.array(self.value.start_range)).tolist()

    def inside(self, values: np.ndarray) -> np.ndarray:
        margin = 1e-3 * (self.high - self.low)
        low, high = (min(margin, 1e-3 * abs(bound) or margin) for bound in (self.low, self.high))
        return np.clip(values, self.low + low, self.high - high)


@dataclass(frozen=True)
class HyperSpec:
    default: float | Distribution  # on the standardised scale
    domain: Domain
    unit: Unit | None
    scalable: bool  # whether `scaled_gamma` has a meaning for it

    def checked(self, name: str, value: HyperValue) -> float | Distribution | None:
        if isinstance(value, Mapping):
            with located(name):
                value = distributions.from_dict(value)
        if isinstance(value, Distribution):
            self._check_hyperprior(name, value)
        elif value is not None:
            value = real_number(name, value)
            if not self.domain.holds(value):
                raise InputError(f"{name} must be {self.domain.wording}, not {value:g}")
        return value

    def _check_hyperprior(self, name: str, prior: Distribution) -> None:
        if isinstance(prior, BetaNegativeBinomial):
            raise InputError(f"{name} cannot take {prior.name}, which is for the components of hmfm alone")
        low, high = prior.support
        if low < self.domain.low or high > self.domain.high:
            raise InputError(f"{name} must be {self.domain.wording}, which this {prior.name} does not ensure")
        if isinstance(prior, ScaledGamma) and not self.scalable:
            raise InputError(f"{name} cannot take scaled_gamma, which is for the gamma of hmfm alone")
        if self.unit == "location" and prior.name not in ("normal", "uniform"):
            raise InputError(f"{name} is a location, so its hyperprior must be normal or uniform")
        if self.unit and isinstance(prior, Beta):
            raise InputError(f"{name} has the data's units, so its hyperprior cannot be beta")

    def resolved(self, name: str, value: float | Distribution | None, scaling: Scaling) -> Hyper:
        if value is None:
            return _by_default(self, name)
        if self.unit and isinstance(value, Distribution):
            value = value.standardised(*scaling.affine(self.unit))
        elif self.unit:
            value = scaling.standardise(value, self.unit)
        return self._bounded(name, value)

    def _bounded(self, name: str, value: float | Distribution) -> Hyper:
        low, high = self.domain.floor, self.domain.ceiling
        if isinstance(value, Distribution):
            first, last = value.start_range
            if first < high and last > low:
                return Hyper(value, max(low, value.support[0]), min(high, value.support[1]))
        elif low <= value <= high or value in self.domain.closed:
            return Hyper(value)
        scale = " once the data are standardised" if self.unit else ""
        raise InputError(f"{name} must lie between {low:g} and {high:g}{scale}")


@cache
def _by_default(spec: HyperSpec, name: str) -> Hyper:
    """It does not depend on the data, so all fits share it."""
    return spec._bounded(name, spec.default)


def hyper(
    default: float | Distribution,
    domain: Domain = POSITIVE,
    unit: Unit | None = None,
    scalable: bool = False,
) -> Any:
    """Declare a field of a prior or a likelihood as a hyperparameter."""
    return field(default=None, metadata={"hyper": HyperSpec(default, domain, unit, scalable)})
