import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.samplers.moves import search
from tests.priors.test_hmfm import NORMAL, fixed_posterior
from tests.support.enumeration import assert_exact


def separated(groups, rows, clusters, seed):
    """Unit normals five apart, with weights of its own for each group."""
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(clusters), groups)
    truth = np.concatenate([rng.choice(clusters, rows, p=p) for p in weights])
    return rng.normal(5.0 * truth), np.repeat(np.arange(groups), rows)


def large_clusters(prior, y, group, **options):
    """For each chain, the clusters of its last draw that have over 0.5% of the rows."""
    model = bnp.Model.from_dict({"prior": prior})
    options = {"chains": 4, "draws": 1, "seed": 1, "keep": "labels", "workers": 1} | options
    labels = bnp.sample(model, bnp.Dataset(y, group), **options).to_datatree()["posterior"]["labels"].values
    return [int((np.bincount(chain[-1]) > 0.005 * len(y)).sum()) for chain in labels]


@pytest.mark.parametrize("clusters", [1, 5, 14])
def test_every_chain_finds_the_clusters_of_many_groups(clusters):
    assert large_clusters("hmfm", *separated(200, 25, clusters, seed=clusters)) == [clusters] * 4


def test_the_gibbs_sweeps_alone_do_not(monkeypatch):
    monkeypatch.setattr(search, "LEAST_WARMUP", 10**9)
    assert min(large_clusters("hmfm", *separated(200, 25, 5, seed=5))) > 5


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
    monkeypatch.setattr(search, "LEAST_ROWS", 1)
    assert_exact(bnp.Model(bnp.priors.HMFM(lam=2.5, gamma=0.4), NORMAL), fixed_posterior(2.5, 0.4))
