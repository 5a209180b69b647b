"""Counts, with a gamma base measure (kernels/likelihoods/poisson.cu)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gpubnp.data.dataset import Dataset, place_of
from gpubnp.distributions import LogNormal
from gpubnp.errors import InputError
from gpubnp.model.component import State
from gpubnp.model.hyperparameters import Hyper, HyperValue, hyper
from gpubnp.model.likelihood import Encoding, Likelihood

MAX_COUNT = 10**10  # float32 rounds such a count by under a hundredth of its sd


@dataclass(frozen=True)
class _Exposure(Hyper):
    """b0 adds to a cluster's number of rows, so it pulls a rate near y down by as much as b0 √y sd.

    A start that pulls the rates off their rows sends all rows to the highest, and leaves one cluster.
    """

    largest_count: float = 0

    def start(self, rng: np.random.Generator, size: int) -> np.ndarray:
        drawn = super().start(rng, size)
        return self.inside(drawn / max(self.largest_count, 1) ** 0.5) if self.random else drawn


@dataclass(frozen=True, kw_only=True, repr=False)
class Poisson(Likelihood):
    """y ~ Poisson(rate), with rate ~ Gamma(a0, b0)."""

    a0: HyperValue = hyper(1.0)
    b0: HyperValue = hyper(LogNormal(-2, 2.5))

    name, struct, kernel, support = "poisson", "Poisson", "poisson", "counts"
    has_one_value = True

    def check_data(self, data: Dataset) -> None:
        super().check_data(data)
        for row in np.flatnonzero(~_is_count(data.y) | (data.y > MAX_COUNT))[:1]:
            found = f"{place_of(data, row)} has {data.y[row]:.15g}"
            raise InputError(f"poisson needs whole numbers from 0 to {MAX_COUNT:,}, but {found}")

    def encode(self, data: Dataset) -> Encoding:
        y = data.y.astype(np.float32).astype(float)
        log_y = np.log(np.maximum(y, 1))
        values = {"y": y, "log_y": log_y, "log_y_rest": log_y - log_y.astype(np.float32)}
        return Encoding(data.group_index, data.y[None], 1, values | {"log_peak": _log_poisson(y, y)})

    def hypers_for(self, encoding: Encoding) -> dict[str, Hyper]:
        hypers = super().hypers_for(encoding)
        return hypers | {"b0": _Exposure(**vars(hypers["b0"]), largest_count=encoding.features.max())}

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        rate = state["rate"][:, None].astype(float)
        return np.where(_is_count(data.y), _log_poisson(np.abs(data.y), rate), -np.inf)

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        a0, b0, y = state["a0"], state["b0"], np.abs(data.y)
        ways = -special.betaln(a0, y + 1) - np.log(a0 + y)
        return np.where(_is_count(data.y), ways - a0 * np.log1p(1 / b0) - y * np.log1p(b0), -np.inf)

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        return special.gammaincc(np.floor(np.abs(data.y)) + 1, state["rate"][:, None]) * (data.y >= 0)

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        success = state["b0"] / (1 + state["b0"])
        return special.betainc(state["a0"], np.floor(np.abs(data.y)) + 1, success) * (data.y >= 0)

    def draw_atoms(self, state: State, n_atoms: int, n_groups: int, rng: np.random.Generator) -> State:
        return {"rate": rng.gamma(state["a0"], size=n_atoms) / state["b0"]}

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        return _counts(state["rate"][atoms], rng)

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        drawn = self.draw_hypers(rng)
        drawn |= self.draw_atoms(drawn, labels.max() + 1, 1, rng)
        return Dataset(_counts(drawn["rate"][labels], rng), group), drawn


def _counts(rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(np.minimum(rate, 1e18))  # NumPy draws no larger counts


def _is_count(y: np.ndarray) -> np.ndarray:
    return (y >= 0) & (y == np.floor(y))


def _log_poisson(y: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return special.xlogy(y, rate) - rate - special.gammaln(y + 1)
