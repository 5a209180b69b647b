"""The jumps are made so often here that they decide the number of atoms; in some tests nothing else does."""

from dataclasses import replace

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.doctor.trials import simulated
from gpubnp.model.steps import at_start
from gpubnp.priors import HMFM
from gpubnp.samplers.moves import split_merge
from gpubnp.samplers.moves.bins import binned
from gpubnp.samplers.moves.split_merge import SplitMerge
from tests.priors.test_hmfm import NORMAL, fixed_posterior
from tests.support.enumeration import assert_exact, assert_means, sample_tiny

LIKELIHOODS = [name for name in bnp.likelihoods.BY_NAME if not name.endswith("observed")]
# Under their defaults, empty atoms lie too far apart in nine or ten coordinates for these moves alone to mix.
NARROWER = {
    "full_normal": {"name": "full_normal", "k0": 1, "df": 8, "scale": [3, 6, 4]},
    "categorical": {"name": "categorical", "a0": 1.5},
}


def leave_it_to_the_jumps(monkeypatch, move="splits"):
    update_steps = HMFM.update_steps

    def without_gibbs(prior, layout):
        steps = update_steps(prior, layout)
        return [at_start([step])[0] if step.stage.endswith("components") else step for step in steps]

    monkeypatch.setattr(HMFM, "update_steps", without_gibbs)
    monkeypatch.setattr(SplitMerge, "rate", lambda *_: move == "splits")
    settings = {"MANY_ATOMS": 1, "BIRTHS_EVERY": 1, "BIRTHS": 4 * (move == "births"), "MOST_SUDDEN_ROWS": 0}
    for name, value in settings.items():
        monkeypatch.setattr(split_merge, name, value)


@pytest.mark.parametrize(("lam", "gamma", "n_bins"), [(2.5, 0.4, 0), (6, 0.05, 0), (3, 6, 0), (2.5, 0.4, 4)])
def test_the_jumps_alone_give_the_posterior(lam, gamma, n_bins, monkeypatch):
    leave_it_to_the_jumps(monkeypatch)
    monkeypatch.setattr(SplitMerge, "n_bins", n_bins)
    assert_exact(
        bnp.Model(HMFM(lam=lam, gamma=gamma), NORMAL), fixed_posterior(lam, gamma), draws=1500, thin=3
    )


@pytest.mark.parametrize(("lam", "gamma"), [(2.5, 0.4), (6, 0.3), (3, 6)])
def test_the_births_alone_give_the_posterior(lam, gamma, monkeypatch):
    leave_it_to_the_jumps(monkeypatch, "births")
    assert_exact(
        bnp.Model(HMFM(lam=lam, gamma=gamma), NORMAL), fixed_posterior(lam, gamma), draws=1500, thin=3
    )


@pytest.mark.parametrize(("lam", "gamma"), [(2.5, 0.4), (8, 0.03), (3, 6), (0.7, 5)])
def test_sudden_splits_keep_the_posterior_where_they_make_most_changes(lam, gamma, monkeypatch):
    update_steps = HMFM.update_steps

    def seldom_gibbs(prior, layout):
        steps = update_steps(prior, layout)
        return [replace(step, every=10) if step.stage.endswith("components") else step for step in steps]

    monkeypatch.setattr(HMFM, "update_steps", seldom_gibbs)
    model = bnp.Model(HMFM(lam=lam, gamma=gamma), NORMAL)
    assert_exact(model, fixed_posterior(lam, gamma), draws=1500, thin=7)


def test_the_allocation_needs_no_terms_from_sudden_splits():
    """They leave none where gamma is over 100."""
    assert_exact(bnp.Model(HMFM(lam=2.5, gamma=150), NORMAL), fixed_posterior(2.5, 150), draws=1500)


def test_sudden_splits_loosen_the_number_of_clusters_of_small_data(monkeypatch):
    y = np.random.default_rng(0).normal(np.tile([0, 1.5], 400), 1)
    model, data = bnp.Model(HMFM(lam=3, gamma=0.5)), bnp.Dataset(y, np.arange(800) // 400)

    def correlation():
        fit = bnp.sample(model, data, chains=8, draws=200, thin=50, seed=1, workers=1)
        k = fit.to_datatree()["posterior"]["n_clusters"].values
        return np.corrcoef(k[:, 1:].ravel(), k[:, :-1].ravel())[0, 1]

    with_them = correlation()
    monkeypatch.setattr(split_merge, "MOST_SUDDEN_ROWS", 0)
    assert with_them < correlation() - 0.15


@pytest.mark.parametrize("gamma", [0.008, 0.4])
def test_handovers_in_every_sweep_keep_the_posterior(gamma, monkeypatch):
    monkeypatch.setattr(split_merge, "TINY_GAMMA", 1)
    monkeypatch.setattr(split_merge, "BIRTHS_EVERY", 1)
    assert_exact(
        bnp.Model(HMFM(lam=2.5, gamma=gamma), NORMAL), fixed_posterior(2.5, gamma), draws=1500, thin=3
    )


@pytest.mark.parametrize("move", ["splits", "births"])
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_they_agree_with_the_gibbs_sampler_for_every_likelihood(name, move, monkeypatch):
    model = replace(bnp.Model.from_dict({"likelihood": NARROWER.get(name, name)}), prior=HMFM(lam=2))
    data = simulated(model, (5, 4), 0)
    monkeypatch.setattr(SplitMerge, "rate", lambda *_: 0)
    gibbs = sample_tiny(model, data, draws=500, thin=2)
    leave_it_to_the_jumps(monkeypatch, move)
    jumps = sample_tiny(model, data, draws=500, thin=6 if name in NARROWER else 4, seed=2)
    assert jumps["n_components"].std("draw").all()
    names = ("n_clusters", "n_components", "log_likelihood")
    assert_means(
        {n: ((jumps[n] - gibbs[n]).values / gibbs[n].values.std(), 0) for n in names}, most_error=0.05
    )


def test_they_cross_between_numbers_of_clusters_where_the_gibbs_sampler_is_frozen(monkeypatch):
    group = np.arange(2400) % 24
    data = bnp.Dataset(np.random.default_rng(0).gamma(4 + group % 3), group)

    def changes():
        fit = bnp.sample(bnp.Model(), data, chains=2, draws=300, thin=10, seed=1, workers=1)
        return np.count_nonzero(np.diff(fit.to_datatree()["posterior"]["n_clusters"].values))

    with_jumps = changes()
    monkeypatch.setattr(split_merge, "BIRTHS", 0)
    monkeypatch.setattr(split_merge, "MOST_SUDDEN_ROWS", 0)
    monkeypatch.setattr(SplitMerge, "rate", lambda *_: 0)
    assert with_jumps > 10 * (1 + changes())


def test_no_bin_spans_a_wide_gap():
    values = np.random.default_rng(0).normal(np.repeat([0, 50, 100], [1000, 5, 300]))
    means, counts = binned(values, np.arange(len(values)) % 2, 16, 2)
    assert np.bincount(np.round(means / 50).astype(int), counts.sum(axis=1)).tolist() == [1000, 5, 300]
