"""Hyperpriors. In a model file, `Gamma(2, 1)` is `{ dist = "gamma", shape = 2, rate = 1 }`."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from gpubnp.checks import real_number
from gpubnp.errors import InputError, refuse_unknown, unknown

__all__ = [
    "Beta",
    "BetaNegativeBinomial",
    "Gamma",
    "InverseGamma",
    "LogNormal",
    "Normal",
    "ScaledGamma",
    "Uniform",
]


@dataclass(frozen=True)
class Distribution:
    name: ClassVar[str]
    code: ClassVar[int]  # `Law` in kernels/core/hyperprior.cuh
    _positive_arguments: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for field in fields(self):
            value = real_number(f"the {field.name} of {self.name}", getattr(self, field.name))
            if field.name in self._positive_arguments and value <= 0:
                raise InputError(f"the {field.name} of {self.name} must be positive, not {value:g}")
            object.__setattr__(self, field.name, value)

    @property
    def arguments(self) -> tuple[float, ...]:
        return astuple(self)

    @property
    def support(self) -> tuple[float, float]:
        return 0, math.inf

    @property
    def start_range(self) -> tuple[float, float]:
        """Where a chain may start: a vague prior's own draws can lie too far out to come back from."""
        return self.support

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        raise NotImplementedError

    def standardised(self, shift: float, factor: float) -> Self:
        """The distribution of (x - shift) / factor."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        return {"dist": self.name, **vars(self)}


@dataclass(frozen=True)
class Gamma(Distribution):
    shape: float
    rate: float
    name, code, _positive_arguments = "gamma", 1, ("shape", "rate")

    @property
    def start_range(self) -> tuple[float, float]:
        return self.shape / self.rate / 10, self.shape / self.rate * 10

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return rng.gamma(self.shape, 1 / self.rate, size)

    def standardised(self, shift: float, factor: float) -> Self:
        return replace(self, rate=self.rate * factor)


@dataclass(frozen=True)
class ScaledGamma(Gamma):
    """HMFM's gamma_j | lam ~ Gamma(shape, lam * rate). Its `draw` is that of lam * gamma_j."""

    name, code = "scaled_gamma", 2


@dataclass(frozen=True)
class InverseGamma(Distribution):
    shape: float
    scale: float
    name, code, _positive_arguments = "inverse_gamma", 3, ("shape", "scale")

    @property
    def start_range(self) -> tuple[float, float]:
        return self.scale / self.shape / 10, self.scale / self.shape * 10

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return self.scale / np.maximum(rng.gamma(self.shape, 1, size), 1e-200)

    def standardised(self, shift: float, factor: float) -> Self:
        return replace(self, scale=self.scale / factor)


@dataclass(frozen=True)
class Beta(Distribution):
    a: float
    b: float
    name, code, _positive_arguments = "beta", 4, ("a", "b")

    @property
    def support(self) -> tuple[float, float]:
        return 0, 1

    @property
    def start_range(self) -> tuple[float, float]:
        mean = self.a / (self.a + self.b)
        return mean / 5, 1 - (1 - mean) / 2

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return rng.beta(self.a, self.b, size)


@dataclass(frozen=True)
class Uniform(Distribution):
    low: float
    high: float
    name, code = "uniform", 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.low < self.high:
            raise InputError(f"the low of uniform must be below its high, not {self.low:g} and {self.high:g}")

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def start_range(self) -> tuple[float, float]:
        return 0.9 * self.low + 0.1 * self.high, 0.1 * self.low + 0.9 * self.high

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return rng.uniform(self.low, self.high, size)

    def standardised(self, shift: float, factor: float) -> Self:
        return replace(self, low=(self.low - shift) / factor, high=(self.high - shift) / factor)


@dataclass(frozen=True)
class Normal(Distribution):
    mean: float
    sd: float
    name, code, _positive_arguments = "normal", 6, ("sd",)

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return rng.normal(self.mean, self.sd, size)

    def standardised(self, shift: float, factor: float) -> Self:
        return replace(self, mean=(self.mean - shift) / factor, sd=self.sd / factor)


@dataclass(frozen=True)
class LogNormal(Distribution):
    """`mean` and `sd` are those of the logarithm."""

    mean: float
    sd: float
    name, code, _positive_arguments = "lognormal", 7, ("sd",)

    @property
    def start_range(self) -> tuple[float, float]:
        return math.exp(min(self.mean, 600) - 2), math.exp(min(self.mean, 600) + 2)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return rng.lognormal(self.mean, self.sd, size)

    def standardised(self, shift: float, factor: float) -> Self:
        return replace(self, mean=self.mean - math.log(factor))


@dataclass(frozen=True)
class BetaNegativeBinomial(Distribution):
    """HMFM's M - 1: the failures before `r` successes, whose chance is Beta(a, b)."""

    r: float
    a: float
    b: float
    name, _positive_arguments = "beta_negative_binomial", ("r", "a", "b")


_BY_NAME = {
    kind.name: kind
    for kind in (Gamma, ScaledGamma, InverseGamma, Beta, Uniform, Normal, LogNormal, BetaNegativeBinomial)
}


def from_dict(table: Mapping[str, Any]) -> Distribution:
    arguments = dict(table)
    if "dist" not in arguments:
        raise InputError('a hyperprior needs a dist, as in { dist = "gamma", shape = 2, rate = 1 }')
    name = arguments.pop("dist")
    if not isinstance(name, str) or name not in _BY_NAME:
        raise unknown("dist", name, _BY_NAME)
    needed = [field.name for field in fields(_BY_NAME[name])]
    refuse_unknown(f"{name} argument", arguments, needed)
    if missing := [argument for argument in needed if argument not in arguments]:
        raise InputError(f"{name} needs its {' and '.join(missing)}")
    return _BY_NAME[name](**arguments)
