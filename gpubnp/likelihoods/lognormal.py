"""The normal likelihood on log y. It runs the kernels of `normal`."""

from dataclasses import dataclass

import numpy as np

from gpubnp.data.dataset import Dataset, from_arrays, place_of, to_arrays
from gpubnp.errors import InputError
from gpubnp.likelihoods.normal import Normal, encode_values
from gpubnp.model.component import State
from gpubnp.model.likelihood import Encoding
from gpubnp.model.units import Scaling


@dataclass(frozen=True, kw_only=True, repr=False)
class LogNormal(Normal):
    """log y ~ N(mean, variance). The atoms and the hyperparameters are those of `normal`, for log y."""

    name, support = "lognormal", "positive"

    def check_data(self, data: Dataset) -> None:
        super().check_data(data)
        for row in np.flatnonzero(data.y <= 0)[:1]:
            raise InputError(
                f"lognormal needs positive values, but {place_of(data, row)} has {data.y[row]:g}"
            )

    def encode(self, data: Dataset) -> Encoding:
        return encode_values(np.log(self.values_to_fit(data)), Scaling.of(np.log(data.y)), data)

    def log_jacobian(self, data: Dataset, encoding: Encoding) -> float:
        return super().log_jacobian(data, encoding) - float(np.log(data.y).sum())

    def log_density(self, state: State, data: Dataset) -> np.ndarray:
        logged = _logged(data)
        return np.where(data.y > 0, super().log_density(state, logged) - logged.y, -np.inf)

    def log_predictive(self, state: State, data: Dataset) -> np.ndarray:
        logged = _logged(data)
        return np.where(data.y > 0, super().log_predictive(state, logged) - logged.y, -np.inf)

    def cdf(self, state: State, data: Dataset) -> np.ndarray:
        return super().cdf(state, _logged(data)) * (data.y > 0)

    def predictive_cdf(self, state: State, data: Dataset) -> np.ndarray:
        return super().predictive_cdf(state, _logged(data)) * (data.y > 0)

    def draw_values(
        self, state: State, atoms: np.ndarray, data: Dataset, rng: np.random.Generator
    ) -> np.ndarray:
        return _exp(super().draw_values(state, atoms, data, rng))

    def simulate(
        self, labels: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> tuple[Dataset, dict[str, np.ndarray]]:
        logged, drawn = super().simulate(labels, group, rng)
        return Dataset(_exp(logged.y), group), drawn


def _exp(logs: np.ndarray) -> np.ndarray:
    """A heavy tail of the base measure can reach past what a data set may hold."""
    return np.exp(np.clip(logs, -230, 230))


def _logged(data: Dataset) -> Dataset:
    """A grid may hold points outside the support; they get zero."""
    return from_arrays(to_arrays(data) | {"y": np.log(np.where(data.y > 0, data.y, 1))})
