import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp.distributions import Beta, Gamma, LogNormal, Uniform
from gpubnp.priors.compound import quadrature as psi_nodes
from tests.support.compound import beta_law, stable_law
from tests.support.enumeration import (
    BASE,
    GROUP,
    Y,
    assert_exact,
    assert_means,
    clusters_log_marginal,
    counts_of,
    enumerate_posterior,
    quadrature,
)
from tests.support.ngg import assert_simulates

CoRM, NORMAL = bnp.priors.CoRM, bnp.likelihoods.Normal(**BASE)
TWO_GROUPS = np.array([0, 0, 0, 0, 1, 1])
DUST = 0.003  # the dust leaves out the ties between rows that take it


def assert_posterior(prior, law, group, grids=None, draws=2000):
    """`law(counts)` includes the weights of any hyperparameters' grid."""
    y = Y[: len(group)]
    exact = enumerate_posterior(
        len(y), lambda c: np.log(law(counts_of(c, group))) + clusters_log_marginal(c, y), grids
    )
    assert_exact(bnp.Model(prior, NORMAL), exact, bnp.Dataset(y, group), DUST, draws=draws)


def over_stable_grid(sigma, phi):
    (sigmas, sigma_weights), (phis, phi_weights) = quadrature(sigma, 9), quadrature(phi, 9)
    laws, weights = (
        [[stable_law(s, p) for p in phis] for s in sigmas],
        np.exp(sigma_weights[:, None] + phi_weights),
    )
    grids = {"sigma": sigmas[:, None], "phi": phis}
    return lambda counts: weights * [[law(counts) for law in row] for row in laws], grids


@pytest.mark.parametrize(("sigma", "phi", "draws"), [(0.3, 1, 2000), (0.85, 0.1, 600), (0.05, 40, 6000)])
def test_stable_measure(sigma, phi, draws):
    assert_posterior(CoRM(sigma=sigma, phi=phi), stable_law(sigma, phi), GROUP, draws=draws)


def test_one_group_is_a_stable_process_whatever_phi():
    assert_posterior(CoRM(sigma=0.4, phi=0.1), stable_law(0.4, 3), np.zeros(6, int), draws=1000)


def test_stable_measure_with_random_hyperparameters():
    law, grids = over_stable_grid(stats.uniform(0.1, 0.7), stats.gamma(3, scale=0.5))
    assert_posterior(CoRM(sigma=Uniform(0.1, 0.8), phi=Gamma(3, 2)), law, TWO_GROUPS, grids)


@pytest.mark.parametrize(("mass", "phi"), [(0.6, 0.3), (8, 5)])
def test_beta_measure(mass, phi):
    assert_posterior(CoRM(directing="beta", mass=mass, phi=phi), beta_law(mass, phi), TWO_GROUPS)


def test_beta_measure_with_random_hyperparameters():
    (masses, mass_weights), (phis, phi_weights) = (
        quadrature(frozen, 9) for frozen in (stats.gamma(6, scale=0.25), stats.lognorm(0.6))
    )
    laws, weights = [beta_law(masses, phi) for phi in phis], np.exp(phi_weights[:, None] + mass_weights)
    prior = CoRM(directing="beta", mass=Gamma(6, 4), phi=LogNormal(0, 0.6))
    grids = {"mass": masses, "phi": phis[:, None]}
    assert_posterior(prior, lambda counts: weights * [law(counts) for law in laws], TWO_GROUPS, grids)


def test_observed_labels():
    values = np.array([0, 0, 0, 1, 2, 0, 0, 3, 3])
    group = np.repeat([0, 1], [5, 4])
    law, grids = over_stable_grid(stats.beta(3, 4), stats.gamma(3, scale=0.5))
    chances = law(counts_of(values, group))
    model = bnp.Model(CoRM(sigma=Beta(3, 4), phi=Gamma(3, 2)), bnp.likelihoods.Observed())
    fit = bnp.sample(model, bnp.Dataset(values, group), chains=32, warmup=200, draws=1500, seed=1, workers=1)
    posterior = fit.to_datatree()["posterior"]
    assert_means(
        {k: (posterior[k].values, (chances * v).sum() / chances.sum()) for k, v in grids.items()}, DUST
    )


@pytest.mark.parametrize(
    ("prior", "law", "sizes"),
    [
        (CoRM(sigma=0.3, phi=0.5), lambda: stable_law(0.3, 0.5), (2, 1, 1)),
        (CoRM(directing="beta", mass=1.5, phi=2), lambda: beta_law(1.5, 2), (2, 2)),
    ],
)
def test_simulated_partitions_have_the_exact_law(prior, law, sizes):
    law = law()
    assert_simulates(prior, lambda labels, group: law(counts_of(labels, group)), sizes, 2000)


def separated(n_groups, size, n_clusters):
    rng = np.random.default_rng(1)
    labels = np.concatenate(
        [rng.choice(n_clusters, size, p=w) for w in rng.dirichlet([1] * n_clusters, n_groups)]
    )
    return bnp.Dataset(6 * labels + rng.normal(size=len(labels)), np.repeat(np.arange(n_groups), size))


def test_many_groups_find_their_clusters_and_their_phi():
    """Dirichlet(1) weights are equal jumps times Gamma(1) scores. The groups make two blocks."""
    model, data = bnp.Model(CoRM(), bnp.likelihoods.Normal()), separated(300, 25, 5)
    fit = bnp.sample(model, data, chains=2, warmup=600, draws=300, seed=1, workers=1, keep="labels")
    posterior = fit.to_datatree()["posterior"]
    for chain in posterior["labels"].values:  # small clusters come and go beside the five
        largest = np.median([np.sort(np.bincount(labels))[-5:] / len(labels) for labels in chain], axis=0)
        assert largest.min() > 0.15 and largest.sum() > 0.97
    assert abs(posterior["phi"].mean() - 1) < 4 * posterior["phi"].std()


def test_phi_starts_near_its_posterior_among_many_groups():
    """From a start far too low, the clusters would multiply before phi had climbed."""
    data = separated(600, 25, 5)
    data = bnp.Dataset(np.round(data.y / 6).clip(0, 4), data.group_index)
    model = bnp.Model(CoRM(phi=LogNormal(-3, 1)), bnp.likelihoods.Observed())
    phi = bnp.sample(model, data, warmup=0, draws=1, seed=1, workers=1).to_datatree()["posterior"]["phi"]
    assert ((phi > 0.8) & (phi < 2.5)).all()


EXTREMES = [CoRM(sigma=sigma, phi=phi) for sigma in (0.02, 0.95) for phi in (0.01, 100)]
EXTREMES += [CoRM(directing="beta", mass=mass, phi=phi) for mass in (1e-3, 1e3) for phi in (0.01, 100)]


@pytest.mark.parametrize("prior", EXTREMES, ids=repr)
@pytest.mark.parametrize(("n_groups", "size"), [(1, 30), (40, 2)])
def test_extreme_hyperparameters_give_finite_weights(prior, n_groups, size):
    model, data = bnp.Model(prior, NORMAL), separated(n_groups, size, 3)
    tree = bnp.sample(model, data, chains=1, warmup=30, draws=10, seed=1, workers=1).to_datatree()
    states = tree["states"]
    total = np.exp(states["log_weights"]).sum("atom") + np.exp(states["log_dust"])
    np.testing.assert_allclose(total, 1, atol=1e-4)
    largest = np.exp(states["log_dust"]).max("group")
    np.testing.assert_allclose(tree["posterior"]["dust_share"], largest, atol=1e-4)


@pytest.mark.parametrize(("phi", "coarse"), [(1, False), (0.001, True)])
def test_a_coarse_truncation_is_reported(phi, coarse):
    model = bnp.Model(CoRM(sigma=0.7, phi=phi), NORMAL)
    fit = bnp.sample(model, separated(1, 200, 3), chains=1, warmup=60, draws=20, seed=1, workers=1)
    assert any("coarse" in warning for warning in fit.warnings()) == coarse


@pytest.mark.parametrize("phi", [0.01, 1, 100])
@pytest.mark.parametrize("sigma", [0.02, 0.5, 0.95])
@pytest.mark.parametrize("u", [[0.5, 0.5], [1 - 1e-3, 1e-3], [1e-3] * 1000], ids=["even", "uneven", "many"])
def test_the_nodes_for_psi_match_a_dense_rule(sigma, phi, u):
    values, repeats = np.unique(u, return_counts=True)

    def gap(t):
        least, tilt = np.logaddexp(0, t), np.logaddexp(0, t[:, None] + np.log(values)) @ repeats
        return -np.expm1(phi * (least - tilt)) * np.exp(-phi * least - sigma * t)

    nodes, weights = psi_nodes()
    dense = 0.05 * gap(np.arange(-25, 600, 0.05)).sum()
    constant = sigma * np.exp(
        special.gammaln(phi) - special.gammaln(sigma + phi) - special.gammaln(1 - sigma)
    )
    assert 1 + constant * gap(nodes) @ weights == pytest.approx(1 + constant * dense, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sigma": 1}, "sigma must be between 0 and 1"),
        ({"phi": 0}, "phi must be positive"),
        ({"directing": "gamma"}, "directing measure"),
        ({"mass": 2}, 'only with directing = "beta"'),
        ({"directing": "beta", "sigma": 0.5}, 'only with directing = "stable"'),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(bnp.InputError, match=message):
        CoRM(**settings)
