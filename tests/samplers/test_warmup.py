import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

import gpubnp as bnp
from gpubnp.analysis.diagnostics.warnings import warnings_of
from gpubnp.samplers import warmup
from gpubnp.samplers.moves.split_merge import SplitMerge
from gpubnp.samplers.starts import seeds_of
from tests.priors.test_hmfm import NORMAL, fixed_posterior
from tests.support.enumeration import assert_exact


def separated(groups, rows, clusters, seed):
    """Unit normals five apart, with weights of its own for each group."""
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(clusters), groups)
    truth = np.concatenate([rng.choice(clusters, rows, p=p) for p in weights])
    return rng.normal(5.0 * truth), np.repeat(np.arange(groups), rows)


def last_labels(prior, y, group, **options):
    model = bnp.Model.from_dict({"prior": prior})
    options = {"chains": 4, "draws": 1, "seed": 1, "keep": "labels", "workers": 1} | options
    fit = bnp.sample(model, bnp.Dataset(y, group), **options)
    return fit.to_datatree()["posterior"]["labels"].values[:, -1]


def large_clusters(prior, y, group, **options):
    """For each chain, the clusters of its last draw that have over 0.5% of the rows."""
    chains = last_labels(prior, y, group, **options)
    return [int((np.bincount(labels) > 0.005 * len(y)).sum()) for labels in chains]


@pytest.mark.parametrize("clusters", [1, 5, 14])
def test_every_chain_finds_the_clusters_of_many_groups(clusters):
    assert large_clusters("hmfm", *separated(200, 25, clusters, seed=clusters)) == [clusters] * 4


def test_the_gibbs_sweeps_alone_do_not(monkeypatch):
    monkeypatch.setattr(warmup, "LEAST_WARMUP", 10**9)
    monkeypatch.setattr(SplitMerge, "of", lambda _: None)
    assert min(large_clusters("hmfm", *separated(100, 25, 5, seed=5), chains=2)) > 5


def test_it_does_not_leave_two_clusters_merged_that_every_group_shares_alike():
    row = np.arange(1000)
    side = row // 500
    # Groups so alike favour copies of each cluster, so their number says nothing.
    for labels in last_labels("hmfm", np.random.default_rng(0).normal(5 * side), row % 40):
        assert contingency_matrix(side, labels).max(axis=0).sum() > 900  # if merged, about 500


def test_rows_sorted_by_value_do_not_mislead_it():
    y, group = separated(100, 60, 3, seed=2)
    order = np.argsort(y)
    assert large_clusters("hmfm", y[order], group[order]) == [3] * 4


def test_it_keeps_apart_clusters_that_only_the_groups_reveal():
    # Pooled, these are all but one normal.
    group = np.repeat(np.arange(100), 50)
    y = np.random.default_rng(3).normal(group % 2)
    assert large_clusters("hmfm", y, group) == [2] * 4


def test_the_draws_after_it_are_exact(monkeypatch):
    monkeypatch.setattr(warmup, "LEAST_ROWS", 1)
    assert_exact(bnp.Model(bnp.priors.HMFM(lam=2.5, gamma=0.4), NORMAL), fixed_posterior(2.5, 0.4))


def test_the_chains_of_a_default_fit_start_far_apart():
    fit = bnp.sample(bnp.Model(), bnp.Dataset(*separated(3, 100, 3, seed=1)), seed=1, max_sweeps=3000)
    starts = fit._trace.states("start_clusters")[:, 0]
    assert starts.min() == 1 and starts.max() > 30


def test_a_constant_count_is_reached_from_both_sides_and_needs_no_second_round():
    fit = bnp.sample(bnp.Model(), bnp.Dataset(*separated(200, 25, 5, seed=5)), seed=1, max_sweeps=6000)
    starts, counts = fit._trace.states("start_clusters")[:, 0], fit._trace.posterior("n_clusters")
    assert starts.min() < 5 < starts.max() and (counts == 5).all()
    assert fit._trace.plan.settings.first_warmup is None and warnings_of(fit._trace) == []


def test_a_chain_that_cannot_merge_its_extra_cluster_takes_the_answer_and_is_no_evidence(monkeypatch):
    monkeypatch.setattr(SplitMerge, "n_steps", 1)  # so sudden that no merger is accepted
    fit = bnp.sample(bnp.Model(), bnp.Dataset(*separated(200, 25, 5, seed=5)), seed=1, draws=20)
    assert (fit._trace.posterior("n_clusters") == 5).all() and (
        fit._trace.states("start_clusters") == 5
    ).all()
    assert any("no chain came there from more" in warning for warning in warnings_of(fit._trace))


@pytest.mark.parametrize(("prior", "clumps"), [("hmfm", 20), ("hdp", 30), ("hcrv", 40)])
def test_many_narrow_clusters_far_apart_are_found(prior, clumps):
    truth = np.repeat(np.arange(clumps), 20)
    data = bnp.Dataset(np.random.default_rng(clumps).normal(20 * truth), np.arange(len(truth)) % 2)
    model = bnp.Model.from_dict({"prior": prior})
    fit = bnp.sample(model, data, seed=1, ess=1, draws=20, thin=1, max_sweeps=2020, keep="labels")
    assert all(adjusted_rand_score(truth, chain[-1]) > 0.9 for chain in fit._trace.posterior("labels"))


@pytest.mark.parametrize("draw", ["normal", "standard_cauchy", "exponential", "poisson"])
def test_smooth_or_rounded_data_have_no_clumps(draw):
    options = {"lam": 8} if draw == "poisson" else {}
    assert len(seeds_of(getattr(np.random.default_rng(0), draw)(size=(1, 800), **options) * 1.0)) < 10
