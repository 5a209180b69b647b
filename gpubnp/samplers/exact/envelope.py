"""An envelope for rejection sampling in a few dimensions: boxes, each with a bound on the log density."""

from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np
from scipy import special

LEAST_ACCEPTANCE = (1, 0.7, 0.45, 0.25)  # by the number of dimensions
HALVED_AT_ONCE = 64  # at most, and an eighth of the boxes
MOST_BOXES = 300_000


class Target(Protocol):
    """Points and boxes are arrays as [item, axis]. A bend bounds minus a second derivative within a box."""

    def log_likelihood(self, points: np.ndarray) -> np.ndarray: ...
    def log_prior(self, points: np.ndarray) -> np.ndarray: ...
    def likelihood_bends(self, low: np.ndarray, high: np.ndarray) -> np.ndarray: ...
    def prior_bends(self, low: np.ndarray, high: np.ndarray) -> np.ndarray: ...
    def log_prior_bound(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Serves in the tails, where the prior bends too sharply for its corners to tell anything."""


@dataclass(frozen=True)
class Envelope:
    low: np.ndarray
    width: np.ndarray
    bound: np.ndarray
    chance: np.ndarray  # of each box


def envelope_of(target: Target, low: np.ndarray, high: np.ndarray) -> Envelope | None:
    """SplitBatch the boxes that waste most, until few draws are rejected. None if that takes too many boxes.

    A function exceeds the interpolation between a box's corners by at most the sum of bend * width^2 / 8.
    So each bound holds whatever the density's shape. An axis with low = high is held fixed.
    """
    free = np.flatnonzero(high > low)
    corners = np.zeros((2 ** len(free), len(low)), bool)
    corners[:, free] = list(product([False, True], repeat=len(free)))

    def assess(low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
        points = np.where(corners, high[:, None], low[:, None]).reshape(-1, low.shape[1])
        likelihoods = target.log_likelihood(points).reshape(len(low), -1)
        heights = likelihoods + target.log_prior(points).reshape(len(low), -1)
        slack = target.likelihood_bends(low, high) * (high - low) ** 2 / 8
        rough = likelihoods.max(axis=1) + slack.sum(axis=1) + target.log_prior_bound(low, high)
        slack += target.prior_bends(low, high) * (high - low) ** 2 / 8
        bound = np.minimum(heights.max(axis=1) + slack.sum(axis=1), rough)
        for axis in free:
            rises = heights[:, corners[:, axis]] - heights[:, ~corners[:, axis]]
            slack[:, axis] += np.abs(rises).max(axis=1) / 4
        log_volume = np.log((high - low)[:, free]).sum(axis=1)
        return [low, high, bound, bound + log_volume, heights.mean(axis=1) + log_volume, slack.argmax(axis=1)]

    boxes = assess(low[None], high[None])
    while len(boxes[0]) <= MOST_BOXES:
        low, high, bound, log_mass, log_estimate, worst_axis = boxes
        log_allowed = special.logsumexp(log_estimate) - np.log(LEAST_ACCEPTANCE[len(free)])
        if special.logsumexp(log_mass) <= log_allowed:
            return Envelope(low, high - low, bound, special.softmax(log_mass))
        log_waste = log_mass + np.log(np.maximum(-np.expm1(log_estimate - log_mass), 1e-300))
        wasteful = int(np.count_nonzero(log_waste > log_allowed - np.log(4 * len(low))))
        halved, kept = np.split(np.argsort(-log_waste), [min(wasteful, HALVED_AT_ONCE + len(low) // 8)])
        low, high, is_cut = low[halved], high[halved], worst_axis[halved, None] == np.arange(low.shape[1])
        middle = (low + high) / 2
        halves = assess(
            np.concatenate([low, np.where(is_cut, middle, low)]),
            np.concatenate([np.where(is_cut, middle, high), high]),
        )
        boxes = [np.concatenate([old[kept], new]) for old, new in zip(boxes, halves, strict=True)]
    return None
