"""`hmfm` with other laws of the number of components, and of the weights."""

import json
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp.distributions import BetaNegativeBinomial, Gamma, ScaledGamma
from gpubnp.priors import HMFM
from gpubnp.priors.hmfm import WEIGHTS
from gpubnp.samplers.moves import split_merge
from gpubnp.samplers.moves.split_merge import SplitMerge
from tests.priors.test_hmfm import NORMAL
from tests.samplers.moves.test_split_merge import leave_it_to_the_jumps
from tests.support.enumeration import (
    GROUP,
    Exact,
    Y,
    assert_exact,
    clusters_log_marginal,
    counts_of,
    log_rising,
    partitions,
    quadrature,
)
from tests.support.runs import assert_same_draws, some_data, some_study

M = np.arange(1, 151)
LONG_TAIL = BetaNegativeBinomial(2, 6, 4)
TABLE = (0, 0.1, 0.5, 0.1, 0.3)
INVERSE_GAUSSIAN = {"weights": "inverse_gaussian"}


def chances_of(prior):
    if prior.components is None:
        return stats.poisson.pmf(M - 1, prior.lam)
    if isinstance(prior.components, int):
        return prior.components == M
    if isinstance(prior.components, tuple):
        return np.pad(prior.components, (0, len(M) - len(prior.components)))
    r, a, b = prior.components.arguments
    return special.binom(r + M - 2, M - 1) * special.beta(a + r, b + M - 1) / special.beta(a, b)


@cache
def group_chance(counts, weights, law):
    """That a group's rows take these given components, by M; and the same times gamma."""
    gamma, log_weights = [law], [0]
    if isinstance(law, Gamma):
        gamma, log_weights = quadrature(stats.gamma(law.shape, scale=1 / law.rate), 16)
    g, n = np.c_[gamma], sum(counts)
    if weights == "gamma":
        chance = np.exp(sum(log_rising(g, count) for count in counts) - log_rising(g * M, n))
    else:
        u = np.exp(np.arange(-25, 45, 0.4))[:, None, None]
        r = np.sqrt(1 + 2 * u)
        moments = [
            g
            * np.sqrt(2 / np.pi)
            * (g / r) ** (count - 0.5)
            * special.kve(count - 0.5, np.minimum(g * r, 1e3))
            for count in counts
        ]
        chance = 0.4 * (u**n / special.gamma(n) * np.prod(moments, axis=0) * np.exp(M * g * (1 - r))).sum(0)
    return np.exp(log_weights) @ chance, np.exp(log_weights) * gamma @ chance


@cache
def tiny_partitions():
    return [(counts_of(c, GROUP), np.exp(clusters_log_marginal(c))) for c in partitions(len(Y))]


@cache
def posterior(prior):
    joint, gamma, chances = [], 0, chances_of(prior)
    for counts, likelihood in tiny_partitions():
        first, *rest = (group_chance(tuple(np.sort(n[n > 0])), prior.weights, prior.gamma) for n in counts.T)
        common = (
            chances * special.perm(M, len(counts)) * np.prod([one[0] for one in rest], axis=0) * likelihood
        )
        joint.append(common * first[0])
        gamma += common @ first[1]
    total = np.sum(joint)
    means = {"n_components": np.sum(joint, axis=0) @ M / total}
    means |= {"gamma": gamma / total} if prior.is_random("gamma") else {}
    return Exact(partitions(len(Y)), np.sum(joint, axis=1) / total, means)


@pytest.mark.parametrize(
    "prior",
    [
        HMFM(components=3, gamma=Gamma(2, 3)),
        HMFM(components=[0.2, 0, 0, 0.5, 0, 0.3], gamma=0.4),
        HMFM(components=LONG_TAIL, gamma=0.1),
        HMFM(lam=2.5, gamma=0.02, **INVERSE_GAUSSIAN),
        HMFM(components=LONG_TAIL, gamma=Gamma(2, 1), **INVERSE_GAUSSIAN),
    ],
    ids=repr,
)
def test_the_gibbs_steps_give_the_posterior(prior, monkeypatch):
    monkeypatch.setattr(SplitMerge, "rate", lambda *_: 0)
    monkeypatch.setattr(SplitMerge, "has_sudden_splits", False)
    monkeypatch.setattr(split_merge, "BIRTHS", 0)
    assert_exact(bnp.Model(prior, NORMAL), posterior(prior), draws=2500, thin=2)


@pytest.mark.parametrize("move", ["splits", "births"])
@pytest.mark.parametrize(
    "prior",
    [HMFM(components=TABLE, gamma=0.4), HMFM(components=TABLE, gamma=Gamma(2, 1), **INVERSE_GAUSSIAN)],
    ids=repr,
)
def test_the_jumps_alone_give_the_posterior(prior, move, monkeypatch):
    leave_it_to_the_jumps(monkeypatch, move)
    assert_exact(bnp.Model(prior, NORMAL), posterior(prior), draws=1000, thin=2)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_sudden_splits_keep_the_posterior_or_stay_out(weights):
    prior = HMFM(components=TABLE, gamma=0.4, weights=weights)
    assert_exact(bnp.Model(prior, NORMAL), posterior(prior), draws=1000)


def test_the_laws_of_the_weights_are_told_apart():
    with pytest.raises(AssertionError, match="exact"):
        model = bnp.Model(HMFM(components=TABLE, gamma=0.4, **INVERSE_GAUSSIAN), NORMAL)
        assert_exact(model, posterior(HMFM(components=TABLE, gamma=0.4)), draws=500, chains=64)


@pytest.mark.parametrize("components", [1, 2, [0.5, 0.2, 0.3]])
@pytest.mark.parametrize(
    "length", [{"warmup": 0}, {"warmup": 100}, {"ess": 10, "max_sweeps": 1020, "warmup": 1000, "thin": 1}]
)
def test_no_start_or_search_passes_the_bound(components, length):
    """Eight clusters far apart, in enough groups for a search, which ends beside its answer or far away."""
    prior, rows = HMFM(components=components), np.arange(168)
    data = bnp.Dataset(np.random.default_rng(0).normal(30 * (rows % 8)), rows % 21)
    tree = bnp.sample(bnp.Model(prior), data, draws=20, seed=1, workers=1, **length).to_datatree()
    assert tree["states"]["start_clusters"].max() <= prior.most_clusters
    assert (tree["posterior"]["n_clusters"] <= tree["posterior"]["n_components"]).all()
    assert tree["posterior"]["n_components"].max() <= prior.most_clusters


@pytest.mark.parametrize("gamma", [1e-12, 1e12])
def test_extreme_inverse_gaussian_weights_are_finite(gamma):
    model, data = bnp.Model(HMFM(gamma=gamma, **INVERSE_GAUSSIAN)), some_data(sizes=(3000, 1))
    tree = bnp.sample(model, data, chains=2, warmup=50, draws=5, seed=1, workers=1).to_datatree()
    np.testing.assert_allclose(np.exp(tree["states"]["log_weights"]).sum("atom"), 1, atol=1e-4)


def test_a_study_batches_unlike_laws_and_stores_them(tmp_path):
    laws = {"four": 4, "table": list(TABLE), "tail": LONG_TAIL.to_dict()}
    priors = {name: {"name": "hmfm", "components": law, **INVERSE_GAUSSIAN} for name, law in laws.items()}
    scenarios = {"a": {"prior": priors["tail"], "sizes": [7, 9]}}
    study = some_study(
        scenarios=scenarios, models={name: {"prior": priors[name]} for name in laws}, replicates=2
    )
    results = study.run(tmp_path, workers=1)
    for name, law in laws.items():
        fit = results.fit("a", name, 1)
        assert_same_draws(fit, study.sample("a", name, 1, workers=1))
        assert fit._trace.hyperpriors["prior"] == {"gamma": Gamma(1, 2).to_dict(), "components": law}
        assert fit.model.to_dict() == json.loads(json.dumps(fit.model.to_dict()))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"components": 0}, "at least 1"),
        ({"components": 2.5}, "whole number"),
        ({"components": [2, 3, 4]}, "sum to 1"),
        ({"components": [1.5, -0.5]}, "none may be negative"),
        ({"components": Gamma(1, 1)}, "not gamma"),
        ({"components": BetaNegativeBinomial(1e5, 4, 3)}, "at most 10,000"),
        ({"components": 4, "lam": 2}, "only one"),
        ({"components": 4, "gamma": ScaledGamma(1, 1)}, "scaled by lam"),
        ({"lam": LONG_TAIL}, "components of hmfm alone"),
        ({"weights": "inverse-gaussian"}, "did you mean 'inverse_gaussian'"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(bnp.InputError, match=message):
        HMFM(**settings)


@pytest.mark.parametrize("settings", [{"components": 4}, INVERSE_GAUSSIAN])
def test_the_marginal_sampler_is_refused(settings):
    with pytest.raises(bnp.InputError, match="marginal does not serve"):
        bnp.sample(bnp.Model(HMFM(**settings)), some_data(), sampler="marginal")
