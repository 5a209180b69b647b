"""The distributions that a mixture's components may follow, each set by a `mean` and a standard `scale`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

Array = np.ndarray


class Family(NamedTuple):
    draw: Callable[[np.random.Generator, Array, Array, Array], Array]  # from the means, scales and shapes
    density: Callable[[Array, Array, Array, Array], Array]  # at points, from the same
    shape: str | None = None  # the key of its third parameter


def _normal(y: Array, mean: Array, scale: Array, _: Array) -> Array:
    return np.exp(-0.5 * ((y - mean) / scale) ** 2) / (np.sqrt(2 * np.pi) * scale)


def _lognormal(y: Array, mean: Array, scale: Array, _: Array) -> Array:
    positive = np.where(y > 0, y, 1.0)
    return _normal(np.log(positive), mean, scale, _) * (y > 0) / positive


def _poisson(y: Array, mean: Array, scale: Array, _: Array) -> Array:
    return np.exp(y * np.log(mean) - mean - special.gammaln(np.maximum(y + 1, 0)))


def _t(y: Array, mean: Array, scale: Array, df: Array) -> Array:
    log_kernel = -(df + 1) / 2 * np.log1p(((y - mean) / scale) ** 2 / df)
    return np.exp(log_kernel - special.betaln(0.5, df / 2)) / (np.sqrt(df) * scale)


def _skew_normal(y: Array, mean: Array, scale: Array, skew: Array) -> Array:
    return 2 * _normal(y, mean, scale, skew) * special.ndtr(skew * (y - mean) / scale)


def _draw_skew_normal(rng: np.random.Generator, mean: Array, scale: Array, skew: Array) -> Array:
    first, second = rng.normal(size=(2, *mean.shape))
    return mean + scale * (skew * np.abs(first) + second) / np.hypot(1, skew)


def _exponential(y: Array, mean: Array, scale: Array, _: Array) -> Array:
    """It starts at one standard deviation below its mean."""
    z = (y - mean) / scale + 1
    return (z >= 0) * np.exp(-np.abs(z)) / scale


FAMILIES = {
    "normal": Family(lambda rng, mean, scale, _: rng.normal(mean, scale), _normal),
    "lognormal": Family(lambda rng, mean, scale, _: np.exp(rng.normal(mean, scale)), _lognormal),
    "poisson": Family(lambda rng, mean, scale, _: rng.poisson(mean), _poisson),
    "t": Family(lambda rng, mean, scale, df: mean + scale * rng.standard_t(df), _t, "df"),
    "skew_normal": Family(_draw_skew_normal, _skew_normal, "skew"),
    "exponential": Family(lambda rng, mean, scale, _: mean - scale + rng.exponential(scale), _exponential),
}
