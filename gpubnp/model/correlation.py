"""`rho`: the entries above the diagonal of a correlation matrix (kernels/likelihoods/correlation.cuh)."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from gpubnp.checks import real_number
from gpubnp.distributions import Distribution, Uniform
from gpubnp.errors import InputError
from gpubnp.model.hyperparameters import Domain, Hyper, HyperSpec, HyperValue
from gpubnp.model.units import Scaling

# One number or hyperprior serves every pair; a matrix fixes each.
CorrelationValue = HyperValue | list[list[float]] | tuple[tuple[float, ...], ...]

MAX_COORDINATES = 100  # a sweep costs their fourth power, and a draw of `rho` their square
_OPEN = Domain("above -1 and below 1", -1, 1, -1, 1)
_LEAST_EIGENVALUE = 1e-9


def matrix_of(rho: np.ndarray, size: int) -> np.ndarray:
    """From the pairs along the last axis."""
    matrix = np.ones((*np.shape(rho)[:-1], size, size))
    first, second = np.triu_indices(size, 1)
    matrix[..., first, second] = matrix[..., second, first] = rho
    return matrix


def pair_names(names: np.ndarray) -> np.ndarray:
    return np.array([f"{first}:{second}" for first, second in combinations(names, 2)], str)


@dataclass(frozen=True)
class CorrelationHyper(Hyper):
    """Entries that are independent a priori, but for the condition that the matrix be positive definite."""

    size: int = 2
    entries: tuple[float, ...] | None = None  # of a fixed matrix

    @property
    def n_pairs(self) -> int:
        return self.size * (self.size - 1) // 2

    @property
    def least_common(self) -> float:
        """Below this, equal entries make no correlation matrix."""
        return -1 / max(self.size - 1, 1)

    def start(self, rng: np.random.Generator, size: int) -> np.ndarray:
        if not self.random:
            return np.full(self.n_pairs, self.entries or self.value)
        common = Hyper(self.value, max(self.low, self.least_common), self.high)
        margin = 0.1 * (common.high - common.low)
        return np.full(self.n_pairs, np.clip(common.start(rng, 1), common.low + margin, common.high - margin))

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...] = ()) -> np.ndarray:
        """The pairs of one matrix."""
        if not self.random:
            return self.start(rng, self.n_pairs)
        if self.value == Uniform(-1, 1):
            # The correlations of a Wishart matrix with one more degree of freedom than rows are uniform.
            vectors = rng.normal(size=(self.size, self.size + 1))
            vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
            return (vectors @ vectors.T)[np.triu_indices(self.size, 1)]
        for _ in range(max(1, 4000 // self.size**2)):
            tries = super().draw(rng, (200, self.n_pairs))
            if (definite := np.linalg.eigvalsh(matrix_of(tries, self.size))[:, 0] > 0).any():
                return tries[definite.argmax()]
        raise InputError(
            f"rho cannot be simulated, since its hyperprior so seldom gives a {self.size} by {self.size} "
            "correlation matrix; fix it, or leave it uniform from -1 to 1"
        )


@dataclass(frozen=True)
class CorrelationSpec(HyperSpec):
    def checked(self, name: str, value: Any) -> Any:
        if not isinstance(value, list | tuple | np.ndarray):
            return super().checked(name, value)
        table = np.array(value, object)
        if table.ndim != 2 or table.shape[0] != table.shape[1] or not table.size:
            raise InputError(f"{name} must be a number, a hyperprior or a square matrix")
        matrix = np.reshape([real_number(f"each entry of {name}", one) for one in table.flat], table.shape)
        if not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
            raise InputError(f"the matrix {name} must be symmetric, with ones on its diagonal")
        if np.linalg.eigvalsh(matrix)[0] < _LEAST_EIGENVALUE:
            raise InputError(f"the matrix {name} must be positive definite")
        return tuple(map(tuple, matrix.tolist()))

    def resolved(self, name: str, value: Any, scaling: Scaling) -> Hyper:
        if not isinstance(value, tuple):
            return super().resolved(name, value, scaling)
        entries = tuple(np.array(value)[np.triu_indices(len(value), 1)].tolist())
        return CorrelationHyper(0.0, size=len(value), entries=entries)


def correlation_hyper() -> Any:
    return field(default=None, metadata={"hyper": CorrelationSpec(Uniform(-1, 1), _OPEN, None, False)})


def with_size(hypers: dict[str, Hyper], size: int, coordinates: str) -> dict[str, Hyper]:
    """Make `rho` that of a matrix over `size` of the `coordinates`, a plural such as "groups"."""
    if size > MAX_COORDINATES:
        raise InputError(
            f"a correlation matrix can span at most {MAX_COORDINATES} {coordinates}, not {size:,}"
        )
    given = hypers["rho"]
    if isinstance(given, CorrelationHyper):
        if given.size != size:
            raise InputError(
                f"the matrix rho must have a row for each of the {size} {coordinates}, not {given.size}"
            )
        return hypers
    rho = CorrelationHyper(given.value, given.low, given.high, size)
    if (rho.high if isinstance(rho.value, Distribution) else rho.value) <= rho.least_common:
        raise InputError(
            f"with {size} {coordinates}, rho must be able to exceed {rho.least_common:.3g}, "
            "or it makes no correlation matrix"
        )
    return hypers | {"rho": rho}


def draw_deviations(rho: np.ndarray, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """z ~ N(0, R), as [atom, coordinate]."""
    return rng.normal(size=shape) @ np.linalg.cholesky(matrix_of(rho, shape[1])).T
