"""The normal distribution, as several likelihoods use it."""

import numpy as np
from scipy import special


def log_normal_density(y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -0.5 * (np.log(2 * np.pi * variance) + (y - mean) ** 2 / variance)


def normal_cdf(y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return special.ndtr((y - mean) / np.sqrt(variance))
