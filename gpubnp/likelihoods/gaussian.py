"""The normal distribution, as several likelihoods use it."""

import math

import numpy as np

MANY_VALUES = 2000  # with fewer for each state, as in warnings, SciPy costs more to load than it saves


def log_normal_density(y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -0.5 * (np.log(2 * np.pi * variance) + (y - mean) ** 2 / variance)


def normal_cdf(y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    z = np.asarray((mean - y) / np.sqrt(2 * variance))
    if z.size < MANY_VALUES:
        return np.fromiter(map(math.erfc, z.ravel().tolist()), float, z.size).reshape(z.shape) / 2
    from scipy import special

    return special.erfc(z, dtype=float) / 2
