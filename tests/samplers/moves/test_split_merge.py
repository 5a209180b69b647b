"""The jumps are made so often here that they, not the Gibbs steps, decide the number of atoms."""

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.samplers.moves import split_merge
from tests.priors.test_hmfm import NORMAL, fixed_posterior
from tests.support.enumeration import assert_exact


@pytest.fixture
def jumps_in_every_sweep(monkeypatch):
    monkeypatch.setattr(split_merge, "EVERY", 1)


@pytest.mark.usefixtures("jumps_in_every_sweep")
@pytest.mark.parametrize(("lam", "gamma"), [(2.5, 0.4), (8, 0.03), (3, 6)])
def test_the_jumps_keep_the_posterior(lam, gamma):
    model = bnp.Model(bnp.priors.HMFM(lam=lam, gamma=gamma), NORMAL)
    assert_exact(model, fixed_posterior(lam, gamma), draws=1500)


def test_the_jumps_loosen_the_number_of_clusters(monkeypatch):
    y = np.random.default_rng(0).normal(np.tile([0, 1.5], 400), 1)
    model, data = bnp.Model(bnp.priors.HMFM(lam=3, gamma=0.5)), bnp.Dataset(y, np.arange(800) // 400)

    def correlation():
        fit = bnp.sample(model, data, chains=8, draws=200, thin=100, seed=1, workers=1)
        k = fit.to_datatree()["posterior"]["n_clusters"].values
        return np.corrcoef(k[:, 1:].ravel(), k[:, :-1].ravel())[0, 1]

    with_jumps = correlation()
    monkeypatch.setattr(split_merge, "MOST_ROWS", 0)
    assert with_jumps < correlation() - 0.15
