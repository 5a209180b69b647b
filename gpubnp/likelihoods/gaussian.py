"""The normal distribution, as several likelihoods use it."""

import math

import numpy as np


def log_normal_density(y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -0.5 * (np.log(2 * np.pi * variance) + (y - mean) ** 2 / variance)


def normal_cdf(y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Every fit's warnings need it, and SciPy's is slower to load than most fits are to run."""
    z = np.asarray((mean - y) / np.sqrt(2 * variance))
    return np.fromiter(map(math.erfc, z.ravel().tolist()), float, z.size).reshape(z.shape) / 2
