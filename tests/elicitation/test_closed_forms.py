"""Each closed form against the prior's own simulation, with which it shares no code."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import gpubnp as bnp
from gpubnp import elicitation, likelihoods, priors

DRAWS = 2000
TIED = [
    priors.HMFM(lam=3, gamma=2),
    priors.HMFM(lam=20, gamma=0.05),
    priors.HDP(alpha=2, alpha0=3),
    priors.HCRV(alpha=4, alpha0=0.7),
    priors.Pooled(kappa=0.5, sigma=0.4),
    priors.Additive(mass=1.5, z=0.3),
    priors.Additive(mass=0.2, z=0.8),
    priors.HNGG(kappa=1, sigma=0.3, kappa0=2, sigma0=0.2),
    priors.CoRM(sigma=0.3, phi=0.4),
    priors.NCoRM(sigma=0.25, phi=1.5, q=4, beta=0.7),
    priors.StableHCRV(sigma=0.6, sigma0=0.5),
    priors.CAM(alpha=2, beta=1.5),
    priors.FiSAN(alpha=0.5, components=6),
    priors.FSAN(q=4, components=5, b=0.7),
    priors.HMFM(
        components=bnp.distributions.BetaNegativeBinomial(1, 4, 3), gamma=0.3, weights="inverse_gaussian"
    ),
    priors.HMFM(components=[0.1, 0, 0.4, 0.5], gamma=0.5),
]
COUNTED = [*TIED[:3], TIED[-1]]


@pytest.mark.parametrize("prior", TIED, ids=repr)
def test_ties(prior):
    exact, simulated = elicitation.dependence(prior), elicitation.dependence(prior, draws=DRAWS, seed=1)
    assert not exact.errors
    for name in ("tie", "hyper_tie", "correlation"):
        assert getattr(simulated, name) == pytest.approx(getattr(exact, name), abs=4 * simulated.errors[name])
        assert simulated.errors[name] < 0.015


def test_known_correlations():
    assert elicitation.dependence(priors.HMFM(lam=3, gamma=2)).correlation == pytest.approx(0.80208, abs=1e-5)
    assert elicitation.dependence(priors.HDP(alpha=2, alpha0=3)).correlation == pytest.approx(3 / 6)
    expected = 1 / (1 + 3 / 2 * np.exp(1 / 2) * special.expn(3, 1 / 2))
    assert elicitation.dependence(priors.HCRV(alpha=2, alpha0=3)).correlation == pytest.approx(expected)


@pytest.mark.parametrize("prior", COUNTED, ids=repr)
def test_laws_of_the_number_of_clusters(prior):
    sizes = [3, 40, 12]
    exact = elicitation.cluster_counts(prior, sizes)
    simulated = elicitation.cluster_counts(prior, sizes, draws=DRAWS, seed=1)
    for law, sample in zip([exact.total, *exact.within], [simulated.total, *simulated.within], strict=True):
        assert law.draws is None
        assert law.probabilities.sum() == pytest.approx(1)
        assert sample.mean == pytest.approx(law.mean, abs=4 * sample.error)
        shared = min(len(law.probabilities), len(sample.probabilities))
        gap = np.abs(np.cumsum(law.probabilities[:shared] - sample.probabilities[:shared])).max()
        assert stats.kstwo.sf(gap, DRAWS) > 1e-4


@pytest.mark.parametrize("prior", COUNTED, ids=repr)
def test_two_rows_form_one_cluster_when_they_tie(prior):
    ties = elicitation.dependence(prior)
    assert elicitation.cluster_counts(prior, 2).total.probabilities[1] == pytest.approx(ties.tie)
    assert elicitation.cluster_counts(prior, [1, 1]).total.probabilities[1] == pytest.approx(ties.hyper_tie)


def test_random_hyperparameters_are_averaged_over():
    found = elicitation.dependence(priors.HDP(alpha=1, alpha0=bnp.distributions.Uniform(0.5, 9)), seed=1)
    assert found.hyper_tie == pytest.approx(np.log(10 / 1.5) / 8.5, abs=4 * found.errors["hyper_tie"])


def test_compound_ties_agree_with_their_hypergeometric_form():
    sigma, phi = 0.4, 2.5

    def integrand(t):
        above = special.hyp2f1(phi + 1, 2 - sigma, 2 * phi + 2, 1 - t)
        below = [special.hyp2f1(shape, 1 - sigma, 2 * phi + 1, 1 - t) for shape in (phi, phi + 1)]
        return 2 * phi * (1 - sigma) / (2 * phi + 1) * above / (below[0] + t * below[1])

    found = elicitation.dependence(priors.CoRM(sigma=sigma, phi=phi))
    assert found.hyper_tie == pytest.approx(integrate.quad(integrand, 0, 1)[0], rel=1e-6)


FURBI = [
    likelihoods.CorrelatedNormal(rho=-0.8),
    likelihoods.CorrelatedNormal(rho=[[1, 0.6], [0.6, 1]]),
    likelihoods.CorrelatedNormal(rho=bnp.distributions.Beta(3, 1)),
    likelihoods.CorrelatedNormalScale(rho=0.9, m0=0, k0=1, a0=3, b0=1),
    likelihoods.CorrelatedNormalScale(rho=0.9, m0=0, k0=1, a0=bnp.distributions.Uniform(2.5, 6), b0=1),
]


@pytest.mark.parametrize("likelihood", FURBI, ids=repr)
def test_correlation_of_atoms(likelihood):
    rng, labels, group = np.random.default_rng(1), np.array([0, 999]), np.array([0, 1])
    drawn = [np.corrcoef(likelihood.simulate(labels, group, rng)[1]["mean"].T)[0, 1] for _ in range(100)]
    found = elicitation.dependence(bnp.Model(priors.HDP(alpha=1, alpha0=1), likelihood), seed=1)
    error = np.hypot(stats.sem(drawn), found.errors.get("atom_correlation", 0))
    assert found.atom_correlation == pytest.approx(np.mean(drawn), abs=4 * error)


def test_correlation_of_observations():
    model = bnp.Model(priors.Additive(mass=1, z=0.2), likelihoods.CorrelatedNormal(rho=-0.9, s0=1, sd=1e-3))
    products = [elicitation.simulate(model, [1, 1], seed=seed)[0].y.prod() for seed in range(500)]
    expected = elicitation.dependence(model).observation_correlation
    assert np.mean(products) == pytest.approx(expected, abs=4 * stats.sem(products))


def test_a_correlation_between_columns_is_not_one_between_groups():
    model = bnp.Model(priors.HMFM(lam=3, gamma=2), likelihoods.MultivariateNormal(rho=0.3))
    assert elicitation.dependence(model).atom_correlation == 1
