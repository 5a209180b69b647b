import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.distributions import Gamma, LogNormal, Uniform
from gpubnp.model.declarations import stages
from gpubnp.priors.hcrv import HCRV
from gpubnp.priors.hdp import HDP
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings
from tests.samplers.test_warmup import separated
from tests.support.enumeration import (
    BASE,
    GROUP,
    Y,
    assert_exact,
    assert_means,
    clusters_log_marginal,
    counts_of,
    enumerate_posterior,
    partitions,
    quadrature,
)
from tests.support.franchise import log_counts_prior

NORMAL = bnp.likelihoods.Normal(**BASE)
TRUNCATION = 0.001


def posterior(t, alpha0, log_weights=0.0, /, **grids):
    known = {}

    def log_joint(labels):
        counts = counts_of(labels, GROUP)
        key = tuple(sorted(map(tuple, counts)))
        if key not in known:
            known[key] = log_counts_prior(counts, t, alpha0) + log_weights
        return known[key] + clusters_log_marginal(labels)

    return enumerate_posterior(len(Y), log_joint, {"concentration": t, **grids})


def check(prior, exact, **options):
    assert_exact(bnp.Model(prior, NORMAL), exact, allowance=TRUNCATION, **{"draws": 2500} | options)


@pytest.mark.parametrize(("alpha", "alpha0"), [(1.2, 2.5), (0.4, 8), (30, 0.4)])
def test_hdp_with_fixed_hyperparameters(alpha, alpha0):
    check(HDP(alpha=alpha, alpha0=alpha0), posterior(alpha, alpha0))


def test_hdp_with_random_hyperparameters():
    alpha, weights = quadrature(stats.lognorm(0.6, scale=np.exp(0.4)), 24)
    alpha0, weights0 = quadrature(stats.gamma(3, scale=0.5), 24)
    exact = posterior(
        alpha[:, None], alpha0, weights[:, None] + weights0, alpha=alpha[:, None], alpha0=alpha0
    )
    check(HDP(alpha=LogNormal(0.4, 0.6), alpha0=Gamma(3, 2)), exact)


@pytest.mark.parametrize(("alpha", "alpha0"), [(0.7, 3), (5, 0.5)])
def test_hcrv_with_fixed_hyperparameters(alpha, alpha0):
    t, weights = quadrature(stats.gamma(alpha0, scale=alpha))
    check(HCRV(alpha=alpha, alpha0=alpha0), posterior(t, alpha0, weights))


def test_hcrv_with_random_hyperparameters():
    alpha, weights = (x[:, None, None] for x in quadrature(stats.uniform(0.3, 1.7), 10))
    alpha0, weights0 = (x[:, None] for x in quadrature(stats.gamma(6, scale=0.4), 14))
    unit, unit_weights = quadrature(stats.uniform(), 24)
    t = alpha * stats.gamma.ppf(unit, alpha0)
    exact = posterior(t, alpha0, weights + weights0 + unit_weights, alpha=alpha, alpha0=alpha0)
    check(HCRV(alpha=Uniform(0.3, 2), alpha0=Gamma(6, 2.5)), exact)


def test_hcrv_is_told_from_the_hdp_of_its_mean_concentration():
    with pytest.raises(AssertionError, match=r"P\(K=.*exact"):
        check(HCRV(alpha=0.5, alpha0=2), posterior(1.0, 2))


def test_the_dust_stands_in_for_many_small_atoms(monkeypatch):
    """Two rows then rarely share an atom, so that no fresh atom is needed."""
    monkeypatch.setattr("gpubnp.priors.hdp.FRESH_ATOMS", (0, 0))
    check(HDP(alpha=1e5, alpha0=1e5), posterior(1e5, 1e5), draws=500)


@pytest.mark.parametrize("prior", [HDP(alpha=1.5, alpha0=2), HCRV(alpha=0.5, alpha0=2)], ids=repr)
def test_simulated_partitions_follow_the_prior(prior):
    group, rng = np.array([0, 0, 0, 1, 1]), np.random.default_rng(1)
    t, weights = quadrature(stats.gamma(2, scale=0.5)) if prior.name == "hcrv" else (1.5, 0.0)
    labels = partitions(len(group))
    exact = np.array([np.exp(log_counts_prior(counts_of(c, group), t, 2) + weights).sum() for c in labels])
    drawn = np.array([prior.simulate(np.bincount(group), rng)[0] for _ in range(4000)]).reshape(20, 200, -1)
    pairs = {(i, j): exact[labels[:, i] == labels[:, j]].sum() for i, j in [(0, 1), (1, 2), (2, 3), (3, 4)]}
    assert exact.sum() == pytest.approx(1)
    assert_means(
        {f"{i}~{j}": (drawn[..., i] == drawn[..., j], p) for (i, j), p in pairs.items()}, most_error=0.02
    )


@pytest.mark.parametrize("kind", [HDP, HCRV])
@pytest.mark.parametrize("alpha", [1e-3, 1e3])
@pytest.mark.parametrize("alpha0", [1e-3, 1e3])
@pytest.mark.parametrize("n_groups", [1, 1000])
def test_extreme_concentrations_stay_finite(kind, alpha, alpha0, n_groups):
    rng = np.random.default_rng(1)
    n = max(2 * n_groups, 60)
    data = bnp.Dataset(rng.normal(4 * rng.integers(3, size=n)), np.arange(n) % n_groups)
    model = bnp.Model(kind(alpha=alpha, alpha0=alpha0), bnp.likelihoods.Normal())
    tree = bnp.sample(model, data, chains=1, warmup=8, draws=4, seed=1, workers=1).to_datatree()
    assert all(np.isfinite(values).all() for values in tree["posterior"].data_vars.values())
    mass = np.exp(tree["states"]["log_weights"]).sum("atom") + np.exp(tree["states"]["log_dust"])
    np.testing.assert_allclose(mass, 1, atol=1e-4)
    assert (tree["posterior"]["coarse"] == (alpha0 == 1e3)).all()


@pytest.mark.parametrize("seed", [1, 2])
def test_a_chain_finds_the_clusters_of_many_groups(seed):
    """At this size the posterior often cuts a part off a cluster, so the test is of the point estimate."""
    data = bnp.Dataset(*separated(200, 25, 6, seed=6))
    fit = bnp.sample(bnp.Model(HCRV()), data, chains=1, seed=seed, state_every=20, workers=1)
    assert (np.bincount(fit.partition().labels) > 0.005 * len(data)).sum() == 6


def test_a_sweep_over_observed_labels_visits_no_rows():
    plan = FitPlan(bnp.Model(HCRV(), bnp.likelihoods.Observed()), bnp.Dataset([1, 1, 2]), Settings(seed=1))
    assert {stages()[step.stage].domain for step in plan.program.steps if step.last > 1} == {
        "chain",
        "block",
    }


def test_a_coarse_truncation_is_reported():
    fit = bnp.sample(bnp.Model(HCRV(alpha0=1e3)), bnp.Dataset(Y, GROUP), chains=1, warmup=5, draws=20, seed=1)
    assert any("truncation coarse in 100%" in warning for warning in fit.warnings())
