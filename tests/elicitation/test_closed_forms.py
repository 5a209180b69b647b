"""Each closed form against the prior's own simulation, with which it shares no code."""

import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp import elicitation, priors

DRAWS = 2000
TIED = [
    priors.HMFM(lam=3, gamma=2),
    priors.HMFM(lam=20, gamma=0.05),
    priors.HDP(alpha=2, alpha0=3),
    priors.HCRV(alpha=4, alpha0=0.7),
    priors.Pooled(kappa=0.5, sigma=0.4),
    priors.Additive(mass=1.5, z=0.3),
    priors.Additive(mass=0.2, z=0.8),
]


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


@pytest.mark.parametrize("prior", TIED[:3], ids=repr)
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


@pytest.mark.parametrize("prior", TIED[:3], ids=repr)
def test_two_rows_form_one_cluster_when_they_tie(prior):
    ties = elicitation.dependence(prior)
    assert elicitation.cluster_counts(prior, 2).total.probabilities[1] == pytest.approx(ties.tie)
    assert elicitation.cluster_counts(prior, [1, 1]).total.probabilities[1] == pytest.approx(ties.hyper_tie)


def test_random_hyperparameters_are_averaged_over():
    found = elicitation.dependence(priors.HDP(alpha=1, alpha0=bnp.distributions.Uniform(0.5, 9)), seed=1)
    assert found.hyper_tie == pytest.approx(np.log(10 / 1.5) / 8.5, abs=4 * found.errors["hyper_tie"])
