import warnings

import numpy as np
import pytest
from scipy import signal

from gpubnp.analysis.diagnostics.convergence import Convergence

with warnings.catch_warnings(action="ignore"):
    import arviz


def series(kind, chains, draws):
    noise = np.random.default_rng(draws).normal(size=(chains, draws))
    slow = signal.lfilter([1], [1, -0.9], noise)
    return {
        "independent": noise,
        "slow": 1e9 + slow,
        "alternating": signal.lfilter([1], [1, 0.6], noise),
        "counts": np.abs(slow).astype(np.int32),
        "tied": slow.round(),
        "apart": noise + 3 * np.arange(chains)[:, None],
        "spreads": noise * (1 + 4 * np.arange(chains))[:, None],
    }[kind]


@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 24)])
@pytest.mark.parametrize("kind", ["independent", "slow", "alternating", "counts", "tied", "apart", "spreads"])
def test_agrees_with_arviz(kind, shape):
    draws = series(kind, *shape)
    ours, x = Convergence(draws), draws.astype(float)
    tree = arviz.convert_to_dataset(x)
    [name] = tree.data_vars
    theirs = [
        arviz.rhat(tree),
        arviz.ess(tree, method="bulk"),
        arviz.ess(tree, method="tail", prob=(0.05, 0.95)),
        arviz.mcse(tree, method="mean"),
    ]
    expected = [float(value[name]) for value in theirs]
    assert [ours.rhat, ours.ess_bulk, ours.ess_tail, ours.mcse] == pytest.approx(expected, rel=1e-3)


def test_chains_that_never_move():
    assert np.isnan(Convergence(np.full((4, 50), 3)).rhat)
    assert Convergence(np.repeat([[3], [4]], 50, axis=1)).rhat == np.inf
    assert np.isnan(Convergence(np.arange(6.0).reshape(2, 3)).ess_bulk)
