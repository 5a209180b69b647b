"""CoRM's mean weights for a new group, against simulated scores."""

import numpy as np
import pytest

from gpubnp import priors

BASE = np.array([0.7, 0.25, 0.0489, 1e-4, 1e-3])  # the dust is last
DRAWS = 100_000


def simulated_weights(phi, rng):
    masses = np.column_stack([rng.gamma(phi, size=(DRAWS, 4)), np.full(DRAWS, phi)]) * BASE
    return masses / masses.sum(axis=1, keepdims=True)


def assert_is_the_mean(log_weights, draws):
    assert (np.abs(np.exp(log_weights) - draws.mean(axis=0)) < 4.5 * draws.std(axis=0) / DRAWS**0.5).all()


@pytest.mark.parametrize("phi", [0.01, 0.3, 2, 500])
def test_corm(phi):
    found = priors.CoRM().new_group_log_weights(np.log(BASE), {"phi": phi})
    assert_is_the_mean(found, simulated_weights(phi, np.random.default_rng(1)))


def test_ncorm():
    rng, followed = np.random.default_rng(2), np.array([3, 1, 3, 3])
    measures = rng.dirichlet(np.ones(5), 4)
    logs = np.log(measures[followed]).T
    state = {
        "phi": 0.5,
        "beta": 0.7,
        "group_labels": followed,
        "log_weights": logs[:-1],
        "log_dust": logs[-1],
    }
    shares = rng.dirichlet(0.7 + np.bincount(followed), DRAWS)
    used = shares[:, [1, 3]] @ measures[[1, 3]]
    draws = used + shares[:, [0, 2]].sum(axis=1, keepdims=True) * simulated_weights(0.5, rng)
    assert_is_the_mean(priors.NCoRM(q=4).new_group_log_weights(np.log(BASE), state), draws)
