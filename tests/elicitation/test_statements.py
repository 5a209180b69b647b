import numpy as np
import pytest

import gpubnp as bnp
from gpubnp import elicitation, priors
from gpubnp.distributions import Gamma, ScaledGamma


def test_hmfm_from_components():
    prior = elicitation.from_components(10, 2, 0.01, groups=2)
    assert prior == priors.HMFM(lam=Gamma(50, 5), gamma=ScaledGamma(25, 250))
    rng, prior = np.random.default_rng(1), elicitation.from_components(10, 2, 0.01)
    drawn = [prior.simulate(np.array([1]), rng)[1] for _ in range(1000)]
    lam, gamma = (np.ravel([one[name] for one in drawn]) for name in ("lam", "gamma"))
    for values, expected in ((lam, 10), ((lam - 10) ** 2, 2), (lam * gamma, 10 * 0.01)):
        assert values.mean() == pytest.approx(expected, abs=4 * values.std() / len(values) ** 0.5)


@pytest.mark.parametrize("name", ["hcrv", "stable_hcrv", "hdp"])
@pytest.mark.parametrize(("variance", "correlation"), [(0.3, 0.5), (0.05, 0.9), (0.9, 0.1), (0.7, 0.95)])
def test_from_moments(name, variance, correlation):
    prior = elicitation.from_moments(name, variance, correlation)
    found = elicitation.dependence(prior)
    assert (prior.name, found.tie, found.correlation) == (
        name,
        pytest.approx(variance),
        pytest.approx(correlation),
    )


@pytest.mark.parametrize("solve_for", ["alpha0", "alpha"])
def test_from_clusters_is_exact_where_the_law_is(solve_for):
    prior = elicitation.from_clusters(priors.HDP(alpha=2, alpha0=2), 6, [30, 50], solve_for=solve_for)
    assert elicitation.cluster_counts(prior, [30, 50]).total.mean == pytest.approx(6)
    assert [prior.alpha0, prior.alpha].count(2) == 1


@pytest.mark.parametrize("name", ["hcrv"])
def test_from_clusters_by_simulation(name):
    prior = elicitation.from_clusters(priors.BY_NAME[name](), 5, [10, 15], seed=1)
    law = elicitation.cluster_counts(prior, [10, 15], draws=1000, seed=2).total
    assert law.mean == pytest.approx(5, abs=4 * law.sd * (1 / 1000 + 1 / 3000) ** 0.5)


@pytest.mark.parametrize(
    ("name", "solved"),
    {"corm": "sigma", "ncorm": "sigma", "cam": "beta", "fsan": "b", "stable_hcrv": "sigma0"}.items(),
)
def test_from_clusters_solves_for_a_hyperparameter_that_the_prior_uses(name, solved, monkeypatch):
    monkeypatch.setattr(elicitation.statements, "_FINAL_DRAWS", 20)
    monkeypatch.setattr(elicitation.statements, "_SEARCH_DRAWS", 20)
    assert list(elicitation.from_clusters(priors.BY_NAME[name](), 3, [9, 9], seed=1).to_dict()) == [
        "name",
        solved,
    ]


REFUSED = {
    "variance must be between 0 and 1, not 2": lambda: elicitation.from_moments("hdp", 2, 0.5),
    "settle hcrv, stable_hcrv or hdp, not hmfm": lambda: elicitation.from_moments("hmfm", 0.2, 0.5),
    "gamma0 must be above 0": lambda: elicitation.from_components(5, 1, 0),
    "between 1 and 10, not 12": lambda: elicitation.from_clusters(priors.HMFM(), 12, [5, 5]),
    "alpha0 alone cannot give 9": lambda: elicitation.from_clusters(
        priors.HDP(alpha=0.1, alpha0=1), 9, [5, 5]
    ),
    "no hmfm hyperparameter 'alpha'": lambda: elicitation.from_clusters(
        priors.HMFM(), 3, 9, solve_for="alpha"
    ),
    "size must be at least 1": lambda: elicitation.cluster_counts(priors.HMFM(), [5, 0]),
    "2,000,000,000 rows are past": lambda: elicitation.simulate(priors.HMFM(), [10**9] * 2),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(bnp.InputError, match=message):
        REFUSED[message]()
