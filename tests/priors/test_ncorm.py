import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp.distributions import Gamma, Uniform
from tests.support.compound import stable_law
from tests.support.enumeration import (
    BASE,
    GROUP,
    Y,
    assert_means,
    clusters_log_marginal,
    counts_of,
    enumerate_posterior,
    figures,
    partitions,
    quadrature,
    sample_tiny,
)
from tests.support.ngg import assert_simulates

NCoRM, NORMAL = bnp.priors.NCoRM, bnp.likelihoods.Normal(**BASE)
DUST = 0.003  # the dust leaves out the ties between rows that take it


def nested_law(law, counts, q, beta):
    """The chance of the rows' partition with each partition of the groups, which make the first axis."""
    terms = []
    for nesting in partitions(counts.shape[1]):
        members = np.bincount(nesting)
        chance = special.perm(q, len(members)) / special.poch(q * beta, len(nesting))
        chance = chance * np.prod([special.poch(beta, count) for count in members], axis=0)
        terms.append(chance * law(counts @ np.eye(len(members), dtype=int)[nesting]))
    return np.array(terms)


def assert_posterior(prior, law, beta, group, grids=None):
    y, nestings = Y[: len(group)], partitions(group.max() + 1)
    pairs = list(zip(*np.triu_indices(nestings.shape[1], 1), strict=True))
    shape = (-1,) + (1,) * len(grids or {})
    together = {pair: (nestings[:, pair[0]] == nestings[:, pair[1]]).reshape(shape) for pair in pairs}

    def log_joint(labels):
        chances = nested_law(law, counts_of(labels, group), prior.q, beta)
        return np.log(chances + 1e-300) + clusters_log_marginal(labels, y)

    exact = enumerate_posterior(len(y), log_joint, together | (grids or {}))
    posterior = sample_tiny(bnp.Model(prior, NORMAL), bnp.Dataset(y, group), draws=1500)
    followed = posterior["group_labels"].values
    of_groups = {
        f"groups {i}~{j}": (followed[..., i] == followed[..., j], exact.means.pop((i, j))) for i, j in pairs
    }
    assert_means(figures(posterior, exact) | of_groups, DUST)


@pytest.mark.parametrize(
    ("sigma", "phi", "q", "beta"), [(0.3, 0.3, 20, 0.05), (0.6, 2, 2, 3), (0.15, 0.15, 4, 1)]
)
def test_fixed_hyperparameters(sigma, phi, q, beta):
    assert_posterior(NCoRM(sigma=sigma, phi=phi, q=q, beta=beta), stable_law(sigma, phi), beta, GROUP)


def test_random_hyperparameters():
    frozen = stats.uniform(0.1, 0.5), stats.uniform(0.2, 2), stats.gamma(2, scale=0.25)
    (sigmas, of_sigma), (phis, of_phi), (betas, of_beta) = map(quadrature, frozen, (7, 8, 16))
    laws = [[stable_law(sigma, phi) for phi in phis] for sigma in sigmas]
    weights = np.exp(of_sigma[:, None, None] + of_phi[:, None] + of_beta)
    assert_posterior(
        NCoRM(sigma=Uniform(0.1, 0.6), phi=Uniform(0.2, 2.2), q=3, beta=Gamma(2, 4)),
        lambda counts: weights * [[[law(counts)] for law in row] for row in laws],
        betas,
        np.array([0, 0, 1, 1, 1]),
        {"sigma": sigmas[:, None, None], "phi": phis[:, None], "beta": betas},
    )


def test_simulated_partitions_have_the_exact_law():
    prior, law = NCoRM(sigma=0.3, phi=0.3, q=3, beta=0.5), stable_law(0.3, 0.3)
    assert_simulates(
        prior, lambda c, group: nested_law(law, counts_of(c, group), 3, 0.5).sum(), (2, 1, 1), 2000
    )


def three_kinds(kinds, size):
    """Section 5.2 of Camerlenghi, Corradin and Ongaro."""
    rng, weights = (
        np.random.default_rng(1),
        np.array([[10, 5, 0, 5, 0], [10, 0, 10, 0, 0], [8, 4, 0, 4, 4]]) / 20,
    )
    means = np.concatenate([rng.choice([0, 3, 6, 10, 15], size, p=weights[kind]) for kind in kinds])
    return bnp.Dataset(rng.normal(means, np.sqrt(0.6)), np.repeat(np.arange(len(kinds)), size))


@pytest.mark.parametrize(("members", "size"), [((3, 2, 1), 100), ((10, 10, 10), 100), ((2, 1, 1), 2100)])
def test_every_chain_finds_the_three_kinds_of_group(members, size):
    kinds = np.repeat(range(3), members)
    model = bnp.Model(NCoRM(), bnp.likelihoods.Normal())
    fit = bnp.sample(model, three_kinds(kinds, size), draws=200, seed=1, workers=1)
    followed = fit.to_datatree()["posterior"]["group_labels"].values
    together = (followed[..., None] == followed[..., None, :]).mean(axis=1)
    assert ((together > 0.5) == (kinds[:, None] == kinds)).all()


@pytest.mark.parametrize(
    ("sigma", "phi", "beta"), [(0.02, 0.01, 1e3), (0.02, 100, 1e-3), (0.95, 0.01, 1e-3), (0.95, 100, 1e3)]
)
@pytest.mark.parametrize(("n_groups", "size"), [(1, 30), (300, 1)])
def test_extreme_hyperparameters_give_finite_weights(sigma, phi, beta, n_groups, size):
    model = bnp.Model(NCoRM(sigma=sigma, phi=phi, beta=beta), NORMAL)
    data = three_kinds(np.arange(n_groups) % 3, size)
    states = bnp.sample(model, data, chains=1, warmup=20, draws=5, seed=1, workers=1).to_datatree()["states"]
    total = np.exp(states["log_weights"]).sum("atom") + np.exp(states["log_dust"])
    np.testing.assert_allclose(total, 1, atol=1e-4)


@pytest.mark.parametrize("q", [0, 2.5, 1001])
def test_a_bad_number_of_measures_is_refused(q):
    with pytest.raises(bnp.InputError, match="q must"):
        NCoRM(q=q)


def test_observed_labels_are_refused():
    with pytest.raises(bnp.InputError, match="densities"):
        bnp.Model(NCoRM(), bnp.likelihoods.Observed())
